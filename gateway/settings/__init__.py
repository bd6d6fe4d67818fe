"""Settings: a TOML file, overridden by XMGW_ variables."""

import difflib
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from compiler.model.diagnostics import CompileError
from compiler.readers.text import decode_text
from gateway.errors import Invalid
from gateway.locations import default_data_dir
from gateway.names import Name, Zone
from gateway.settings.core import Database, Http, Log, Network, Poll, Rollout, Xm
from gateway.settings.history import Alarms, History
from gateway.settings.notifications import Routes
from gateway.settings.oidc import Oidc
from gateway.settings.operating import Archives, Clocks, Discovery, Forcing, Parameters, Retained
from gateway.settings.outputs import Metrics, Mqtt, Sparkplug
from gateway.settings.section import FROM_FILE, FROM_SYSTEMD, Secret
from gateway.settings.webhooks import Webhook

# These are read by the command line, and are no settings of the gateway.
_CLIENT_VARIABLES = {"XMGW_URL", "XMGW_TOKEN", "XMGW_CA_FILE", "XMGW_CONFIG"}
_LARGEST_FILE = 2**20
_AS_JSON = 'a list in the environment is written as JSON: ["a", "b"]'
_AS_ARRAY = 'this is a list. Write it like ["a", "b"], or a list of sections as [[name]]'
_NO_BROKER = {
    "loc": ("sparkplug", "enabled"),
    "type": "value_error",
    "msg": "Sparkplug has no broker. Set mqtt.url or sparkplug.urls",
}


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
    notify: Routes = Field(default_factory=list)
    discovery: Discovery = Discovery()
    forcing: Forcing = Forcing()
    clocks: Clocks = Clocks()
    archives: Archives = Archives()
    parameters: Parameters = Parameters()
    retained: Retained = Retained()
    alarms: Alarms = Alarms()
    history: History = History()
    mqtt: Mqtt = Mqtt()
    sparkplug: Sparkplug = Sparkplug()
    metrics: Metrics = Metrics()
    secrets: dict[str, Secret] = Field(
        default_factory=dict
    )  # that projects name, for the units' MQTT clients
    oidc: Oidc = Oidc()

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

    @property
    def secret_values(self) -> dict[str, str]:
        return {name: secret.get_secret_value() for name, secret in self.secrets.items()}

    @property
    def sparkplug_urls(self) -> list[SecretStr]:
        return self.sparkplug.urls or ([self.mqtt.url] if self.mqtt.url else [])


