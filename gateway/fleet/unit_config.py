"""How a unit is registered."""

import ipaddress
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from compiler.model.models import Model
from compiler.model.settings import Dialect, parse_ip
from gateway.durations import Seconds
from gateway.errors import Invalid
from gateway.names import Key, Name, Text, Zone

_HOST_NAME = re.compile(r"([a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9_-]{0,61}[a-z0-9])?")
_NUMBER = re.compile(r"0x[0-9a-f]*|[\d.]+")
# Beside its host and its parameters, these decide where a unit's image goes and what it holds.
DEVICE = ("port", "tftp_port", "modbus_port", "device_id", "transport", "dialect", "binary", "dhcp")


def _check_host(host: str) -> str:
    host = host.strip().lower()
    if _NUMBER.fullmatch(host):
        host = parse_ip(host)  # the resolver would read 010 as octal
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        if len(host) > 253 or not _HOST_NAME.fullmatch(host):
            raise ValueError(f"{host[:80]!r} is not an IP address or a host name, without a port") from None
        return host
    if address.is_unspecified or address.is_multicast or host == "255.255.255.255":
        raise ValueError(f"{host} is not the address of one device")
    return str(address)


def _check_labels(labels: dict[str, str]) -> dict[str, str]:
    if taken := {"model", "site"} & set(labels):
        raise ValueError(f"{taken.pop()}= already selects by that field of a unit. Use another key")
    return labels


def _as_text(value: object) -> object:
    return str(value).lower() if isinstance(value, bool | int | float) else value


Host = Annotated[str, AfterValidator(_check_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
Period = Annotated[Seconds, Field(ge=0.02)]
Pairs = Annotated[dict[Key, Annotated[Text, BeforeValidator(_as_text)]], Field(max_length=64)]


class UnitConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    name: Name
    host: Host
    model: Text = Field(examples=[*Model])
    labels: Annotated[Pairs, AfterValidator(_check_labels)] = {}
    site: Name | None = Field(default=None, description="The gateway's own, if left out.")
    enabled: bool = True
    note: Text = ""
    dhcp: bool | None = Field(
        default=None, description="Null: nobody has said, and the unit is taken as static."
    )
    dialect: Dialect = Dialect.CURRENT
    binary: bool = False
    transport: Literal["tftp", "modbus"] = "tftp"
    port: Port = 1169
    tftp_port: Port = 69
    modbus_port: Port = 502
    device_id: int = Field(default=1, ge=0, le=255, description="The Modbus unit id.")
    poll_via: Literal["xm", "modbus"] = Field(default="xm", description="How an XM unit is polled.")
    poll_interval: Period | None = None
    drift_interval: Period | None = None
    zone: Zone | None = None
    parameters: Pairs = Field(default={}, description="Its values for the parameters that projects declare.")
    options: Pairs = Field(default={}, description="For a Modbus profile, such as heartbeat.")

    @property
    def connection(self) -> tuple[object, ...]:
        """What its driver is made from."""
        ports = (self.port, self.tftp_port, self.modbus_port)
        return (self.host, self.model, *ports, self.device_id, self.poll_via, self.options, self.enabled)


def problems_of(error: ValidationError) -> list[str]:
    return [
        f"{'.'.join(map(str, problem['loc']))}: {problem['msg'].removeprefix('Value error, ')}"
        for problem in error.errors()
    ]


def parse_config(fields: Mapping[str, Any]) -> UnitConfig:
    try:
        return UnitConfig.model_validate(fields)
    except ValidationError as error:
        raise Invalid("; ".join(problems_of(error))) from None
