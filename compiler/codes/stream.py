"""The two forms of a code file: one decimal value a line, or values packed little-endian."""

import re
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import xor

from compiler.model.addresses import Address, address_at
from compiler.model.diagnostics import CompileError, Diagnostic, Place, refusal

MAX_FILE_BYTES = 4 * 2**20
LINE_END = b"\r\n"

_VALUE = re.compile(rb"\d{1,20}(\.\d{1,9})?")


def as_lines(values: Sequence[int]) -> bytes:
    return b"%d\r\n" * len(values) % tuple(values)


def xor_of(values: Iterable[int]) -> int:
    return reduce(xor, values, 0)


def is_packed(data: bytes) -> bool:
    return data.startswith((b"$", b"#"))


def _crc_step(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


_CRC_TABLE = tuple(map(_crc_step, range(256)))


def crc16(data: bytes) -> int:
    """CRC-16/MODBUS."""
    crc, table = 0xFFFF, _CRC_TABLE
    for byte in data:
        crc = crc >> 8 ^ table[(crc ^ byte) & 0xFF]
    return crc


class Reader:
    """Takes a file's values in order. A width is in bytes, and bounds the value in the text form too."""

    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        self.data = data
        self.packed = is_packed(data)
        self.position = 0
        self.oddities: list[Diagnostic] = []
        if len(data) > MAX_FILE_BYTES:
            message = f"the file is larger than {MAX_FILE_BYTES >> 20} MiB, far more than fits a unit"
            raise refusal("source-too-large", message, Place(name))
        self.lines = [] if self.packed else data.splitlines()
        self._length = len(data) if self.packed else len(self.lines)

    @property
    def left(self) -> int:
        """Lines, or bytes of a packed file."""
        return self._length - self.position

    @property
    def place(self) -> Place:
        """Of the value that was taken last."""
        if self.packed:
            return Place(self.name, None, f"byte {self.position}")
        return Place(self.name, max(self.position, 1))

    def damaged(self, cause: str) -> CompileError:
        return refusal("bad-code", f"{cause}; compile the project again", self.place)

    def odd(self, what: str, place: Place | None = None) -> None:
        """Notes a known fault of the vendor's tool. Units run such files, so they are not refused."""
        message = f"{what}. The vendor's tool writes this, and the file goes out unchanged"
        self.oddities.append(Diagnostic("tool-fault", "warning", message, place or self.place))

    def _advance(self, steps: int) -> None:
        if steps > self.left:
            raise self.damaged("the file ends too early")
        self.position += steps

    def number_text(self) -> bytes:
        """The next line of the text form, which may have a fraction."""
        self._advance(1)
        line = self.lines[self.position - 1]
        if not _VALUE.fullmatch(line):
            raise self.damaged("this line is not an unsigned decimal number")
        return line

    def take(self, width: int = 4) -> int:
        if self.packed:
            self._advance(width)
            return int.from_bytes(self.data[self.position - width : self.position], "little")
        self._advance(1)
        line = self.lines[self.position - 1]
        if not line.isdigit() or len(line) > 20:
            raise self.damaged("this line is not an unsigned whole number")
        if (value := int(line)) >> 8 * width:
            raise self.damaged(f"{value} does not fit this field of {8 * width} bits")
        return value

    def several(self, count: int, width: int = 4) -> list[int]:
        return [self.take(width) for _ in range(count)]

    def peek(self) -> int:
        """The next value of the text form."""
        value = self.take(8)
        self.position -= 1
        return value

    def below(self, limit: int, what: str, width: int = 4) -> int:
        if (value := self.take(width)) >= limit:
            raise self.damaged(f"{what} cannot be {value}")
        return value

    def expect(self, wanted: int, what: str, width: int = 4) -> None:
        if (value := self.take(width)) != wanted:
            raise self.damaged(f"{what} should be {wanted}, not {value}")

    def marker(self, wanted: int) -> None:
        """Packed, a marker is its two characters, so its high byte comes first."""
        value = self.take(2 if self.packed else 4)
        if self.packed:
            value = (value & 0xFF) << 8 | value >> 8
        if value != wanted:
            raise self.damaged(f"the section marker {wanted} should be here, not {value}")

    def as_address(self, value: int) -> Address:
        try:
            return address_at(value)
        except ValueError as error:
            raise self.damaged(str(error)) from None

    def address(self) -> Address:
        return self.as_address(self.take())

    def optional_address(self) -> Address | None:
        return self.as_address(value) if (value := self.take()) else None

    def finish(self) -> None:
        if self.left:
            self.position += 1
            raise self.damaged("there is more after the end mark")