def setting_names(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from setting_names(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name


def _variable(name: str) -> str:
    return "XMGW_" + name.upper().replace(".", "__")


def _unknown(name: str, known: list[str]) -> str:
    # The right name under the wrong heading is the commonest slip.
    moved = [other for other in known if other.rpartition(".")[2] == name.lower().rpartition(".")[2]]
    close = difflib.get_close_matches(name, moved, 1, 0) or difflib.get_close_matches(name, known, 1)
    if not close:
        return f"{name}: no such setting"
    too_low = "." in name and "." not in close[0]
    return f"{name}: no such setting. Did you mean {close[0]}{', above the first [section]' * too_low}?"


def _kinds(annotation: Any) -> list[Any]:
    """The types inside an annotation like `list[Webhook] | None`."""
    return [annotation, *(kind for inner in get_args(annotation) for kind in _kinds(inner))]


def _kinds_at(place: Sequence[str | int]) -> list[Any]:
    model, name = _model_at(place[:-1]), place[-1]
    if isinstance(name, int) or tuple(place[:-1]) == ("secrets",):
        return _kinds_at(place[:-1])
    return _kinds(model.model_fields[name].annotation) if model and name in model.model_fields else []


def _model_at(place: Sequence[str | int]) -> type[BaseModel] | None:
    kinds = _kinds_at(place) if place else [Settings]
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _texts(values: Any, place: tuple[str | int, ...] = ()) -> Iterator[tuple[tuple[str | int, ...], Any]]:
    """The place of each text in a file's values, with the table or array that holds it."""
    for key, value in values.items() if isinstance(values, dict) else enumerate(values):
        if isinstance(value, str):
            yield (*place, key), values
        elif isinstance(value, dict | list) and (_kinds_at((*place, key))):
            yield from _texts(value, (*place, key))


def _anchor_paths(values: dict[str, Any], folder: Path) -> None:
    """A relative path starts at the settings file, wherever the command is run."""
    for place, holder in _texts(values):
        text, kinds = holder[place[-1]], _kinds_at(place)
        prefix = FROM_FILE if text.startswith(FROM_FILE) else ""
        if (Path in kinds and not text.startswith(FROM_SYSTEMD)) or (SecretStr in kinds and prefix):
            if not text.strip() or "\0" in text:
                raise ValueError(f"{'.'.join(map(str, place))}: this is not a path")
            holder[place[-1]] = prefix + str(folder / Path(text.removeprefix(prefix)).expanduser())


def _explain(problem: Mapping[str, Any], file: Path | None) -> str:
    name = ".".join(map(str, problem["loc"]))
    variables = (key for key, value in os.environ.items() if value and key.startswith("XMGW_"))
    ours = f"{_variable(name)}__"
    variable = next((key for key in variables if ours.startswith(f"{key}__") or key.startswith(ours)), None)
    place = f"{variable or file}: " if variable or file else ""
    if problem["type"] == "extra_forbidden":
        head, _, last = name.rpartition(".")
        model = _model_at(problem["loc"][:-1])
        beside = [f"{head}.{field}" for field in model.model_fields] if model and head else []
        known = beside if difflib.get_close_matches(last, model.model_fields if model else (), 1, 0.8) else []
        return place + _unknown(name, known or [*beside, *setting_names(), *Settings.model_fields])
    if problem["type"] == "model_type":
        return f"{place}{name}: this is a section. Write its settings under [{name}]"
    if problem["type"] in ("list_type", "tuple_type"):
        return f"{place}{name}: {_AS_JSON if variable else _AS_ARRAY}"
    # The value itself is left out: it may be a secret.
    return f"{place}{name}: {problem['msg'].removeprefix('Value error, ')}"


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # The line is not quoted: it may hold a secret.
        hint = ""
        if place := re.search(r"line (\d+), column (\d+)", str(error)):
            char = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
            if not char.isascii():
                hint = f". Retype the {unicodedata.name(char, 'character').lower()} there"
            elif "Invalid value" in str(error):
                hint = '. Text and durations need quotes, like "30s"'
        raise ValueError(f"this is not TOML: {error}{hint}") from None


def _read(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            data = stream.read(_LARGEST_FILE + 1)
        if len(data) > _LARGEST_FILE:
            raise ValueError("it is larger than 1 MiB, and so no settings file")
        values = _parse(decode_text(data, str(file)))
        _anchor_paths(values, file.absolute().parent)
    except OSError as error:
        raise Invalid(f"{file}: {error.strerror}") from None
    except (ValueError, RuntimeError) as error:
        raise Invalid(f"{file}: {error}") from None
    except CompileError as error:
        raise Invalid(str(error.diagnostics[0])) from None
    # BaseSettings would take `_name` as an instruction to itself, and ignore case here but nowhere deeper.
    if odd := [key for key in values if key.startswith("_") or key != key.lower()]:
        raise Invalid(f"{file}: {_unknown(odd[0], list(Settings.model_fields))}")
    return values


def data_dir_in(file: Path) -> Path:
    """For a command that only looks for its gateway, and may not be able to read that gateway's secrets."""
    return Path(str(_read(file).get("data_dir") or default_data_dir()))


def secrets_written_in(file: Path) -> Iterator[str]:
    """The names of the secrets that stand in the file itself."""
    for place, holder in _texts(_read(file)):
        if SecretStr in _kinds_at(place) and not holder[place[-1]].startswith((FROM_FILE, FROM_SYSTEMD)):
            yield ".".join(map(str, place))


def load_settings(file: Path | None = None, only: Sequence[str] = ()) -> Settings:
    """With `only`, the rest of the file is left out."""
    known = [_variable(name) for name in (*setting_names(), *Settings.model_fields)] + [*_CLIENT_VARIABLES]
    known += [key for key in os.environ if key.startswith(_variable("secrets."))]
    problems = [_unknown(key, known) for key in os.environ if key.startswith("XMGW_") and key not in known]
    if not problems:
        try:
            values = _read(file) if file else {}
            settings = Settings(**{name: value for name, value in values.items() if name in only or not only})
            # Not a validator of the model: with `only`, the broker may stand in what was left out.
            if only or not settings.sparkplug.enabled or settings.sparkplug_urls:
                return settings
            problems = [_explain(_NO_BROKER, file)]
        except SettingsError as error:
            problems = [f"{error}: {_AS_JSON}"]
        except ValidationError as error:
            problems = [_explain(problem, file) for problem in error.errors()]
    if len(problems) == 1:
        raise Invalid(problems[0])
    raise Invalid(f"{len(problems)} settings are wrong", errors=[{"text": text} for text in problems])
