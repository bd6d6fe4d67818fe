"""From a point as a user writes it to its place in a device's tables."""

import re
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache

from gateway.devices.modbus.models.forms import WrongForm, with_form
from gateway.devices.modbus.models.mcp4_map import RAM_WORDS, locate_mcp4
from gateway.devices.modbus.models.xlogic_map import UNSTATED, Series, locate_xlogic
from gateway.devices.modbus.reading.locations import (
    LAST_ADDRESS,
    STRING,
    Location,
    Table,
    WordOrder,
    parse_raw_address,
    parse_type,
)
from gateway.devices.protocols import Form, Point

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

    def point(self, address: str, type: str | None = None, form: Form | None = None) -> Point:
        """The point in its one spelling, with its type settled."""
        address = address.strip()
        form = None if form == Form() else form
        location = _locate(self, address, type or None, form)
        if form:
            exponent = form.exponent and self.point(form.exponent).address
            form = replace(form, no_value=location.no_value, exponent=exponent)
        if self._is_name(address):
            address = address.upper()
        else:
            address = f"{location.table.name.lower()}:{location.address - self.offset}"
            address += "" if location.bit is None else f".{location.bit}"
        order = parse_type(type)[1] if type and location.type != "bool" else None
        return Point(address, f"{location.type}_{order}" if order else location.type, form)

    def locate(self, point: Point) -> Location:
        return _locate(self, point.address, point.type, point.form)

    def _is_name(self, address: str) -> bool:
        return self.family is not Family.MODBUS and _POINT_NAME.match(address) is not None


@lru_cache(maxsize=8192)
def _locate(notation: Notation, address: str, type: str | None, form: Form | None = None) -> Location:
    if len(address) > _LONGEST or len(type or "") > _LONGEST:
        raise ValueError(f"an address or a type has at most {_LONGEST} characters")
    if not notation._is_name(address):
        location = _raw(notation, address)
    elif notation.family is Family.MCP4:
        location = locate_mcp4(address.upper())
    else:
        location = locate_xlogic(address.upper(), notation.series)
    name, order = parse_type(type) if type else (location.type, None)
    if location.type == "bool" and name != "bool":
        raise ValueError(f"{address} is one bit, so its type is bool, not {name}")
    location = replace(location, type=name, address=location.address + notation.offset)
    if form or name == STRING:
        location = with_form(location, form or Form())
    if form and form.exponent is not None:
        location = replace(location, exponent=_exponent(notation, form.exponent.strip()))
    if not 0 <= location.address <= LAST_ADDRESS + 1 - location.count:
        raise ValueError(f"{address} as {name} lies outside the addresses of Modbus, 0 to {LAST_ADDRESS}")
    wide = location.count > 1 and name != STRING
    return replace(location, order=order or (notation.order if wide else WordOrder.ABCD))


def _exponent(notation: Notation, address: str) -> Location:
    if re.fullmatch(r"[-+]?[0-9]{1,2}", address):
        raise WrongForm(
            "exponent", f"it is a register's address. For a fixed one, give a scale of 1e{address}"
        )
    try:
        return _locate(notation, address, "int16")
    except ValueError as error:
        raise WrongForm("exponent", str(error)) from None


def _raw(notation: Notation, text: str) -> Location:
    def takes(address: str) -> bool:
        try:
            return bool(_locate(notation, address, None))
        except ValueError:
            return False

    family = notation.family
    table, address, bit = parse_raw_address(text, takes)
    if family is Family.MCP4 and (table.holds_bits or address not in RAM_WORDS):
        raise ValueError(
            f"{text}: an MCP 4 is read by point name, or as holding:1 to holding:{RAM_WORDS[-1]}"
        )
    if family is Family.XLOGIC and table is Table.INPUT:
        raise ValueError(f"{text}: an xLogic has no input registers. Its analog inputs are AI001 and so on")
    return Location(table, address, "bool" if table.holds_bits or bit is not None else "uint16", bit)
