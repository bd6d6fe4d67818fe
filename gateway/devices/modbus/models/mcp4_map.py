"""The Duemmegi MCP 4's point names. Everything is read from its RAM words, as holding registers."""

import re

from gateway.devices.modbus.models.health import Condition, Rule
from gateway.devices.modbus.reading.locations import Location, Table
from gateway.devices.protocols import Fault, Point, Severity

_MODULE = re.compile(r"([IO])([0-9]{1,5})(?::([0-9]{1,5}))?(?:\.([0-9]{1,5}))?")
_ITEM = re.compile(r"([VRCT])([0-9]{1,5})")
_VIRTUAL_WORDS = 1153
RAM_WORDS = range(1, 30144)
# Letter: first word, words from one item to the next, last item, type.
_ITEMS = {"R": (2048, 1, 1023, "int16"), "C": (3072, 1, 1023, "uint16"), "T": (4096, 4, 511, "uint16")}
# The virtual point that says a link is silent. An unused link is too, so a site names those it uses.
_LINKS = {"com1": 2011, "com2": 2012, "com4": 2018, "webs": 2016} | {
    f"socket{n}": 2019 + n for n in range(1, 9)
}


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
        f"{name!r} is not a point of an MCP 4. Write it like I3.5, O3:2.5, I43, V328, R5, C22 or T4"
    )


def link_rules(links: str) -> tuple[Rule, ...]:
    """A warning for each link in a list such as `com1,socket2`. Raises ValueError."""
    rules = []
    for link in dict.fromkeys(re.findall(r"[^\s,;+]+", links.lower())):
        if link not in _LINKS:
            raise ValueError(f"an MCP 4 has no link {link[:40]!r}. Use {', '.join(_LINKS)}")
        advice = "Check the cable, and the device at its other end."
        fault = Fault(f"{link}_lost", Severity.WARNING, f"communication on {link.upper()} is lost", advice)
        rules.append(Rule(fault, Condition(Point(f"V{_LINKS[link]}", "bool"))))
    return tuple(rules)


def _within(name: str, what: str, number: int, first: int, last: int) -> int:
    if not first <= number <= last:
        raise ValueError(f"{name}: {what} count from {first} to {last}")
    return number
