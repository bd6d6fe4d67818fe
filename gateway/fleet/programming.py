"""Which programmer suits a unit."""

from gateway.devices.protocols import Programmer
from gateway.devices.xm.programmer import XmProgrammer
from gateway.fleet.unit import Unit


def programmer_of(unit: Unit) -> Programmer:
    """Raises Conflict for a unit that cannot take a program now."""
    config = unit.config
    return XmProgrammer(unit.require_client(), config.transport, config.dialect, config.binary)
