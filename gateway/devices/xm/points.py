"""Addresses and values as monitoring and force frames carry them."""

import math
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from compiler.model.addresses import Address, DataType, parse_address, parse_type
from compiler.model.status import STATUS_WORDS
from compiler.model.values import from_word, parse_number, to_word
from gateway.devices.protocols import Point, Result, Scalar, Unreadable
from gateway.devices.xm import frames
from gateway.errors import Invalid

MAX_FORCES_PER_FRAME = 10

# Area, first and last number, the code of the first, and the step.
_CODES = (
    ("Q0", 0, 255, 0x000B, 1),
    ("I1", 0, 255, 0x010B, 1),
    ("F2", 0, 255, 0x020B, 1),
    ("S3", 0, 255, 0x030B, 1),
    ("W4", 0, 255, 0x040B, 1),
    ("P5", 0, 255, 0x050B, 1),
    ("T6", 0, 255, 0x060B, 1),
    ("C7", 0, 255, 0x070B, 1),
    ("X8", 0, 255, 0x280B, 1),
    ("Y9", 0, 127, 0x290B, 2),  # from 128 on, its codes would be those of F2:256
    ("F2", 256, 1023, 0x2A0B, 1),
    ("W4", 256, 1023, 0x2D0B, 1),
)
_BIT_CODES = {"Q0": 0x080B, "I1": 0x180B}
_RUN_AND_RESET_WORDS = range(49, 53)


@dataclass(frozen=True, slots=True)
class Item:
    """One value in a frame."""

    address: Address
    type: DataType

    @property
    def head(self) -> bytes:
        """Its size and its address code."""
        return struct.pack("<BH", self.type.size, _code(self.address))

    def decode(self, raw: bytes) -> Result:
        if self.type is DataType.STRING:
            return bytes(byte for byte in raw if 0x20 <= byte < 0x7F).decode().strip()
        value = from_word(int.from_bytes(raw, "little"), self.type)
        return value if math.isfinite(value) else Unreadable(f"{self.address} holds no finite number")


def _code(address: Address) -> int:
    if address.bit is not None:
        return _BIT_CODES[address.area] + 16 * address.number + address.bit
    for area, first, last, code, step in _CODES:
        if area == address.area and first <= address.number <= last:
            return code + step * (address.number - first)
    raise ValueError(f"{address} has no monitoring code. Use the address that the logic gives the tag")


def status_item(number: int) -> Item:
    return Item(STATUS_WORDS[number].address, STATUS_WORDS[number].type)


def item_at(address_text: str, type_text: str | None = None) -> Item:
    """Check an address and settle its type. Raises Invalid."""
    try:
        address = parse_address(address_text)
        _code(address)
        word = STATUS_WORDS.get(address.number) if address.area == "S3" else None
        usual = word.type if word else address.default_type
        if not type_text or type_text.upper() == usual:
            return Item(address, usual)
        return Item(address, _fitting(address, parse_type(type_text)))
    except ValueError as error:
        raise Invalid(str(error)) from None


def _fitting(address: Address, kind: DataType) -> DataType:
    if address.is_bit or (address.default_type is DataType.REAL and kind.size != 4):
        raise ValueError(f"{address} holds a {address.default_type}, not a {kind}")
    if kind.size > address.bank.stride and address.number == address.bank.last:
        raise ValueError(f"a {kind} takes two words, and {address} is the last of its bank of memory")
    return kind


def force_requests(values: Mapping[Point, Scalar]) -> list[frames.Request[bool]]:
    """Every value is checked before any frame exists, so a bad one forces nothing."""
    return _in_frames([_forced(item_at(point.address, point.type), value) for point, value in values.items()])


def unforce_requests(points: Iterable[Point]) -> list[frames.Request[bool]]:
    items = [item_at(point.address, point.type) for point in points]
    return _in_frames([item.head + bytes(item.type.size) for item in items], release=True)


def _forced(item: Item, value: Scalar) -> bytes:
    address = item.address
    if address.area == "Y9":
        # The vendor's sources disagree on its codes, so the value might land in another slot.
        raise Invalid(f"{address} cannot be forced. Use the address that the logic gives the tag")
    if address.area == "S3":
        if address.number in _RUN_AND_RESET_WORDS:
            raise Invalid(f"{address} starts, stops or resets the unit. Use run, stop or reset")
        word = STATUS_WORDS.get(address.number)
        if word is None or not word.writable or item.type is not word.type:
            raise Invalid(f"{address} cannot be forced as a {item.type}: it is no such writable status word")
    try:
        whole = item.type is not DataType.REAL
        bits = to_word(parse_number(value, whole=whole) if isinstance(value, str) else value, item.type)
    except ValueError as error:
        raise Invalid(f"{address}: {error}") from None
    return item.head + bits.to_bytes(4, "little")[: item.type.size]


def _in_frames(items: list[bytes], *, release: bool = False) -> list[frames.Request[bool]]:
    return [
        frames.force(b"".join(items[at : at + MAX_FORCES_PER_FRAME]), release=release)
        for at in range(0, len(items), MAX_FORCES_PER_FRAME)
    ]
