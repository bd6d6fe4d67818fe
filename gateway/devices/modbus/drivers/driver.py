"""Makes the driver for a profile, and names what some drivers can do beyond polling."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Protocol, runtime_checkable

from gateway.clock import Clock
from gateway.devices.modbus.drivers.mcp4 import Mcp4Driver
from gateway.devices.modbus.drivers.profile_driver import ProfileDriver
from gateway.devices.modbus.link.channel import Channels
from gateway.devices.modbus.models.catalog import Profile, with_options
from gateway.devices.modbus.models.notation import Family
from gateway.devices.protocols import Driver, Guards, Scalar


@runtime_checkable
class Identifies(Protocol):
    async def identity(self) -> Mapping[str, Scalar]:
        """What the unit says of its firmware and program."""


@runtime_checkable
class KeepsLog(Protocol):
    async def event_log(self, limit: int = 100) -> list[Mapping[str, Scalar]]:
        """The newest entries of the unit's own log, newest first. The log is left as it is."""


def make_driver(
    profile: Profile,
    channels: Channels,
    host: str,
    port: int,
    device_id: int,
    *,
    guards: Guards = Guards(),  # noqa: B008
    clock: Clock = Clock(),  # noqa: B008
    timeout: float = 3.0,
    options: Mapping[str, str] = MappingProxyType({}),
) -> Driver:
    """Opens no connection. Raises Invalid for options that do not fit the profile."""
    kind = Mcp4Driver if profile.family is Family.MCP4 else ProfileDriver
    return kind(
        with_options(profile, options), channels.channel(host, port, device_id, guards, timeout), clock
    )
