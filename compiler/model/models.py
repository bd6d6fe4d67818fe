"""The one table of PLC models. To add a model, give it a row here and a name in `Model`."""

import re
from dataclasses import dataclass
from enum import StrEnum


class Model(StrEnum):
    """The models that are supported."""

    XM14DT = "XM-14-DT"
    XM17ADT = "XM-17-ADT"
    XM14DTE = "XM-14-DT-E"
    XM17ADTE = "XM-17-ADT-E"

    @property
    def spec(self) -> "ModelSpec":
        return next(spec for spec in MODELS if spec.name is self)

    @property
    def code(self) -> int:
        """The number in CCode and in a login."""
        return self.spec.code


@dataclass(frozen=True, slots=True)
class ModelSpec:
    """A model that is not supported has only a name and a code, so that a message can name it."""

    name: Model | str
    code: int
    channels: tuple[int, ...] = ()  # on board: digital inputs and outputs, then analog inputs and outputs
    program_bytes: int = 0
    topic_values: int = 0  # in one MQTT topic


MODELS = (
    ModelSpec(Model.XM14DT, 1, (8, 6), 261_632, 10),
    ModelSpec(Model.XM17ADT, 2, (8, 6, 2, 1), 261_632, 10),
    ModelSpec(Model.XM14DTE, 8, (8, 6), 523_776, 100),
    ModelSpec(Model.XM17ADTE, 10, (8, 6, 2, 1), 523_776, 100),
    ModelSpec("XM-14-DT-HIO", 3),
    ModelSpec("XM-14-DT-HIO-E", 9),
    ModelSpec("XBLD-14", 4),
    ModelSpec("XBLD-17", 5),
    ModelSpec("XBLD-14E", 6),
    ModelSpec("XBLD-17E", 7),
)
MODEL_CHOICES = f"{', '.join(list(Model)[:-1])} or {list(Model)[-1]}"


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.upper())


_BY_NAME = {_plain(spec.name): spec for spec in MODELS}


def parse_model(text: str) -> Model:
    """Ignores case, hyphens and underscores."""
    if (spec := _BY_NAME.get(_plain(text))) and isinstance(spec.name, Model):
        return spec.name
    raise ValueError(f"{text!r} is not a supported model; use {MODEL_CHOICES}")


def model_with_code(code: int) -> Model:
    """ValueError, which names the model if it can, for one that is not supported."""
    name = next((spec.name for spec in MODELS if spec.code == code), None)
    if isinstance(name, Model):
        return name
    which = f"model {code}, the {name}," if name else f"model {code}"
    raise ValueError(f"{which} is not supported: only files for an {MODEL_CHOICES} can be used")
