"""A unit's memory and the program that runs on it, in step with the wall clock whenever someone looks."""

import struct
import time
from functools import lru_cache

from compiler.model.addresses import Address, DataType
from compiler.model.project import Project
from compiler.model.settings import Model, default_settings
from compiler.model.tags import bare_tag
from compiler.model.values import Value
from compiler.runtime import Machine
from gateway.simulator.xm.monitoring import FIRMWARE
from gateway.simulator.xm.pacing import ALLOWANCE

MODE, PROGRAM_PRESENT, RESET_KIND, WATCHDOG, POWER_ON_STATUS = 5, 8, 53, 79, 97
MODULE_ERRORS = (12, 13, 14)

_STATUS = Address("S3", 0).location[0]
_CLOCK = slice(_STATUS + 2 * 22, _STATUS + 2 * 28)
_PROGRAM_KB, _ROW_BYTES = 255, 68
_ABSENT_MODULE, _MODULE_VERSION = 0xFFFF, 100


@lru_cache
def _blank(model: Model) -> Project:
    return Project("", default_settings(model))


@lru_cache(maxsize=256)
def _clock_words(second: int, short_year: bool) -> bytes:
    year, month, day, *time_of_day = time.localtime(second)[:6]
    return struct.pack("<6H", *time_of_day, day, month, year % 100 if short_year else year)


class Processor:
    """Made anew at each boot, and for each program."""

    def __init__(self, model: Model, project: Project | None) -> None:
        self.project = project or _blank(model)
        self.machine = Machine(self.project)
        self.running = False
        self._scanned = 0.0
        self._cycle = max(self.project.task.cycle_ms, 5) / 1000
        self._rows = len(self.project.rows)

        self.machine.memory[_STATUS : _STATUS + 8] = FIRMWARE[:4] + struct.pack("<f", 1.0)
        fitted, scan_ms = len(self.project.expansions), 1 + self._rows // 500
        words = {
            **{4: scan_ms, PROGRAM_PRESENT: project is not None, 35: self._rows, 54: 1, 56: 1},
            **{65: _PROGRAM_KB, 66: -(-self._rows * _ROW_BYTES // 1024), 70: 1, 71: scan_ms + 1, 72: 1},
            **{101 + n: _MODULE_VERSION if n < fitted else _ABSENT_MODULE for n in range(5)},
        }
        for number, value in words.items():
            self.set_status(number, value)

    def status(self, number: int) -> int:
        return int.from_bytes(self.machine.memory[_STATUS + 2 * number :][:2], "little")

    def set_status(self, number: int, value: int) -> None:
        struct.pack_into("<H", self.machine.memory, _STATUS + 2 * number, value & 0xFFFF)

    def show_clock(self, offset: float, short_year: bool) -> None:
        self.machine.memory[_CLOCK] = _clock_words(int(time.time() + offset), short_year)

    def start(self) -> None:
        if not self.running:
            self.running, self._scanned = True, time.monotonic()
            self.set_status(MODE, 1)
            self.machine.scan()

    def stop(self) -> None:
        self.catch_up()
        self.running = False
        self.set_status(MODE, 0)

    def catch_up(self) -> None:
        if not self.running or not (due := int((time.monotonic() - self._scanned) / self._cycle)):
            return
        self._scanned += due * self._cycle
        scans = ALLOWANCE.scans(due, self._rows)
        for turn in range(scans):
            if left_out := due * (turn + 1) // scans - due * turn // scans - 1:
                self.machine.skip(left_out * self._cycle)
            self.machine.scan()

    def type_at(self, address: Address) -> DataType:
        return (bare_tag(address) if address.area == "S3" else self.project.tag_at(address)).type

    def read(self, address: Address, kind: DataType | None = None) -> Value:
        return self.machine.read(address, kind or self.type_at(address))
