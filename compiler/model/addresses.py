"""Data types, and the address map that all models share."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple


class DataType(StrEnum):
    """The types of values, and those that mark timer, counter and PID rows, in the order of their codes."""

    BOOL = "BOOL"
    BYTE = "BYTE"
    WORD = "WORD"
    DWORD = "DWORD"
    INT = "INT"
    REAL = "REAL"
    TON = "TON"
    TOFF = "TOFF"
    CTU = "CTU"
    CTD = "CTD"
    TP = "TP"
    RTON = "RTON"
    DINT = "DINT"
    UDINT = "UDINT"
    PID = "PID"
    STRING = "STRING"  # only the firmware's version; no row has this type

    @property
    def code(self) -> int:
        """The number in App.csv and MCode."""
        return _TYPE_CODES[self]

    @property
    def with_article(self) -> str:
        return f"{'an' if self is DataType.INT else 'a'} {self}"

    @property
    def size(self) -> int:
        """Bytes in a value. A BOOL counts as one."""
        return _SIZES.get(self, 2)


_TYPE_CODES = {kind: code for code, kind in enumerate(DataType)}
TYPES_BY_CODE = {code: kind for kind, code in _TYPE_CODES.items() if kind is not DataType.STRING}
_SIZES = {
    **dict.fromkeys((DataType.BOOL, DataType.BYTE), 1),
    **dict.fromkeys((DataType.DWORD, DataType.DINT, DataType.UDINT, DataType.REAL, DataType.PID), 4),
    DataType.STRING: 11,
}
INTEGER_RANGES = {
    DataType.BOOL: (0, 1),
    DataType.BYTE: (0, 0xFF),
    DataType.WORD: (0, 0xFFFF),
    DataType.INT: (-0x8000, 0x7FFF),
    DataType.DWORD: (0, 0xFFFF_FFFF),
    DataType.UDINT: (0, 0xFFFF_FFFF),
    DataType.DINT: (-0x8000_0000, 0x7FFF_FFFF),
}
TAG_TYPES = (*INTEGER_RANGES, DataType.REAL)


def parse_type(text: str) -> DataType:
    """A tag's type, in our spelling or the vendor's (`Double Word`)."""
    name = text.upper().replace(" ", "").replace("DOUBLEWORD", "DWORD")
    if name not in TAG_TYPES:
        raise ValueError(f"{text!r} is not a data type; use one of {', '.join(TAG_TYPES)}")
    return DataType(name)


MEMORY_START, MEMORY_END = 0x2001C000, 0x2001E600  # the bytes behind every area
_SRAM, _BIT_BAND = 0x20000000, 0x22000000


class Bank(NamedTuple):
    """A run of cells at evenly spaced MCU addresses. A `dotted` bank holds the 16 bits of each word."""

    area: str
    first: int
    last: int
    base: int
    stride: int
    type: DataType
    dotted: bool = False


BANKS = (
    Bank("Q0", 0, 255, 0x2001C000, 2, DataType.WORD),
    Bank("Q0", 0, 255, 0x22380000, 64, DataType.BOOL, dotted=True),
    Bank("I1", 0, 255, 0x2001C200, 2, DataType.WORD),
    Bank("I1", 0, 255, 0x22384000, 64, DataType.BOOL, dotted=True),
    Bank("F2", 0, 255, 0x22388000, 4, DataType.BOOL),
    Bank("F2", 256, 1023, 0x223A6C00, 4, DataType.BOOL),
    Bank("S3", 0, 255, 0x2001C420, 2, DataType.WORD),
    Bank("W4", 0, 255, 0x2001C620, 2, DataType.WORD),
    Bank("W4", 256, 1023, 0x2001D5A0, 2, DataType.WORD),
    Bank("P5", 0, 255, 0x2001C820, 4, DataType.REAL),
    Bank("T6", 0, 255, 0x2001CC20, 2, DataType.WORD),
    Bank("C7", 0, 255, 0x2001CE20, 2, DataType.WORD),
    Bank("X8", 0, 255, 0x223A0400, 4, DataType.BOOL),
    Bank("X8", 256, 1023, 0x223B7400, 4, DataType.BOOL),
    Bank("Y9", 0, 255, 0x2001D040, 2, DataType.WORD),
    Bank("Y9", 256, 1023, 0x2001DC00, 2, DataType.WORD),
    Bank("Z10", 0, 255, 0x2001E200, 4, DataType.DWORD),
    Bank("D10", 0, 2047, 0x223A4800, 4, DataType.BOOL),
)
LAST_NUMBERS = {bank.area: bank.last for bank in BANKS}
SLOT_AREAS = ("X8", "Y9", "Z10")  # where retentive tags are kept; logic never names them
TEMPORARIES = LAST_NUMBERS["D10"] + 1


def _spelled(area: str, number: int) -> str:
    return f"{area}:{number:0{4 if area == 'D10' else 3}}"


def _bank_of(area: str, number: int, bit: int | None) -> Bank:
    for bank in BANKS:
        if bank.area == area and bank.first <= number <= bank.last and bank.dotted == (bit is not None):
            if bit is not None and not 0 <= bit <= 15:
                raise ValueError(f"{_spelled(area, number)}.{bit} is past the last bit of a word, 15")
            return bank
    if area not in LAST_NUMBERS:
        raise ValueError(f"there is no area {area}; the areas are {', '.join(LAST_NUMBERS)}")
    if 0 <= number <= LAST_NUMBERS[area]:
        raise ValueError(f"{_spelled(area, number)}.{bit:02} does not exist: only Q0 and I1 words have bits")
    cell = "bit" if area in ("F2", "X8", "D10") else "word"
    raise ValueError(
        f"{_spelled(area, number)} is past the last {cell}, {_spelled(area, LAST_NUMBERS[area])}"
    )


@dataclass(frozen=True, slots=True)
class Address:
    """A cell that exists: making any other raises ValueError. `memory` is the number in MCode and CCode."""

    area: str
    number: int
    bit: int | None = None
    memory: int = field(init=False, repr=False, compare=False)
    bank: Bank = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        bank = _bank_of(self.area, self.number, self.bit)
        memory = bank.base + bank.stride * (self.number - bank.first) + 4 * (self.bit or 0)
        object.__setattr__(self, "bank", bank)
        object.__setattr__(self, "memory", memory)

    def __hash__(self) -> int:
        return self.memory

    def __str__(self) -> str:
        word = _spelled(self.area, self.number)
        return word if self.bit is None else f"{word}.{self.bit:02}"

    @property
    def default_type(self) -> DataType:
        """What the area holds. A tag or a status word may say otherwise."""
        return self.bank.type

    @property
    def is_bit(self) -> bool:
        """True for one bit of memory. A BOOL in S3, or on a universal channel, is a whole word instead."""
        return self.memory >= _BIT_BAND

    @property
    def location(self) -> tuple[int, int | None]:
        """The first byte's offset from MEMORY_START, and the bit (0-7) in it. Memory is little-endian."""
        if not self.is_bit:
            return self.memory - MEMORY_START, None
        byte, rest = divmod(self.memory - _BIT_BAND, 32)
        return _SRAM + byte - MEMORY_START, rest // 4

    def after(self, cells: int) -> "Address":
        """The address so many cells (or bits) further on in memory. ValueError if that leaves the bank."""
        if self.bit is None:
            number, bit = self.number + cells, None
        else:
            number, bit = divmod(16 * self.number + self.bit + cells, 16)
        if number > self.bank.last:
            raise ValueError(
                f"it runs past {_spelled(self.area, self.bank.last)}, where that bank of memory ends"
            )
        return Address(self.area, number, bit)


_ADDRESS = re.compile(r"([A-Z]\d{1,2}):(\d{1,9})(?:\.(\d{1,9}))?", re.ASCII)


@lru_cache(maxsize=16384)
def parse_address(text: str) -> Address:
    match = _ADDRESS.fullmatch(text.strip().upper())
    if not match:
        raise ValueError(f"{text!r} is not an address, such as W4:010 or Q0:000.01")
    area, number, bit = match.groups()
    return Address(area, int(number), None if bit is None else int(bit))


@lru_cache(maxsize=16384)
def address_at(memory: int) -> Address:
    """The inverse of Address.memory. ValueError where no cell starts."""
    for bank in BANKS:
        cell, rest = divmod(memory - bank.base, bank.stride)
        if 0 <= cell <= bank.last - bank.first and (rest % 4 if bank.dotted else rest) == 0:
            return Address(bank.area, bank.first + cell, rest // 4 if bank.dotted else None)
    raise ValueError(f"{memory} (0x{memory:08X}) is not the address of any cell")
