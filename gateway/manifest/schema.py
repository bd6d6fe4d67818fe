"""The entries of fleet.toml. config/schemas/fleet.schema.json is made from these."""

from datetime import date
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from gateway.deployment.options import RolloutOptions
from gateway.fleet.unit_config import UnitConfig
from gateway.manifest.document import FILE
from gateway.monitoring.rules import TagRule
from gateway.names import Name, Text, Zone

# Only a person can declare an emergency, and a file would declare it anew with each apply.
NOT_IN_A_FILE = ("emergency",)

Target = Annotated[Text, Field(description="all, a name, a glob, or key=value,key=value.")]
Path = Annotated[Text, Field(min_length=1, description="From the folder of fleet.toml.")]


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _or_one(kind: Any) -> BeforeValidator:
    return BeforeValidator(_listed, json_schema_input_type=kind | list[kind])


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ProjectEntry(_Entry):
    path: Path
    assume_unconditional: bool = Field(default=False, description="Every block of an App.csv always runs.")


class AssignEntry(RolloutOptions):
    """Which units get which project, and the options of their rollouts."""

    to: Annotated[list[Target], Field(min_length=1), _or_one(Target)]
    project: Text = Field(description="A name under [projects], or NAME@REVISION for a stored revision.")

    @property
    def options(self) -> dict[str, Any]:
        """Those that are not the defaults."""
        return self.model_dump(mode="json", exclude={"to", "project"}, exclude_defaults=True)


class WindowEntry(_Entry):
    window: Text = Field(examples=["sat,sun 22:00-04:00 Europe/Berlin"])
    to: Target = "all"
    note: Text = ""


class BlackoutEntry(_Entry):
    first: date
    last: date | None = Field(default=None, description="Included. The first, if left out.")
    to: Target = "all"
    zone: Zone | None = None
    note: Text = ""


class TagEntry(TagRule):
    """Which tag to poll, with its scaling and limits."""

    target: Target = Field(default="all", alias="to")


class FleetFile(_Entry):
    """A plant's units, projects and rules, for `xmgw plan` and `xmgw apply`."""

    units: Annotated[list[Path], _or_one(Path)] = Field(default=[], description="CSV or XLSX files.")
    sheet: Text | None = Field(default=None, description="Where several sheets of a workbook list units.")
    profiles: Annotated[list[Path], _or_one(Path)] = Field(default=[], description="Modbus profiles.")
    projects: dict[Name, Path | ProjectEntry] = {}
    unit: list[UnitConfig] = []
    assign: list[AssignEntry] = []
    window: list[WindowEntry] = []
    blackout: list[BlackoutEntry] = []
    tag: list[TagEntry] = []


def json_schema() -> dict[str, Any]:
    schema = FleetFile.model_json_schema()
    options = schema["$defs"]["AssignEntry"]["properties"]
    for name in NOT_IN_A_FILE:
        options.pop(name, None)
    for name in ("require", "check"):
        options[name] = {**options[name], "type": ["array", "string"]}
    for name in ("labels", "parameters", "options"):
        schema["$defs"]["UnitConfig"]["properties"][name]["additionalProperties"] = {
            "type": ["string", "number", "boolean"]
        }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": FILE}
