"""What generated code calls for sums that take more than one expression. Numbers behave as in C."""

import math
from collections.abc import Callable
from struct import Struct

from compiler.runtime.memory import INTEGER_OVERFLOW, REAL_OVERFLOW

_REAL = Struct("<f")


def real_of(word: int) -> float:
    return float(_REAL.unpack(word.to_bytes(4, "little"))[0])


def single(value: float) -> float:
    """Rounded to 32 bits, as every step of the unit's own arithmetic is."""
    try:
        return float(_REAL.unpack(_REAL.pack(value))[0])
    except OverflowError:
        return math.copysign(math.inf, value)


def put_real(memory: bytearray, offset: int, value: float) -> None:
    if not -3.4e38 < value < 3.4e38:
        value = single(value)
        memory[REAL_OVERFLOW] |= not math.isfinite(value)
    _REAL.pack_into(memory, offset, value)


def truncated(memory: bytearray, value: float) -> int:
    if math.isfinite(value):
        return int(value)
    memory[INTEGER_OVERFLOW] = 1
    return 0


def quotient(dividend: int, divisor: int) -> int:
    whole = abs(dividend) // abs(divisor)
    return whole if (dividend < 0) == (divisor < 0) else -whole


def remainder(dividend: int, divisor: int) -> int:
    return dividend - divisor * quotient(dividend, divisor)


def exponential(power: float) -> float:
    try:
        return math.exp(power)
    except OverflowError:
        return math.inf


def rotated_left(value: int, count: int, width: int) -> int:
    count %= width
    return (value << count | value >> width - count) & (1 << width) - 1


def swapped(word: int, order: tuple[int, ...]) -> int:
    """Byte 0 is the most significant."""
    data = word.to_bytes(4, "big")
    return int.from_bytes(bytes(data[index] for index in order), "big")


def packed(memory: bytearray, offset: int, bit: int) -> int:
    return int.from_bytes(memory[offset : offset + 3], "little") >> bit & 0xFFFF


def unpack(memory: bytearray, offset: int, bit: int, word: int) -> None:
    around = int.from_bytes(memory[offset : offset + 3], "little") & ~(0xFFFF << bit)
    memory[offset : offset + 3] = (around | word << bit).to_bytes(3, "little")


_FORMATS = {"WORD": "<H", "INT": "<h", "DWORD": "<I", "UDINT": "<I", "DINT": "<i", "REAL": "<f"}
_FUNCTIONS: tuple[Callable[..., object], ...] = (
    *(real_of, single, put_real, truncated, quotient, remainder, exponential),
    *(rotated_left, swapped, packed, unpack, min, max),
)

# All that generated code can name.
NAMES: dict[str, object] = {
    "__builtins__": {},
    **{function.__name__: function for function in _FUNCTIONS},
    **{f"get_{name}": Struct(form).unpack_from for name, form in _FORMATS.items()},
    "put_2": Struct("<H").pack_into,
    "put_4": Struct("<I").pack_into,
}
