"""Settings: a TOML file, overridden by XMGW_ variables."""

import difflib
import os
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from compiler.model.diagnostics import CompileError
from compiler.readers.text import decode_text
from gateway.errors import Invalid
from gateway.locations import default_data_dir
from gateway.names import Name, Zone
from gateway.settings.core import Database, Http, Log, Network, Poll, Rollout, Xm
from gateway.settings.history import Alarms, History
from gateway.settings.outputs import Metrics, Mqtt, Sparkplug
from gateway.settings.section import Secret
from gateway.settings.takeover import Archives, Clocks, Discovery, Forcing
from gateway.settings.webhooks import Webhook

# These are read by the command line, and are no settings of the gateway.
_CLIENT_VARIABLES = {"XMGW_URL", "XMGW_TOKEN", "XMGW_CA_FILE", "XMGW_CONFIG"}


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="XMGW_", env_nested_delimiter="__", env_ignore_empty=True, extra="forbid"
    )

    site: Name = "default"
    zone: Zone = "UTC"  # of units that name none
    data_dir: Path = Field(default_factory=default_data_dir)
    database_url: Secret | None = None
    database: Database = Database()
    http: Http = Http()
    log: Log = Log()
    poll: Poll = Poll()
    xm: Xm = Xm()
    network: Network = Network()
    rollout: Rollout = Rollout()
    webhooks: list[Webhook] = Field(default_factory=list)
    discovery: Discovery = Discovery()
    forcing: Forcing = Forcing()
    clocks: Clocks = Clocks()
    archives: Archives = Archives()
    alarms: Alarms = Alarms()
    history: History = History()
    mqtt: Mqtt = Mqtt()
    sparkplug: Sparkplug = Sparkplug()
    metrics: Metrics = Metrics()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return env_settings, init_settings

    @property
    def store_url(self) -> str:
        if self.database_url:
            return self.database_url.get_secret_value()
        return f"sqlite:///{self.data_dir / 'gateway.db'}"


def setting_names(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from setting_names(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name


def _variable(name: str) -> str:
    return "XMGW_" + name.upper().replace(".", "__")


def _unknown(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, 1)
    return f"{name}: no such setting" + (f". Did you mean {close[0]}?" if close else "")


def _explain(problem: Mapping[str, Any], file: Path | None) -> str:
    name = ".".join(map(str, problem["loc"]))
    from_environment = any(key.upper().startswith(_variable(name)) for key in os.environ)
    place = f"{file}: " if file and not from_environment else ""
    if problem["type"] == "extra_forbidden":
        return place + _unknown(name, [*setting_names(), *Settings.model_fields])
    # The value itself is left out: it may be a secret.
    return f"{place}{name}: {problem['msg'].removeprefix('Value error, ')}"


def _read(file: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(decode_text(file.read_bytes(), str(file)))
    except OSError as error:
        raise Invalid(f"{file}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise Invalid(f"{file}: {error}") from None
    except CompileError as error:
        raise Invalid(str(error.diagnostics[0])) from None
    # BaseSettings would take these as instructions to itself.
    if reserved := [key for key in values if key.startswith("_")]:
        raise Invalid(f"{file}: {reserved[0]}: no such setting")
    return values


def load_settings(file: Path | None = None) -> Settings:
    known = [_variable(name) for name in (*setting_names(), *Settings.model_fields)] + [*_CLIENT_VARIABLES]
    problems = [_unknown(key, known) for key in os.environ if key.startswith("XMGW_") and key not in known]
    if not problems:
        try:
            return Settings(**(_read(file) if file else {}))
        except SettingsError as error:
            problems = [f'{error}. A list in the environment is written as JSON: ["a", "b"]']
        except ValidationError as error:
            problems = [_explain(problem, file) for problem in error.errors()]
    if len(problems) == 1:
        raise Invalid(problems[0])
    raise Invalid(f"{len(problems)} settings are wrong", errors=[{"text": text} for text in problems])
