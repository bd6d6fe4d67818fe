"""What a person can ask of a rollout."""

import ipaddress
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from compiler.model.settings import NO_ADDRESS, parse_ip
from gateway.durations import Seconds
from gateway.errors import Conflict
from gateway.fleet.unit_config import Host
from gateway.names import Key, Text

_SHARE = re.compile(r"(\d{1,7})|(\d{1,3}(?:\.\d{1,3})?) ?%", re.ASCII)


def share_of(text: str, total: int, *, round_up: bool) -> int:
    """`3` or `25%` of a number of units. ValueError if it is neither."""
    found = _SHARE.fullmatch(text.strip())
    if not found or float(found[2] or 0) > 100:
        raise ValueError(f"{text!r} is neither a count nor a percentage up to 100%")
    if found[1]:
        return int(found[1])
    return (math.ceil if round_up else math.floor)(round(total * float(found[2]) / 100, 6))


def _check_share(value: int | str) -> str:
    share_of(str(value), 0, round_up=False)
    return str(value)


Ip = Annotated[str, AfterValidator(parse_ip)]
Expressions = Annotated[list[Text], Field(max_length=32)]
Digest = Annotated[
    Text, Field(min_length=1, description="Of the plan that was shown. Another plan is refused.")
]
Emergency = Annotated[Text, Field(description="The reason to go at once, past approval and windows.")]


class RolloutOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    waves: Text = Field(default="1,25%,100%", description="Running totals, `key=value`, or `by:key`.")
    soak: Annotated[Seconds, Field(le=86400)] = 30.0
    mode: Literal["keep", "run", "stop"] = "keep"
    allow_no_rollback: bool = False
    allow_retain_change: bool = False
    allow_shared_mqtt: bool = False
    max_in_flight: int | None = Field(default=None, ge=1, le=500)
    max_per: dict[Key, Annotated[int, Field(ge=1)]] = Field(
        default={}, description="In flight for each label value."
    )
    at: AwareDatetime | None = None
    window: Text | None = None
    ignore_windows: bool = Field(default=False, description="Leave out standing windows and blackout dates.")
    require: Expressions = Field(default=[], description="Interlocks, read just before the stop.")
    check: Expressions = Field(default=[], description="What must hold through the soak.")
    settle: Seconds = Field(
        default=0.0, description="The start of the soak, in which checks need not hold yet."
    )
    tolerate: Annotated[int | str, AfterValidator(_check_share)] = "0"
    on_failure: Literal["halt", "revert", "continue"] = "halt"
    defer_for: Seconds | None = Field(default=None, description="An hour, or eight days where windows apply.")
    approval: Literal["none", "start", "waves"] = "none"
    second_person: bool = Field(default=False, description="The author cannot approve.")
    store_source: bool = Field(default=False, description="Leave the revision's source on the unit.")
    note: Text = ""
    carry_retained: bool = Field(
        default=False, description="Put retained values that a download loses back, before the unit runs."
    )

    @model_validator(mode="after")
    def _checks_get_their_turn(self) -> Self:
        if self.settle > self.soak:
            raise ValueError("settle is longer than the soak")
        if self.at and not 1970 < self.at.year < 9000:
            raise ValueError(f"at: the year {self.at.year} is out of range")
        return self

    def tolerated(self, units: int) -> int:
        return share_of(str(self.tolerate), units, round_up=False)


class RolloutRequest(RolloutOptions):
    """What a caller sends: the options, with the project and the units by name."""

    project: Text = Field(description="NAME, or NAME@REVISION.")
    revision: int | None = Field(default=None, ge=1, lt=2**31)
    to: list[Text] = Field(min_length=1, max_length=20_000)
    dry_run: bool = False
    plan: Digest | None = None


class ValueOptions(RolloutOptions):
    download: bool = Field(default=False, description="Send an image even where the values could be written.")
    overwrite_drift: bool = Field(default=False, description="Also undo what was changed at the machine.")
    retry: bool = Field(default=False, description="Also send values that did not take before.")


class ApplyRequest(ValueOptions):
    """Pending values, with each unit's present revision."""

    to: list[Text] = Field(min_length=1, max_length=20_000)
    dry_run: bool = False
    plan: Digest | None = None


class RestoreRequest(RolloutOptions):
    plan: Digest | None = None
    emergency: Emergency | None = None


class ReplaceRequest(RestoreRequest):
    host: Host | None = Field(default=None, description="Where the spare answers, if not at the unit's host.")
    carry_retained: bool = True


class NewAddress(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    address: Ip
    mask: Ip | None = Field(default=None, description="The present one, if left out.")
    router: Ip | None = None
    host: Host | None = Field(
        default=None, description="Where the gateway finds it afterwards, if NAT is between."
    )

    def problem(self, mask: str, router: str) -> str | None:
        """Why a unit would be lost with this address."""
        try:
            interface = ipaddress.IPv4Interface(f"{self.address}/{mask}")
        except ValueError:
            return f"{mask} is not a network mask"
        network, address = interface.network, interface.ip
        if address.is_multicast or address in (network.network_address, network.broadcast_address):
            return f"{address} is not a device's address in {network}"
        if router != NO_ADDRESS and (ipaddress.IPv4Address(router) not in network or router == self.address):
            return f"the router {router} is not another address in {network}. Give one that is, or 0.0.0.0"
        return None


class Spare(BaseModel):
    """The device that takes a unit's place, as it was found when the plan was made."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    host: Host
    mac: str
    old_mac: str | None


class StoredOptions(RolloutOptions):
    """A rollout's options as they are stored, with the gateway's defaults filled in."""

    max_in_flight: int = 1
    defer_for: float = 0.0
    new_address: NewAddress | None = None
    spare: Spare | None = None
    emergency: str = ""  # its reason


def read_options(stored: Mapping[str, Any]) -> tuple[StoredOptions, str]:
    """As much of them as this release understands, and why that is not all, if it is not."""
    try:
        return StoredOptions.model_validate(stored), ""
    except ValidationError as error:
        names = sorted({str(found["loc"][0]) for found in error.errors() if found["loc"]})
    rest = {name: value for name, value in stored.items() if names and name not in names}
    which = f"option {', '.join(names)}" if names else "options"
    advice = "Run the release that made it, or cancel it and start it anew"
    return read_options(rest)[0], f"this release cannot read its {which}. {advice}"


def whole_options(rollout_id: int, stored: Mapping[str, Any]) -> StoredOptions:
    """For work that goes on from a rollout. An option that is left out might have been a safeguard."""
    orders, problem = read_options(stored)
    if problem:
        raise Conflict(f"rollout {rollout_id}: {problem}")
    return orders
