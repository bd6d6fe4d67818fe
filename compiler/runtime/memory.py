"""Values in the one little-endian byte array that backs every area."""

from typing import NamedTuple

from compiler.model.addresses import MEMORY_END, MEMORY_START, Address, DataType
from compiler.model.values import WORD_MASK

SIZE = MEMORY_END - MEMORY_START


def status_offset(number: int) -> int:
    return Address("S3", number).location[0]


INTEGER_OVERFLOW, REAL_OVERFLOW, ZERO_DIVISOR = map(status_offset, (16, 17, 78))


class Cell(NamedTuple):
    """Where a value lies: `size` bytes from `offset`, or one bit of that byte."""

    offset: int
    size: int
    bit: int | None = None

    @staticmethod
    def of(address: Address, data_type: DataType) -> "Cell":
        """A BOOL outside the bit areas takes a whole word."""
        offset, bit = address.location
        if bit is not None:
            return Cell(offset, 1, bit)
        return Cell(offset, 2 if data_type in (DataType.BOOL, DataType.STRING) else data_type.size)

    @property
    def offsets(self) -> range:
        return range(self.offset, self.offset + self.size)

    def get(self, memory: bytearray) -> int:
        if self.bit is not None:
            return memory[self.offset] >> self.bit & 1
        return int.from_bytes(memory[self.offset : self.offset + self.size], "little")

    def put(self, memory: bytearray, word: int) -> None:
        if self.bit is None:
            data = (word & WORD_MASK).to_bytes(4, "little")
            memory[self.offset : self.offset + self.size] = data[: self.size]
        elif word:
            memory[self.offset] |= 1 << self.bit
        else:
            memory[self.offset] &= ~(1 << self.bit)
