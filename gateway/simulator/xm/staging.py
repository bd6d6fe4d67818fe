"""The unit's side of the Modbus download profile: status registers, commands and the staging area."""

import struct
import zlib
from collections.abc import Callable
from enum import IntEnum

from gateway.simulator.modbus.server import DEVICE_FAILURE, ILLEGAL_ADDRESS, ILLEGAL_VALUE, ExceptionReply
from gateway.simulator.xm.controller import Controller
from gateway.simulator.xm.frames import PROGRAM_FILES
from gateway.simulator.xm.program import FORMATS, program_of

STATUS_START, COMMAND_START = 0xF000, 0xF020
COMMAND_STEPS = {1: "begin", 2: "switch", 3: "abort"}
LARGEST_FILE = 1_000_000

_COMMAND = struct.Struct(">HHBHH6I")  # start, registers, bytes, command, format, manifest
_SUB_REQUEST = struct.Struct(">BBHHH")  # bytes that follow, reference type, file, record, records
_NO_FORMAT = 0xFFFF
_RECORDS_PER_FILE = 10_000
_MAX_RECORDS = 120

Damage = Callable[[bytes], bytes]


class Result(IntEnum):
    DONE = 0
    UNKNOWN_COMMAND = 1
    UNSUPPORTED_FORMAT = 2
    TOO_LARGE = 3
    NOT_STAGING = 4
    OTHER_MANIFEST = 5
    BAD_CRC = 6
    RUNNING = 7
    NOT_A_PROGRAM = 8


def _manifest(files: list[bytes]) -> list[int]:
    return [figure for data in files for figure in (len(data), zlib.crc32(data))]


class Staging:
    """Each method takes a request's bytes after the function code, and gives the reply's."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.forget()

    def forget(self) -> None:
        self._result = Result.DONE
        self._begun: tuple[int, list[int]] | None = None  # format and manifest
        self._areas: list[bytearray] = []

    def read_status(self, request: bytes) -> bytes:
        start, count = struct.unpack(">HH", request)
        if not 1 <= count <= 125:
            raise ExceptionReply(ILLEGAL_VALUE)
        controller = self._controller
        program = controller.program
        active = [controller.files.get(name, b"") if program else b"" for name in PROGRAM_FILES]
        registers = struct.pack(
            ">8sHHIHHHH6I",
            *(b"XM-DLOAD", 1, 2 ** len(FORMATS) - 1, LARGEST_FILE, self._begun is not None, self._result),
            *(program.format if program else _NO_FORMAT, 0, *_manifest(active)),
        )
        data = registers[2 * (start - STATUS_START) :][: 2 * count]
        if len(data) != 2 * count:
            raise ExceptionReply(ILLEGAL_ADDRESS)
        return bytes((len(data),)) + data

    def command(self, request: bytes) -> bytes:
        start, count, size = struct.unpack_from(">HHB", request)
        if size != 2 * count or len(request) != 5 + size:
            raise ExceptionReply(ILLEGAL_VALUE)
        if start != COMMAND_START or len(request) != _COMMAND.size:
            raise ExceptionReply(ILLEGAL_ADDRESS)
        command, form, *manifest = _COMMAND.unpack(request)[3:]
        match COMMAND_STEPS.get(command):
            case "begin":
                self._result = self._begin(form, manifest)
            case "switch":
                self._result = self._switch(form, manifest)
            case "abort":
                self.forget()
            case _:
                self._result = Result.UNKNOWN_COMMAND
        if self._result:
            raise ExceptionReply(DEVICE_FAILURE)
        return request[:4]

    def write(self, request: bytes, damage: Damage) -> bytes:
        area, span = self._locate(request, with_data=True)
        area[span] = damage(request[_SUB_REQUEST.size :])
        return request

    def read(self, request: bytes, damage: Damage) -> bytes:
        area, span = self._locate(request, with_data=False)
        data = damage(bytes(area[span]))
        return bytes((len(data) + 2, len(data) + 1, 6)) + data

    def _locate(self, request: bytes, *, with_data: bool) -> tuple[bytearray, slice]:
        size, reference, file, record, count = _SUB_REQUEST.unpack_from(request)
        whole = _SUB_REQUEST.size + 2 * count * with_data
        if not 1 <= count <= _MAX_RECORDS or not size + 1 == len(request) == whole:
            raise ExceptionReply(ILLEGAL_VALUE)
        if self._begun is None:
            raise ExceptionReply(DEVICE_FAILURE)
        index, part = divmod(file - 0x100, 0x100)
        if reference != 6 or not 0 <= index < len(self._areas) or record + count > _RECORDS_PER_FILE:
            raise ExceptionReply(ILLEGAL_ADDRESS)
        start = 2 * (part * _RECORDS_PER_FILE + record)
        if start + 2 * count > len(self._areas[index]):
            raise ExceptionReply(ILLEGAL_ADDRESS)
        return self._areas[index], slice(start, start + 2 * count)

    def _begin(self, form: int, manifest: list[int]) -> Result:
        if form >= len(FORMATS):
            return Result.UNSUPPORTED_FORMAT
        if max(manifest[::2]) > LARGEST_FILE:
            return Result.TOO_LARGE
        self._begun = form, manifest
        self._areas = [bytearray(length + length % 2) for length in manifest[::2]]
        return Result.DONE

    def _switch(self, form: int, manifest: list[int]) -> Result:
        if self._begun is None:
            return Result.NOT_STAGING
        if self._begun != (form, manifest):
            return Result.OTHER_MANIFEST
        staged = [bytes(area[:length]) for area, length in zip(self._areas, manifest[::2], strict=True)]
        if _manifest(staged) != manifest:
            return Result.BAD_CRC
        controller = self._controller
        if controller.running:
            return Result.RUNNING
        files = dict(zip(PROGRAM_FILES, staged, strict=True))
        program = program_of(files, controller.model)
        if program is None or program.format != form:
            return Result.NOT_A_PROGRAM
        controller.install(files, "command")
        self.forget()
        controller.finish_download("stopped")
        return Result.DONE
