"""The registers and records of the Modbus download profile (docs/design/modbus-download.md), without I/O."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

from compiler.codes.image import Image
from compiler.model.project import Dialect

SIGNATURE = b"XM-DLOAD"
VERSION = 1
STATUS_ADDRESS = 0xF000
STATUS_REGISTERS = 24
COMMAND_ADDRESS = 0xF020
FIRST_FILE_NUMBERS = (0x0100, 0x0200, 0x0300)
BYTES_PER_FILE_NUMBER = 20_000
MAX_FILE_BYTES = 256 * BYTES_PER_FILE_NUMBER
BYTES_PER_REQUEST = 240

FORMATS = {
    (Dialect.CURRENT, False): 0,
    (Dialect.SRS, False): 1,
    (Dialect.XMPS1000, False): 2,
    (Dialect.SRS, True): 3,
    (Dialect.XMPS1000, True): 4,
}

RESULTS = {
    1: "it does not know the command",
    2: "it cannot run this dialect",
    3: "a file is too large",
    4: "it has dropped the staged files; it may have restarted",
    5: "other files are staged; someone else may be downloading",
    6: "a staged file fails its CRC-32",
    7: "it is running; stop it first",
    8: "the files are not a valid program",
    9: "its storage failed",
}


class Command(IntEnum):
    BEGIN = 1
    SWITCH = 2


@dataclass(frozen=True, slots=True)
class Status:
    signature: bytes
    version: int
    formats: int
    largest_file: int
    result: int
    active_manifest: bytes


@dataclass(frozen=True, slots=True)
class Records:
    file_number: int
    record_number: int
    data: bytes


def parse_status(registers: Sequence[int]) -> Status:
    return Status(*struct.unpack(">8sHHI2xH4x24s", struct.pack(f">{STATUS_REGISTERS}H", *registers)))


def format_of(image: Image) -> int:
    return FORMATS[image.dialect, image.binary]


def manifest(image: Image) -> bytes:
    return b"".join(struct.pack(">II", len(data), zlib.crc32(data)) for data in image.files.values())


def command_registers(command: Command, image: Image) -> list[int]:
    return [command, format_of(image), *struct.unpack(">12H", manifest(image))]


def records(first_file_number: int, data: bytes) -> Iterator[Records]:
    """A file in pieces of one request each, none of which crosses a file number."""
    data += b"\0" * (len(data) % 2)
    for number, start in enumerate(range(0, len(data), BYTES_PER_FILE_NUMBER), first_file_number):
        part = data[start : start + BYTES_PER_FILE_NUMBER]
        for offset in range(0, len(part), BYTES_PER_REQUEST):
            yield Records(number, offset // 2, part[offset : offset + BYTES_PER_REQUEST])
