"""A unit without its sockets: what it holds, whether it runs, and what survives which kind of restart."""

import asyncio
import math
from collections.abc import Callable, Mapping

from compiler.model.addresses import Address, DataType
from compiler.model.settings import NO_ADDRESS, Model, Network
from compiler.model.values import Value
from gateway.simulator.xm.frames import CCODE, PROGRAM_FILES
from gateway.simulator.xm.history import Cause, Entry, History, Kind, digests
from gateway.simulator.xm.processor import (
    MODULE_ERRORS,
    POWER_ON_STATUS,
    RESET_KIND,
    WATCHDOG,
    Processor,
    WallClock,
)
from gateway.simulator.xm.program import Program, network_in, program_of
from gateway.simulator.xm.quirks import Quirks, StartMode

RESETS = ("warm", "cold", "origin")  # in the order of their numbers in S3:053

_SKIPPED, _CRC_MISMATCH = 1, 2
_OLD_MODULE_OK = 10
# Overflow, zero and watchdog flags tell of the program. Other status words tell of the hardware.
_PROGRAM_FLAGS = (16, 17, 78, WATCHDOG)

Typed = tuple[Value, DataType]


class Controller:
    def __init__(self, model: Model, network: Network, quirks: Quirks) -> None:
        self.model = model
        self.network = network
        self.quirks = quirks
        self.history = History()
        self.power_cuts = 0
        self.clock = WallClock()
        self.reached_at = network.address  # the network leads to the unit only while this is its address
        # Told that all RAM is lost, and whether replies on their way still leave.
        self.on_down: Callable[[bool], None] = lambda orderly: None
        self.on_readdressed: Callable[[], None] = lambda: None
        self._powered = True
        self._comeback: asyncio.TimerHandle | None = None
        self.wipe()

    def wipe(self) -> None:
        """Become a unit out of its box, with only its network values set."""
        self.cancel_timers()
        self.files: dict[str, bytes] = {}
        self.archive: bytes | None = None
        self.program: Program | None = None
        self.forces: dict[Address, Typed] = {}
        self._surroundings: dict[Address, Typed] = {}  # inputs and hardware status, which no restart changes
        self._digests: Mapping[str, str] = {}
        self._wholes: list[Mapping[str, str]] = []
        self._retained: dict[Address, int] = {}
        self._processor: Processor | None = None
        self._last_reset = 0
        self._resumes = False  # whether it runs once it is back
        self._powered = True

    @property
    def answering(self) -> bool:
        return self._powered and self.network.address == self.reached_at

    @property
    def running(self) -> bool:
        return self._processor is not None and self._processor.running

    @property
    def mixed(self) -> bool:
        return bool(self.files) and self._digests not in self._wholes

    @property
    def processor(self) -> Processor:
        """The memory as it is at this moment."""
        processor = self._processor or self._load()
        processor.catch_up()
        processor.show_time(self.quirks.two_digit_year)
        return processor

    def run(self, cause: Cause) -> None:
        self._record("start", cause)
        if self._powered and self.program and not self._refuses_mixed:
            self.processor.start()

    def stop(self, cause: Cause) -> None:
        self._record("stop", cause)
        self._resumes = False
        if self._processor:
            self._processor.stop()

    def trip_watchdog(self) -> None:
        self.processor.set_status(WATCHDOG, 1)
        self.stop("itself")

    def write(self, address: Address, value: Value, kind: DataType) -> None:
        self.processor.machine.write(address, value, kind)
        if address.area == "I1" or (address.area == "S3" and address.number not in _PROGRAM_FLAGS):
            self._surroundings.pop(address, None)  # a word and its bits overlap, so the order matters
            self._surroundings[address] = value, kind

    def note_write(self, detail: str) -> None:
        self._record("write", "command", detail)

    def force(self, address: Address, value: Value, kind: DataType) -> None:
        if self.quirks.forces_hold:
            self.processor.machine.force(address, value, kind)
            self.forces[address] = value, kind
        else:
            self.processor.machine.write(address, value, kind)

    def unforce(self, address: Address) -> None:
        if self.forces.pop(address, None):
            self.processor.machine.unforce(address)

    def install(self, files: Mapping[str, bytes], cause: Cause) -> None:
        """Store files, which take effect at once: a unit that is running goes on with whatever it now has."""
        was_running = self.running
        self._unload()
        self.files.update(files)
        self._digests = digests(self.files)
        if len(files) == len(PROGRAM_FILES) and self._digests not in self._wholes:
            self._wholes.append(self._digests)
        self.program = program_of(self.files, self.model)
        if not self.quirks.download_keeps_retained:
            self._retained = {}
        if not self.quirks.download_keeps_forces:
            self.forces = {}
        if not self.quirks.download_keeps_archive:
            self.archive = None
        self._record("file", cause, ", ".join(files))
        if was_running and self.program:
            self.processor.start()
        if self.quirks.address_applies == "confirm":
            self._take_address()

    def finish_download(self, mode: StartMode | None = None) -> None:
        quirks = self.quirks

        def restart() -> None:
            if quirks.address_applies != "power_on":
                self._take_address()
            if quirks.restarts_after_download:
                forces, resumes = self.forces, self._resumes_in(mode or quirks.mode_after_download)
                self._go_down(quirks.restart_seconds, resumes, takes_address=False)
                self.forces = forces

        if quirks.restarts_after_download and quirks.restart_delay_seconds:
            self.cancel_timers()
            self._comeback = asyncio.get_running_loop().call_later(quirks.restart_delay_seconds, restart)
        else:
            restart()

    def hand_download(self, files: Mapping[str, bytes], run: bool) -> None:
        """A technician's whole visit. They see to it that the unit can still be reached afterwards."""
        self.cancel_timers()
        self.stop("person")
        self.on_down(False)
        self._powered = True
        if network := self._wanted_network(files[CCODE]):
            self.network = network
        self.reached_at = self.network.address
        self.install(files, "person")
        if run:
            self.run("person")

    def restart(self) -> None:
        self._go_down(self.quirks.restart_seconds, self._resumes_in(self.quirks.mode_after_reset))

    def reset(self, kind: str) -> None:
        self.restart()
        self._last_reset = RESETS.index(kind)
        if kind == "origin" or (kind == "cold" and not self.quirks.cold_reset_keeps_retained):
            self._retained = {}
        if kind == "origin":
            self.files, self._digests, self.program, self._resumes = {}, {}, None, False
            if not self.quirks.origin_reset_keeps_archive:
                self.archive = None
        self._record("reset", "command", kind)

    def power_cut(self, seconds: float) -> None:
        self.power_cuts += 1
        self._go_down(seconds, self._resumes_in(self.quirks.mode_after_power_cut), orderly=False)

    def power_on(self, takes_address: bool = True) -> None:
        if self._powered:
            return
        self.cancel_timers()
        self._powered = True
        resumes, self._resumes = self._resumes, False
        self._record("power_on", "itself")
        if takes_address:
            self._take_address()
        if resumes and self.program:
            self.run("itself")

    def cancel_timers(self) -> None:
        if self._comeback:
            self._comeback.cancel()
            self._comeback = None

    @property
    def _refuses_mixed(self) -> bool:
        return self.quirks.detects_mixed_program and self.mixed

    def _resumes_in(self, mode: StartMode) -> bool:
        return mode == "run" or (mode == "former" and (self.running or self._resumes))

    def _go_down(
        self, seconds: float, resumes: bool, *, orderly: bool = True, takes_address: bool = True
    ) -> None:
        self.cancel_timers()
        self._unload()
        self.forces, self._powered, self._resumes = {}, False, resumes
        self._record("power_off", "itself")
        self.on_down(orderly)
        if math.isfinite(seconds):
            self._comeback = asyncio.get_running_loop().call_later(seconds, self.power_on, takes_address)

    def _unload(self) -> None:
        if self._processor and self.program:
            self._processor.catch_up()
            self._retained |= self._processor.machine.retained()
        self._processor = None

    def _load(self) -> Processor:
        project = self.program.project if self.program else None
        self._processor = processor = Processor(self.model, project, self.clock)
        tags = project.tags if project and self.quirks.initial_values_win else ()
        reset = {tag.slot for tag in tags if tag.initial is not None}
        processor.machine.restore_retained(
            {slot: bits for slot, bits in self._retained.items() if slot not in reset}
        )
        processor.set_status(RESET_KIND, self._last_reset)
        if self.files and not self.program:
            processor.set_status(POWER_ON_STATUS, _SKIPPED)
        elif self._refuses_mixed:
            processor.set_status(POWER_ON_STATUS, _CRC_MISMATCH)
        for number in MODULE_ERRORS if self.quirks.old_module_codes else ():
            processor.set_status(number, _OLD_MODULE_OK)
        for address, (value, kind) in self._surroundings.items():
            processor.machine.write(address, value, kind)
        for address, (value, kind) in self.forces.items():
            processor.machine.force(address, value, kind)
        return processor

    def _wanted_network(self, ccode: bytes) -> Network | None:
        wanted, now = network_in(ccode), self.network
        if wanted and wanted.dhcp:  # the server leases it the address that it had
            return Network(now.address, now.mask, now.router, dhcp=True)
        return None if wanted and wanted.address == NO_ADDRESS and self.quirks.zero_address_keeps else wanted

    def _take_address(self) -> None:
        if self.files.get(CCODE) and (network := self._wanted_network(self.files[CCODE])):
            moved, self.network = network.address != self.network.address, network
            if moved:
                self.on_readdressed()

    def _record(self, kind: Kind, cause: Cause, detail: str = "") -> None:
        self.history.append(Entry(kind, cause, self._digests, self.mixed, detail))
