"""From a point as a user writes it to its place in a device's tables."""

import re
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache

from gateway.devices.modbus.models.mcp4_map import RAM_WORDS, locate_mcp4
from gateway.devices.modbus.models.xlogic_map import UNSTATED, Series, locate_xlogic
from gateway.devices.modbus.reading.locations import (
    LAST_ADDRESS,
    Location,
    Table,
    WordOrder,
    parse_raw_address,
    parse_type,
)
from gateway.devices.protocols import Point

_LONGEST = 40
_POINT_NAME = re.compile(r"[A-Za-z]{1,3}[0-9]")


class Family(StrEnum):
    MODBUS = "modbus"
    MCP4 = "mcp4"
    XLOGIC = "xlogic"


@dataclass(frozen=True, slots=True)
class Notation:
    """Both methods raise ValueError."""

    family: Family = Family.MODBUS
    series: Series = UNSTATED  # of an xLogic
    order: WordOrder = WordOrder.ABCD  # of values wider than a register, unless their type names its own
    offset: int = 0  # added to every address

    def point(self, address: str, type: str | None = None) -> Point:
        """The point in its one spelling, with its type settled."""
        address = address.strip()
        location = _locate(self, address, type or None)
        if self._is_name(address):
            address = address.upper()
        else:
            address = f"{location.table.name.lower()}:{location.address - self.offset}"
            address += "" if location.bit is None else f".{location.bit}"
        order = parse_type(type)[1] if type and location.type != "bool" else None
        return Point(address, f"{location.type}_{order}" if order else location.type)

    def locate(self, point: Point) -> Location:
        return _locate(self, point.address, point.type)

    def _is_name(self, address: str) -> bool:
        return self.family is not Family.MODBUS and _POINT_NAME.match(address) is not None


@lru_cache(maxsize=8192)
def _locate(notation: Notation, address: str, type: str | None) -> Location:
    if len(address) > _LONGEST or len(type or "") > _LONGEST:
        raise ValueError(f"an address or a type has at most {_LONGEST} characters")
    if not notation._is_name(address):
        location = _raw(notation.family, address)
    elif notation.family is Family.MCP4:
        location = locate_mcp4(address.upper())
    else:
        location = locate_xlogic(address.upper(), notation.series)
    name, order = parse_type(type) if type else (location.type, None)
    if location.type == "bool" and name != "bool":
        raise ValueError(f"{address} is one bit, so its type is bool, not {name}")
    location = replace(location, type=name, address=location.address + notation.offset)
    if not 0 <= location.address <= LAST_ADDRESS + 1 - location.count:
        raise ValueError(f"{address} as {name} lies outside the addresses of Modbus, 0 to {LAST_ADDRESS}")
    return replace(location, order=order or (notation.order if location.count > 1 else WordOrder.ABCD))


def _raw(family: Family, text: str) -> Location:
    table, address, bit = parse_raw_address(text)
    if family is Family.MCP4 and (table.holds_bits or address not in RAM_WORDS):
        raise ValueError(
            f"{text}: an MCP 4 is read by point name, or as holding:1 to holding:{RAM_WORDS[-1]}"
        )
    if family is Family.XLOGIC and table is Table.INPUT:
        raise ValueError(f"{text}: an xLogic has no input registers. Its analog inputs are AI001 and so on")
    return Location(table, address, "bool" if table.holds_bits or bit is not None else "uint16", bit)
