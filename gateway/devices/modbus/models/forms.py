"""Checks a tag's length, mask, no_value and exponent against its type."""

import struct
from dataclasses import replace

from gateway.devices.modbus.reading.locations import STRING, Location
from gateway.devices.protocols import Form

_FLOATS = {"float32": (">f", 23), "float64": (">d", 52)}  # the format, and the bits below the exponent


class WrongForm(ValueError):
    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, cause


def with_form(location: Location, form: Form) -> Location:
    """Raises WrongForm."""
    type = location.type
    given = [key for key in ("mask", "no_value", "exponent") if getattr(form, key) not in (None, ())]
    if type == STRING:
        if given:
            raise WrongForm(given[0], "a string cannot have this key")
        if not form.length:
            raise WrongForm("length", "a string needs one, in registers. Give it in a profile or a tag rule")
        return replace(location, length=form.length)
    if form.length:
        raise WrongForm("length", f"only a string has one, and this is a {type}")
    if given and location.table.holds_bits:
        raise WrongForm(given[0], "a single bit cannot have this key")
    if form.exponent is not None and type == "bool":
        raise WrongForm("exponent", "a bool cannot have this key")
    if form.mask:
        _check_mask(location, form.mask)
    patterns = tuple(dict.fromkeys(_pattern(location, value) for value in form.no_value))
    return replace(location, mask=form.mask or 0, no_value=patterns)


def _check_mask(location: Location, mask: int) -> None:
    if location.bit is not None:
        raise WrongForm("mask", "the address already names one bit. Give only one of the two")
    if "int" not in location.type and location.type != "bool":
        raise WrongForm("mask", f"it needs a whole number in binary, and this is a {location.type}")
    if mask.bit_length() > location.bits:
        raise WrongForm("mask", f"0x{mask:X} is wider than the {location.bits} bits of a {location.type}")


def _pattern(location: Location, value: int | float) -> int:
    """Manuals print 0x8000 or -32768, and 0x7FC00000 or -9999.0."""
    bits = location.bits
    if location.type in _FLOATS:
        format, fraction_bits = _FLOATS[location.type]
        # As a pattern, a small whole number would be a float that no device uses.
        if isinstance(value, float) or -(2**64) < value < 2**fraction_bits:
            try:
                return int.from_bytes(struct.pack(format, value), "big")
            except OverflowError:
                raise WrongForm("no_value", f"{value:g} does not fit a {location.type}") from None
    if value != int(value) or not -(2 ** (bits - 1)) <= value < 2**bits:
        shown = f"0x{value:X}" if isinstance(value, int) and 0 < value < 2**128 else str(value)[:40]
        raise WrongForm("no_value", f"{shown} is no raw pattern of a {location.type}, which has {bits} bits")
    return int(value) % (1 << bits)
