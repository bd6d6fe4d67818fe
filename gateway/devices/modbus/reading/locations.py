"""Where a value sits in the four tables, and how its bytes become a number."""

import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from functools import lru_cache

from gateway.devices.protocols import Result, Unreadable


class Table(IntEnum):
    """Numbered by the function code that reads it."""

    COIL = 1
    DISCRETE = 2
    HOLDING = 3
    INPUT = 4

    @property
    def holds_bits(self) -> bool:
        return self <= Table.DISCRETE


class WordOrder(StrEnum):
    """The order in which a value's bytes arrive, `a` being the most significant."""

    ABCD = "abcd"
    CDAB = "cdab"
    BADC = "badc"
    DCBA = "dcba"


# Each type's struct format. The 8-bit types are the low byte of a register.
_FORMATS = {
    "int8": "xb",
    "uint8": "xB",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
    "bcd16": "H",
    "bcd32": "I",
    "bcd64": "Q",
}
_LAYOUTS = {name: struct.Struct(">" + format) for name, format in _FORMATS.items()}
TYPES = ("bool", *_FORMATS)
LOW_BYTE_BOOL = "bool8"  # how an XM unit keeps a BOOL in a word; no profile can ask for it
LAST_ADDRESS = 0xFFFF

_RAW_ADDRESS = re.compile(r"([a-z]+) *: *(0x[0-9a-f]{1,8}|[0-9]{1,9})(?:\.([0-9]{1,3}))?")
_FIVE_DIGIT_TABLES = {"0": Table.COIL, "1": Table.DISCRETE, "3": Table.INPUT, "4": Table.HOLDING}

Decoder = Callable[[bytes], Result]


@dataclass(frozen=True, slots=True)
class Location:
    table: Table
    address: int  # as sent in a request
    type: str
    bit: int | None = None  # of a register; 0 is the least significant
    order: WordOrder = WordOrder.ABCD

    @property
    def count(self) -> int:
        return 1 if self.type in ("bool", LOW_BYTE_BOOL) else _LAYOUTS[self.type].size // 2


def parse_raw_address(text: str) -> tuple[Table, int, int | None]:
    """`holding:40` or `input:0x10.3` as table, address and bit. Raises ValueError."""
    match = _RAW_ADDRESS.fullmatch(text.lower())
    if match is None:
        if re.fullmatch(r"[0134][0-9]{4,5}", text) and int(text[1:]):
            meant = f"{_FIVE_DIGIT_TABLES[text[0]].name.lower()}:{int(text[1:]) - 1}"
            raise ValueError(
                f"{text} names no table. If the manual counts from {text[0]}0001, write {meant};"
                f" otherwise put the table in front, as in holding:{text}"
            )
        raise ValueError(f"{text!r} is not an address. Write table:number, as in holding:40 or coil:5")
    name, number, bit = match.groups()
    if name.upper() not in Table.__members__:
        raise ValueError(f"{text}: there is no table {name!r}. Use coil, discrete, holding or input")
    table = Table[name.upper()]
    if bit is not None and table.holds_bits:
        raise ValueError(f"{text}: this table holds single bits, so leave out .{bit}")
    if bit is not None and int(bit) > 15:
        raise ValueError(f"{text}: a register has bits 0 to 15")
    return table, int(number, 16 if "x" in number else 10), None if bit is None else int(bit)


def parse_type(text: str) -> tuple[str, WordOrder | None]:
    """`float32` or `float32_cdab` as the type and its own word order. Raises ValueError."""
    name, _, order = text.strip().lower().partition("_")
    if name not in TYPES:
        raise ValueError(f"there is no type {text!r}. Use one of {', '.join(TYPES)}")
    if order and order not in list(WordOrder):
        raise ValueError(f"{text}: there is no word order {order!r}. Use one of {', '.join(WordOrder)}")
    return name, WordOrder(order) if order else None


@lru_cache(maxsize=4096)
def decoder(location: Location, start: int) -> Decoder:
    """Takes the value out of the data of a reply that begins at `start`."""
    index = location.address - start
    if location.table.holds_bits:
        return _bit(index // 8, index % 8)
    offset = 2 * index
    if location.bit is not None:
        return _bit(offset + (location.bit < 8), location.bit % 8)
    if location.type == "bool":
        return lambda data: bool(data[offset] or data[offset + 1])
    if location.type == LOW_BYTE_BOOL:
        return lambda data: data[offset + 1] != 0
    number = _number(_LAYOUTS[location.type], offset, location.order)
    if location.type == "float32":
        return lambda data: _shortest_single(number(data))
    if location.type == "float64":
        return lambda data: _finite(number(data))
    if location.type.startswith("bcd"):
        return lambda data: _from_bcd(int(number(data)))
    return number


def _bit(offset: int, bit: int) -> Decoder:
    mask = 1 << bit
    return lambda data: data[offset] & mask != 0


def _number(layout: struct.Struct, offset: int, order: WordOrder) -> Callable[[bytes], int | float]:
    unpack = layout.unpack_from
    if order is WordOrder.ABCD:
        return lambda data: unpack(data, offset)[0]
    words = range(offset, offset + layout.size, 2)
    within = (1, 0) if order in (WordOrder.BADC, WordOrder.DCBA) else (0, 1)
    picks = [word + byte for word in (words if order is WordOrder.BADC else words[::-1]) for byte in within]
    return lambda data: unpack(bytes([data[pick] for pick in picks]))[0]


def _finite(value: float) -> Result:
    return value if math.isfinite(value) else Unreadable(f"the device holds {value}, which is not a number")


def _shortest_single(value: float) -> Result:
    """230.1 rather than 230.10000610351562, where both are the same 32 bits."""
    if not math.isfinite(value):
        return _finite(value)
    pack = _LAYOUTS["float32"].pack
    for digits in (7, 8):
        if pack(short := float(f"{value:.{digits}g}")) == pack(value):
            return short
    return float(f"{value:.9g}")


def _from_bcd(value: int) -> Result:
    digits = f"{value:x}"
    return int(digits) if digits.isdigit() else Unreadable(f"0x{value:04X} is not BCD")
