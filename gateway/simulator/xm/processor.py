"""A unit's memory and the program that runs on it, in step with the wall clock whenever someone looks."""

import struct
import time
from datetime import datetime
from functools import lru_cache

from compiler.model.addresses import Address, DataType
from compiler.model.project import Project
from compiler.model.settings import Model, default_settings
from compiler.runtime import Machine
from gateway.simulator.xm.monitoring import FIRMWARE
from gateway.simulator.xm.pacing import ALLOWANCE

MODE, RESET_KIND, WATCHDOG, POWER_ON_STATUS = 5, 53, 79, 97
MODULE_ERRORS = (12, 13, 14)

_STATUS = Address("S3", 0).location[0]
_CLOCK = slice(_STATUS + 2 * 22, _STATUS + 2 * 28)
_PULSES = Address("S3", 59)
_ROW_BYTES = 68
_MODULE_VERSION = 100


@lru_cache
def _blank(model: Model) -> Project:
    return Project("", default_settings(model))


@lru_cache(maxsize=256)
def _clock_words(second: int, short_year: bool) -> bytes:
    year, month, day, *time_of_day = time.localtime(second)[:6]
    return struct.pack("<6H", *time_of_day, day, month, year % 100 if short_year else year)


class WallClock:
    """It has a battery, so it outlives every Processor."""

    offset = 0.0  # seconds ahead of this machine's local time

    def now(self) -> float:
        return time.time() + self.offset

    def set(self, local: datetime) -> None:
        self.offset = local.timestamp() - time.time()


class Processor:
    """Made anew at each boot, and for each program."""

    def __init__(self, model: Model, project: Project | None, clock: WallClock) -> None:
        self.project = project or _blank(model)
        self.machine = Machine(self.project)
        self.running = False
        self._clock = clock
        self._scanned = 0.0

        self.machine.memory[_STATUS : _STATUS + 8] = FIRMWARE[:4] + struct.pack("<f", 1.0)
        rows = len(self.project.rows)
        scan_ms = 1 + rows // 500
        words: dict[int, int] = {MODE: 0, 8: project is not None, 58: project is not None}
        words |= {4: scan_ms, 70: 1, 71: scan_ms + 1, 72: 1}
        words |= {65: model.spec.program_bytes // 1024, 66: -(-rows * _ROW_BYTES // 1024)}
        words |= {101 + slot: _MODULE_VERSION for slot in range(len(self.project.expansions))}
        for number, value in words.items():
            self.set_status(number, value)

    def status(self, number: int) -> int:
        return int(struct.unpack_from("<H", self.machine.memory, _STATUS + 2 * number)[0])

    def set_status(self, number: int, value: int) -> None:
        struct.pack_into("<H", self.machine.memory, _STATUS + 2 * number, value)

    def show_time(self, short_year: bool) -> None:
        if self.running:
            self.machine.read_bytes(_PULSES, 1)  # a scan keeps up only the pulses that its program reads
        self.machine.memory[_CLOCK] = _clock_words(int(self._clock.now()), short_year)

    def start(self) -> None:
        if not self.running:
            self.running, self._scanned = True, time.monotonic()
            self.set_status(MODE, 1)
            self._execute(1)

    def stop(self) -> None:
        self.catch_up()
        self.running = False
        self.set_status(MODE, 0)

    def catch_up(self) -> None:
        cycle = self.machine.cycle_ms / 1000
        if self.running and (due := int((time.monotonic() - self._scanned) / cycle)):
            self._scanned += due * cycle
            self._execute(due)

    def type_at(self, address: Address) -> DataType:
        return self.project.tag_at(address).type

    def _execute(self, cycles: int) -> None:
        machine = self.machine
        milliseconds, scans = cycles * machine.cycle_ms, machine.scans
        machine.clock = began = datetime.fromtimestamp(self._clock.now() - milliseconds / 1000)  # noqa: DTZ006
        if (allowed := ALLOWANCE.scans(machine.scan_cost)) > 2:
            machine.advance(milliseconds / 1000, max_scans=allowed)
        else:
            machine.scan(milliseconds)
        ALLOWANCE.spend((machine.scans - scans) * machine.scan_cost)
        if abs((machine.clock - began).total_seconds() * 1000 - milliseconds) > 1:  # the program has set it
            self._clock.set(machine.clock)
