"""The keys of a profile's TOML, and the values that each takes."""

from contextlib import suppress
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat

from gateway.devices.modbus.models.wall_clock import ClockField
from gateway.devices.modbus.reading.locations import WordOrder
from gateway.devices.protocols import Severity
from gateway.durations import Seconds
from gateway.names import Key, Name, Text

MAX_ENTRIES = 2000
_LONGEST_PAUSE = 10
PAUSES = ("connect_pause", "request_pause")


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _as_address(value: object) -> object:
    return {"address": value} if type(value) in (str, int) else value


def _as_number(value: object) -> object:
    """JSON and the command line have no 0x, so there a pattern is text."""
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if isinstance(value, str) and len(value) < 80:
        with suppress(ValueError):
            return int(value, 0)
    return value


def _check_pause(seconds: float) -> float:
    if seconds > _LONGEST_PAUSE:
        raise ValueError(
            f"a pause is at most {_LONGEST_PAUSE}s. A bare number is seconds, so write 40 ms as 40ms"
        )
    return seconds


# A bare number is taken as text, so that the message can say how to write 40001.
Address = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Order = Annotated[WordOrder, BeforeValidator(_lower)]
Values = Annotated[list[int | float], BeforeValidator(_as_list), Field(min_length=1)]
Length = Annotated[int, Field(ge=1, le=125), BeforeValidator(_as_number)]
Mask = Annotated[int, Field(gt=0, lt=2**64), BeforeValidator(_as_number)]
_Pattern = Annotated[int | FiniteFloat, BeforeValidator(_as_number)]
Patterns = Annotated[list[_Pattern], Field(max_length=32), BeforeValidator(_as_list)]
Period = Annotated[Seconds, Field(ge=0.02)]  # a tag's interval can speed up its unit's whole poll


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)


class TagEntry(Section):
    address: Address
    type: str | None = None
    word_order: Order | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: Text = ""
    deadband: float = Field(0.0, ge=0)
    interval: Period | None = None
    length: Length | None = None
    mask: Mask | None = None
    no_value: Patterns | None = None
    exponent: Address | None = None


class ConditionEntry(Section):
    tag: str | None = None
    address: Address | None = None
    type: str | None = None
    equals: Values | None = None
    not_equals: Values | None = None
    above: float | None = None
    below: float | None = None
    any_bits: int | None = Field(None, gt=0)


class FaultEntry(ConditionEntry):
    severity: Annotated[Severity, BeforeValidator(_lower)] = Severity.FAULT
    message: Text = ""
    advice: Text = ""


class ClockEntry(Section):
    address: Address
    fields: list[ClockField]
    type: Literal["uint16", "bcd16"] = "uint16"
    writable: bool = False


class Tuning(Section):
    """What a profile says for its model, and a unit's options may say for that unit."""

    word_order: Order | None = None
    address_offset: int | None = Field(None, ge=-65535, le=65535)
    max_registers: int | None = Field(None, ge=1, le=125)
    max_bits: int | None = Field(None, ge=1, le=2000)
    max_gap: int | None = Field(None, ge=0, le=123)
    heartbeat: Address | None = None
    heartbeat_timeout: Period | None = None
    connect_pause: Annotated[Seconds, AfterValidator(_check_pause)] | None = None
    request_pause: Annotated[Seconds, AfterValidator(_check_pause)] | None = None


class ProfileFile(Tuning):
    name: Name
    extends: str | None = None
    description: Text | None = None
    port: int | None = Field(None, ge=1, le=65535)
    device_id: int | None = Field(None, ge=0, le=255)
    tags: dict[Key, Annotated[TagEntry, BeforeValidator(_as_address)]] | None = Field(
        None, max_length=MAX_ENTRIES
    )
    faults: dict[str, FaultEntry] = Field({}, max_length=MAX_ENTRIES)
    running: ConditionEntry | None = None
    clock: ClockEntry | None = None
