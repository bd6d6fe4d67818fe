"""The command port's address codes, and monitoring reads out of a unit's memory."""

import struct
from collections.abc import Callable
from functools import lru_cache
from operator import itemgetter

from compiler.model.addresses import Address

FIRMWARE = b"SIM-1.0.0".ljust(11, b"\0")

# The first code, the area, its first number, how many, and the codes to each (16 for words read by the bit).
# The codes of Y9:128 and up are also those of the upper flags, which get them here.
_RANGES = (
    *((0x000B + 0x100 * n, area, 0, 256, 1) for n, area in enumerate(("Q0", "I1", "F2", "S3", "W4", "P5"))),
    (0x060B, "T6", 0, 256, 1),
    (0x070B, "C7", 0, 256, 1),
    (0x080B, "Q0", 0, 256, 16),
    (0x180B, "I1", 0, 256, 16),
    (0x280B, "X8", 0, 256, 1),
    (0x290B, "Y9", 0, 128, 2),
    (0x2A0B, "F2", 256, 768, 1),
    (0x2D0B, "W4", 256, 768, 1),
)

Reader = Callable[[bytearray], bytes]


def address_of(code: int) -> Address:
    """ValueError for a code that names nothing."""
    for start, area, first, count, step in _RANGES:
        number, rest = divmod(code - start, step)
        if 0 <= number < count and (step == 16 or not rest):
            return Address(area, first + number, rest if step == 16 else None)
    raise ValueError(f"0x{code:04X} is no address code")


@lru_cache(maxsize=1024)
def reader_for(items: bytes) -> Reader | None:
    """What gives a request's values out of memory, or None if it asks for something that is not there."""
    offsets: list[int] = []
    bits: list[tuple[int, int]] = []  # the place in the reply, and the bit
    texts: list[int] = []
    for size, code in struct.iter_unpack("<BH", items):
        try:
            address = address_of(code)
        except ValueError:
            return None
        offset, bit = address.location
        if size == len(FIRMWARE) and address == Address("S3", 0):
            texts.append(len(offsets))
        elif size not in ((1, 2, 4) if bit is None else (1,)):
            return None
        if bit is not None:
            bits.append((len(offsets), bit))
        offsets += range(offset, offset + size)
    if len(offsets) > 255:
        return None
    pick = itemgetter(*offsets, 0)  # the extra one keeps a single byte in a tuple

    def read(memory: bytearray) -> bytes:
        values = bytearray(pick(memory))
        for place, number in bits:
            values[place] = values[place] >> number & 1
        for place in texts:
            values[place : place + len(FIRMWARE)] = FIRMWARE
        return bytes(values[:-1])

    return read
