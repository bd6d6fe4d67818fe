"""The one place where deployments meet a device family."""

from compiler.model.project import Project
from gateway.devices.protocols import Point, Programmer
from gateway.devices.xm.naming import FLAG_MEANINGS, point_at, point_named
from gateway.devices.xm.programmer import XmProgrammer
from gateway.fleet.unit import Unit


def programmer_of(unit: Unit) -> Programmer:
    """Raises Conflict for a unit that cannot take a program now."""
    config = unit.config
    return XmProgrammer(unit.require_client(), config.transport, config.dialect, config.binary)


def point_in(project: Project | None, text: str, *, is_address: bool) -> Point:
    """What a condition means by a name or an address. Raises ValueError or Invalid."""
    return (point_at if is_address else point_named)(text, project)


def meaning_of_flag(flag: Point) -> str:
    return FLAG_MEANINGS.get(flag.address, "a flag was raised")
