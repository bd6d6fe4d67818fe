"""`param set`: new wanted values for many units, all or none."""

from typing import Annotated, Protocol, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from typing_extensions import TypedDict

from gateway.differences import Shown
from gateway.errors import Invalid
from gateway.fleet.actors import Actor
from gateway.fleet.needs import HasProjects, HasUnits
from gateway.fleet.parameters.checking import Yardstick, problems_of, programs_of, yardsticks
from gateway.fleet.parameters.pending import held_values, wanted_values
from gateway.fleet.projects.revisions import label_of, split_reference
from gateway.fleet.registry import Change
from gateway.fleet.unit import Unit
from gateway.fleet.unit_config import parse_config
from gateway.names import Key, Name, Text
from gateway.text import as_typed

_NAMED = 5


class Needs(HasUnits, HasProjects, Protocol): ...


def _as_text(value: object) -> object:
    return as_typed(value).strip() if isinstance(value, bool | int | float | str) else value


Values = Annotated[dict[Key, Annotated[Text | None, BeforeValidator(_as_text)]], Field(max_length=64)]


class NewValues(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    to: list[Text] = Field(min_length=1, max_length=20_000)
    values: Values = Field(default={}, description="Null gives a parameter its default again.")
    project: Text | None = Field(
        default=None, description="NAME or NAME@REVISION to check against, instead of each unit's baseline."
    )
    dry_run: bool = False
    each: dict[Name, Values] = Field(
        default={},
        max_length=20_000,
        description="By a unit's name, values of its own. They win over `values`.",
    )

    @model_validator(mode="after")
    def _has_a_value(self) -> Self:
        if not (self.values or any(self.each.values())):
            raise ValueError("give at least one value, in `values` or in `each`")
        return self

    def of(self, unit: Unit) -> dict[str, str | None]:
        return {**self.values, **self.each.get(unit.name, {})}


class ValueEdit(TypedDict):
    unit: str
    name: str
    before: Shown  # what was wanted
    wanted: Shown
    held: Shown


class EditsDocument(TypedDict):
    dry_run: bool
    changed: int  # units
    unchanged: int
    changes: list[ValueEdit]
    warnings: list[str]


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")


async def set_values(fleet: Needs, request: NewValues, actor: Actor) -> EditsDocument:
    results: list[EditsDocument] = []  # of each try
    other = None
    if request.project:
        revision = await fleet.projects.revision(*split_reference(request.project))
        other = Yardstick(label_of(revision), await fleet.projects.project(revision.id))

    async def work_out() -> list[Change]:
        units = _xm_units(fleet.units.select(request.to, actor), request)
        if strangers := sorted(request.each.keys() - {unit.name for unit in units}):
            raise Invalid(f"each: {_some(strangers)} is not among the units of `to`")
        programs = await programs_of(fleet, units)
        sticks = dict.fromkeys(programs, other) if other else await yardsticks(fleet, programs)
        _refuse_bad_values(units, sticks, request)
        changes, edits = list[Change](), list[ValueEdit]()
        for unit in units:
            old, program = unit.config.parameters, programs[unit.id]
            new = {name: one for name, one in {**old, **request.of(unit)}.items() if one is not None}
            if new == old:
                continue
            changes.append((unit, parse_config({**vars(unit.config), "parameters": new})))
            before, after = ({**one, **wanted_values(program, one)} for one in (old, new))
            held = held_values(program)
            edits += [
                ValueEdit(
                    unit=unit.name,
                    name=name,
                    before=before.get(name),
                    wanted=after.get(name),
                    held=held.get(name),
                )
                for name in request.of(unit)
                if old.get(name) != new.get(name)
            ]
        unchecked = [unit.name for unit in units if unit.id not in sticks]
        warning = f"{_some(unchecked)}: not checked, for lack of a baseline. Name a project with --project"
        result: EditsDocument = {
            "dry_run": request.dry_run,
            "changed": len(changes),
            "unchanged": len(units) - len(changes),
            "changes": edits,
            "warnings": [warning] if unchecked else [],
        }
        results.append(result)
        return changes

    await (work_out() if request.dry_run else fleet.units.change(work_out, actor))
    return results[-1]


def _xm_units(units: list[Unit], request: NewValues) -> list[Unit]:
    """Another kind of unit is left out, unless it is asked for by name or there is nothing else."""
    chosen = [unit for unit in units if unit.is_xm]
    for unit in units:
        if not unit.is_xm and (unit.name in request.to or not chosen):
            raise Invalid(f"{unit.name} ({unit.config.model}) has no parameters. Only XM units do")
    return chosen


def _refuse_bad_values(units: list[Unit], sticks: dict[int, Yardstick], request: NewValues) -> None:
    known: dict[object, list[str]] = {}
    refused: dict[str, list[str]] = {}
    for unit in units:
        if stick := sticks.get(unit.id):
            values = request.of(unit)
            if (alike := (stick.label, *values.items())) not in known:
                known[alike] = problems_of(stick.project, values, stick.label)
            for problem in known[alike]:
                refused.setdefault(problem, []).append(unit.name)
    if lines := [f"{_some(names)}: {problem}" for problem, names in refused.items()]:
        if len(lines) == 1:
            raise Invalid(f"nothing was changed. {lines[0]}")
        raise Invalid("nothing was changed, because of these values", errors=[{"text": one} for one in lines])
