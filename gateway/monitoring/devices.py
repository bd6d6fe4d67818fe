"""What a Modbus device can tell beyond its polls. Each call asks the device, and only reads."""

from collections.abc import Mapping

from gateway.devices.modbus.drivers.driver import Identifies, KeepsLog
from gateway.devices.modbus.drivers.mcp4 import Mcp4Driver
from gateway.devices.protocols import Scalar
from gateway.errors import Conflict
from gateway.fleet.actors import Actor
from gateway.fleet.unit import Unit

IDENTITY, DEVICE_LOG = "device_identity", "device_log"  # as the relay knows them


async def read_identity(unit: Unit, _actor: Actor) -> Mapping[str, Scalar]:
    async with unit.exclusive():
        driver = unit.require_driver()
        if not isinstance(driver, Identifies):
            raise Conflict(f"{unit.name}: only an MCP 4 can be asked for its identity. See `xmgw unit show`")
        return await driver.identity()


async def read_device_log(unit: Unit, _actor: Actor, limit: int) -> list[Mapping[str, Scalar]]:
    async with unit.exclusive():
        driver = unit.require_driver()
        if not isinstance(driver, KeepsLog):
            raise Conflict(f"{unit.name}: only an MCP 4 keeps a log of its own. See `xmgw event list`")
        return await driver.event_log(limit)


async def read_analog_log(unit: Unit, _actor: Actor, limit: int) -> list[Mapping[str, Scalar]]:
    async with unit.exclusive():
        return await _mcp4(unit, "keeps an analog log").analog_log(limit)


async def read_modules(unit: Unit, _actor: Actor) -> list[Mapping[str, Scalar]]:
    async with unit.exclusive():
        return await _mcp4(unit, "lists its modules").modules()


def _mcp4(unit: Unit, does: str) -> Mcp4Driver:
    if not isinstance(driver := unit.require_driver(), Mcp4Driver):
        raise Conflict(f"{unit.name}: only an MCP 4 {does}. See `xmgw unit show`")
    return driver
