"""Finding the device that is to take a unit's place."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from gateway.deployment.findings import Refusal
from gateway.devices.protocols import DeviceError, Programmer, Unreachable
from gateway.errors import Conflict
from gateway.fleet.actors import Actor
from gateway.fleet.programming import programmer_of
from gateway.fleet.unit import Unit


@contextmanager
def device_at(unit: Unit, host: str | None) -> Iterator[Programmer]:
    """The device at this host, or without one the device at the unit's own."""
    own = programmer_of(unit)
    if host in (None, own.host):
        yield own
        return
    other = own.at(host or "")
    try:
        yield other
    finally:
        other.driver.close()


async def identify_spare(unit: Unit, spare: Programmer) -> str:
    """Its MAC. Raises Refusal unless the unit's address is free for it, and a DeviceError if it is silent."""
    own, old = programmer_of(unit), unit.program.mac
    there = None
    if spare.host != own.host:
        with suppress(DeviceError):
            there = (await own.identify()).mac
    mac = there or (await spare.identify()).mac
    if mac == old and (there or spare.host == own.host):
        raise Refusal(
            f"the old device, {old}, still answers at {own.host}. Disconnect it first. "
            "To give this same device its program again, use `xmgw unit restore`"
        )
    if there:
        raise Refusal(
            f"another device, {there}, answers at {own.host}. If that is the spare, leave out --host"
        )
    if mac == old and not unit.program.mixed:  # a replacement that broke off has already taken its MAC
        raise Refusal(
            f"the device at {spare.host} is the old one, {old}. If it has moved, use `xmgw unit edit`"
        )
    await spare.require_model()
    return mac


async def find_spare(unit: Unit, _actor: Actor, host: str) -> str:
    """The same for a plan, with errors that a person is given."""
    try:
        async with unit.exclusive():
            with device_at(unit, host) as spare:
                return await identify_spare(unit, spare)
    except Refusal as refusal:
        raise Conflict(f"{unit.name}: {refusal}") from None
    except Unreachable as error:
        advice = "Connect the spare, and say with --host where it answers"
        raise Conflict(f"{unit.name}: no spare answers at {host}: {error}. {advice}") from None
