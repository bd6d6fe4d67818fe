"""The Rievtech xLogic's point names, and how many of each a series has."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gateway.devices.modbus.reading.locations import Location, Table

_KINDS = ("I", "Q", "AI", "AQ")
_POINT_DIGITS = "123456789ABCDEFG"
_TERMINAL = re.compile(r"(AI|AQ|I|Q)([0-9]{2})([1-9A-G])")
_ITEM = re.compile(r"(AF|AM|REG|HEG|F|M|C)([0-9]{1,5})")


@dataclass(frozen=True, slots=True, eq=False)
class Series:
    name: str
    cpu: tuple[int, int, int, int]  # points of each of _KINDS
    flags: int
    analog_flags: int
    blocks: int
    expansions: int = 0
    per_expansion: tuple[int, int, int, int] = (16, 16, 4, 2)
    compact: bool = False  # lacks the wide map of I and Q that the others share
    expansion_ai: int | None = 1032
    missing_ai: Sequence[int] = ()
    cursor_keys: int = 4


# The serial-only series are here for units behind a TCP-to-RTU bridge.
SERIES = (
    Series("SR-12", (8, 4, 4, 0), 128, 128, 256, 3, (4, 4, 4, 1)),
    Series("PR-6", (4, 2, 4, 0), 32, 32, 64, compact=True, cursor_keys=0),
    Series("PR-12E", (8, 4, 4, 0), 32, 32, 64, compact=True, cursor_keys=0),
    Series("PR-12", (8, 4, 4, 0), 256, 256, 512, compact=True),
    Series("PR-14", (10, 4, 6, 0), 256, 256, 512, 16),
    Series("PR-18", (12, 6, 6, 0), 256, 256, 1024, 16),
    Series("PR-24", (14, 10, 6, 2), 256, 256, 1024, 16),
    Series("PR-12N", (8, 4, 4, 2), 256, 256, 512, 16),
    Series("PR-18N", (12, 6, 8, 2), 256, 256, 1024, 16),
    Series("PR-26", (16, 10, 16, 2), 256, 256, 1024, 16, expansion_ai=1040, missing_ai=range(9, 13)),
    Series("EXM", (8, 4, 4, 0), 128, 256, 512, 8, (8, 4, 4, 2), compact=True),
    Series("ELC-12N", (8, 4, 4, 0), 128, 256, 512, 8, (8, 4, 4, 2), compact=True),
)
# A unit cannot tell its series. Unless someone has, only what means the same on every wide map is offered.
UNSTATED = Series("xLogic", (16, 10, 8, 2), 256, 256, 1024, 16, expansion_ai=None)


def cpu_points(series: Series) -> list[str]:
    """The inputs and outputs of the CPU; for an unstated series, those that every one has."""
    counts = (8, 4, 4) if series is UNSTATED else series.cpu[:3]
    return [
        f"{kind}00{_POINT_DIGITS[index]}"
        for kind, count in zip(_KINDS, counts, strict=False)
        for index in range(count)
        if kind != "AI" or index + 1 not in series.missing_ai
    ]


def locate_xlogic(name: str, series: Series) -> Location:
    """Raises ValueError."""
    if match := _TERMINAL.fullmatch(name):
        return _terminal(name, match[1], int(match[2]), _POINT_DIGITS.index(match[3]), series)
    if match := _ITEM.fullmatch(name):
        return _item(name, match[1], int(match[2]), series)
    raise ValueError(
        f"{name!r} is not a point of an xLogic. Write it like I001, Q012, AI001, F1, AF3, M5, AM5 or REG5"
    )


def _terminal(name: str, kind: str, expansion: int, index: int, series: Series) -> Location:
    if series is UNSTATED and kind == "AI" and (expansion or index >= 8):
        raise ValueError(
            f"{name}: its address depends on the series. Register the unit by its series, as in PR-26"
        )
    if expansion > series.expansions:
        raise ValueError(f"{name}: the {series.name} takes {series.expansions} expansions")
    points = (series.per_expansion if expansion else series.cpu)[_KINDS.index(kind)]
    if index >= points or (kind == "AI" and not expansion and index + 1 in series.missing_ai):
        holder = "an expansion" if expansion else "the CPU"
        raise ValueError(f"{name}: {holder} of the {series.name} has no {kind} number {index + 1}")
    if kind == "AI":
        table, cpu, first, step = Table.HOLDING, 1024, series.expansion_ai or 0, 8
    elif kind == "AQ":
        table, cpu, first, step = Table.HOLDING, 1280, 1282, 2
    else:
        table, wide = (Table.DISCRETE, 1280) if kind == "I" else (Table.COIL, 4096)
        cpu, first, step = (0, 8, 8) if series.compact else (wide, wide + 32, 16)
    address = (first + step * (expansion - 1) if expansion else cpu) + index
    return Location(table, address, "bool" if table.holds_bits else "int16")


def _item(name: str, kind: str, number: int, series: Series) -> Location:
    # Kind: table, address of the first item, its number, how many there are, type.
    table, address, first, count, type = {
        "C": (Table.DISCRETE, 256, 1, series.cursor_keys, "bool"),
        "M": (Table.COIL, 256, 1, series.blocks, "bool"),
        "F": (Table.COIL, 1536, 1, series.flags, "bool"),
        "AM": (Table.HOLDING, 1536, 1, series.blocks, "int16"),
        "HEG": (Table.HOLDING, 2560, 0, min(series.blocks, 512), "uint16"),  # further on lie the AFs
        "AF": (Table.HOLDING, 3072, 1, series.analog_flags, "int16"),
        "REG": (Table.HOLDING, 24576, 0, series.blocks, "uint32"),
    }[kind]
    if not first <= number < first + count:
        has = f"{kind}{first} to {kind}{first + count - 1}" if count else "none of these"
        raise ValueError(f"{name}: the {series.name} has {has}")
    return Location(table, address + (number - first) * (2 if kind == "REG" else 1), type)
