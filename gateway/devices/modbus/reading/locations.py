"""Where a value sits in the four tables, and how its bytes become a number."""

import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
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
STRING = "string"  # beside the types, for it needs a length
_MOST_POWER = 30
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
    length: int = 0  # of a string, in registers
    mask: int = 0
    no_value: tuple[int, ...] = ()  # unsigned, and with their words in order
    exponent: "Location | None" = None

    @property
    def bits(self) -> int:
        """Of the raw pattern that a mask and `no_value` apply to."""
        return 8 if self.type in ("int8", "uint8") else 16 * self.count

    @property
    def count(self) -> int:
        if self.type == STRING:
            return self.length
        return 1 if self.type in ("bool", LOW_BYTE_BOOL) else _LAYOUTS[self.type].size // 2


def _readings_of(number: str) -> dict[str, str]:
    """What a bare number may mean: each address, with the advice that offers it."""
    readings = {}
    if re.fullmatch(r"[0134][0-9]{4,5}", number) and 0 < int(number[1:]) <= LAST_ADDRESS + 1:
        meant = f"{_FIVE_DIGIT_TABLES[number[0]].name.lower()}:{int(number[1:]) - 1}"
        first = number[0] + "1".zfill(len(number) - 1)
        readings[meant] = f"If the manual counts from {first}, write {meant}"
    if int(number) <= LAST_ADDRESS:
        meant = f"holding:{int(number)}"
        readings[meant] = f"If that is the number to send, put the table in front, as in {meant}"
    return readings


def parse_raw_address(text: str, takes: Callable[[str], bool] = bool) -> tuple[Table, int, int | None]:
    """`holding:40` or `input:0x10.3` as table, address and bit. Raises ValueError.

    Its advice offers only addresses that the device `takes`.
    """
    match = _RAW_ADDRESS.fullmatch(text.lower())
    if match is None:
        if re.fullmatch(r"[0-9]{1,9}", text):
            advice = [advice for meant, advice in _readings_of(text).items() if takes(meant)]
            if advice:
                raise ValueError(f"{text} names no table. {'. '.join(advice)}")
        examples = " or ".join(filter(takes, ("holding:40", "coil:5")))
        raise ValueError(
            f"{text!r} is not an address. Write table:number{f', as in {examples}' * bool(examples)}"
        )
    name, number, bit = match.groups()
    if name.upper() not in Table.__members__:
        tables = [table.name.lower() for table in Table if takes(f"{table.name.lower()}:40")] or ["holding"]
        listed = " or ".join(filter(None, (", ".join(tables[:-1]), tables[-1])))
        raise ValueError(f"{text}: there is no table {name!r}. Use {listed}")
    table = Table[name.upper()]
    if bit is not None and table.holds_bits:
        raise ValueError(f"{text}: this table holds single bits, so leave out .{bit}")
    if bit is not None and int(bit) > 15:
        raise ValueError(f"{text}: a register has bits 0 to 15")
    return table, int(number, 16 if "x" in number else 10), None if bit is None else int(bit)


def parse_type(text: str) -> tuple[str, WordOrder | None]:
    """`float32` or `float32_cdab` as the type and its own word order. Raises ValueError."""
    name, _, order = text.strip().lower().partition("_")
    if name not in TYPES and name != STRING:
        raise ValueError(f"there is no type {text!r}. Use one of {', '.join(TYPES)}, {STRING}")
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
    if location.type == STRING:
        swapped = location.order in (WordOrder.BADC, WordOrder.DCBA)
        return lambda data: _text(data[offset : offset + 2 * location.length], swapped)
    plain = _plain(location, offset)
    return _by_pattern(location, offset, plain) if location.mask or location.no_value else plain


def times_ten_to(value: Result, power: Result) -> Result:
    """In decimal, so that 12345 and -2 make 123.45 and nothing beside it."""
    if isinstance(value, Unreadable):
        return value
    if isinstance(power, Unreadable):
        return Unreadable(f"its exponent cannot be read: {power.reason}")
    if not isinstance(power, int) or abs(power) > _MOST_POWER:
        return Unreadable(f"its exponent is {power}, which is no likely power of ten")
    return _finite(float(Decimal(repr(value)).scaleb(power)))


def _text(data: bytes, swapped: bool) -> str:
    """It ends at the first zero byte. Devices pad it with spaces, or leave erased memory behind it."""
    if swapped:
        data = bytes(data[at ^ 1] for at in range(len(data)))
    data = data.partition(b"\0")[0].rstrip(b"\xff ")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text.strip())


def _by_pattern(location: Location, offset: int, plain: Decoder) -> Decoder:
    raw, mask = _number(_LAYOUTS[f"uint{location.bits}"], offset, location.order), location.mask
    shift, digits = (mask & -mask).bit_length() - 1, location.bits // 4
    none = {
        one: Unreadable(f"the device has no value: it holds 0x{one:0{digits}X}") for one in location.no_value
    }

    def decode(data: bytes) -> Result:
        pattern = int(raw(data))
        if pattern in none:
            return none[pattern]
        if not mask:
            return plain(data)
        return pattern & mask != 0 if location.type == "bool" else (pattern & mask) >> shift

    return decode


def _plain(location: Location, offset: int) -> Decoder:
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
