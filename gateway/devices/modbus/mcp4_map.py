"""The Duemmegi MCP 4's point names. Everything is read from its RAM words, as holding registers."""

import re

from gateway.devices.modbus.locations import Location, Table

_MODULE = re.compile(r"([IO])([0-9]{1,5})(?::([0-9]{1,5}))?(?:\.([0-9]{1,5}))?")
_ITEM = re.compile(r"([VRCT])([0-9]{1,5})")
_VIRTUAL_WORDS = 1153
# Letter: first word, words from one item to the next, last item, type.
_ITEMS = {"R": (2048, 1, 1023, "int16"), "C": (3072, 1, 1023, "uint16"), "T": (4096, 4, 511, "uint16")}


def locate_mcp4(name: str) -> Location:
    """Raises ValueError."""
    if match := _MODULE.fullmatch(name):
        module = _within(name, "modules", int(match[2]), 1, 127)
        channel = _within(name, "channels", int(match[3] or 1), 1, 4)
        word = 512 * (match[1] == "O") + module + 128 * (channel - 1)
        if match[4] is None:
            return Location(Table.HOLDING, word, "uint16")
        return Location(Table.HOLDING, word, "bool", _within(name, "points", int(match[4]), 1, 16) - 1)
    if match := _ITEM.fullmatch(name):
        if match[1] == "V":
            word, bit = divmod(_within(name, "virtual points", int(match[2]), 1, 2032) - 1, 16)
            return Location(Table.HOLDING, _VIRTUAL_WORDS + word, "bool", bit)
        first, step, last, type = _ITEMS[match[1]]
        return Location(Table.HOLDING, first + step * _within(name, "these", int(match[2]), 0, last), type)
    raise ValueError(
        f"{name!r} is not a point of an MCP 4. Write it like I3.5, O3:2.5, I43, V328, R5, C22, T4 or holding:1920"
    )


def _within(name: str, what: str, number: int, first: int, last: int) -> int:
    if not first <= number <= last:
        raise ValueError(f"{name}: {what} count from {first} to {last}")
    return number
