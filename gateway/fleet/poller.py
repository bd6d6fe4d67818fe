"""One task for each unit, so that no unit's silence delays another."""

import asyncio
import math
from bisect import bisect_left
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from random import Random
from zoneinfo import ZoneInfo

import structlog

from gateway.backoff import Backoff
from gateway.devices.protocols import Mode, Reading, Severity, Unreachable
from gateway.errors import GatewayError
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.parameters.live import LiveValues
from gateway.fleet.programs import Programs, forget_check
from gateway.fleet.unit import Unit
from gateway.tasks import Tasks

log = structlog.get_logger()

# Polls start on a grid. Those of one slot share a wake-up, which costs more than a poll does.
# A large fleet gets further slots in between, or the last poll of each would be late.
_SLOT, _FINE_SLOT, _LARGE_FLEET = 0.05, 0.025, 1000
_GOLDEN = 0.6180339887  # spreads any number of ids evenly over an interval
_FIRST_POLL_WITHIN = 5.0
# A first contact costs ten polls. Thousands at once would make sound units time out, and those would
# add to the crowd. So while polls start this late, only a share of the first contacts is made.
_BEHIND, _SHARE_WHILE_BEHIND = 0.05, 0.05
_STALLED_AFTER = 120.0


class Histogram:
    BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0)

    def __init__(self) -> None:
        self.counts = [0] * (len(self.BOUNDS) + 1)  # not cumulative; the last is for all beyond
        self.sum = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(self.BOUNDS, seconds)] += 1
        self.sum += seconds


class _Polling:
    """What the poller remembers of a unit between polls."""

    __slots__ = ("backoff", "clock", "connections", "due", "stop_failed", "stranded", "task")

    def __init__(self, due: float, random: Random) -> None:
        self.due = due
        self.backoff = Backoff(jitter=random.uniform)
        self.connections = -1
        self.stop_failed = False  # it is stranded, and people have been told that it may be running
        self.stranded: str | None = None
        self.clock: datetime | None = None
        self.task: asyncio.Task[None] | None = None


def forget_readings(unit: Unit, why: str | None = None) -> None:
    """It is no longer polled, or is about to be polled anew. An outage stays on record."""
    since = unit.offline_since or unit.was_offline_since
    unit.was_offline_since = since if unit.config.enabled else None
    unit.reading, unit.offline_since, unit.error = None, None, why
    forget_check(unit)


def recall(unit: Unit, read_at: datetime | None, offline_since: datetime | None) -> None:
    """What an earlier start, or another gateway, last saw of it."""
    unit.read_at, unit.was_offline_since = read_at or unit.read_at, offline_since


def note_clock(unit: Unit, offset: float | None) -> None:
    unit.clock_offset = offset


def take_longest_scan(unit: Unit) -> float:
    """Of the polls since the last call."""
    longest, unit.longest_scan = unit.longest_scan, 0.0
    return max(longest, (unit.reading and unit.reading.scan_time) or 0.0)


class Poller:
    def __init__(self, context: Context, programs: Programs) -> None:
        self.latency = Histogram()  # of the polls that succeeded
        self.lateness = Histogram()  # from a poll's time to its start
        self.errors: Counter[str] = Counter()  # by the kind of error
        self._context = context
        self._clock = context.clock
        self._programs = programs
        self.live = LiveValues(context, programs)
        self._polled: dict[int, _Polling] = {}
        self._tasks = Tasks()
        self._random = Random(0)  # it only spreads the load, and a fixed seed lets a run be replayed

    def alive(self) -> bool:
        """False once every unit's poll is long overdue."""
        overdue = self._clock.monotonic() - _STALLED_AFTER
        return not self._polled or any(polling.due > overdue for polling in self._polled.values())

    def interval_of(self, unit: Unit) -> float:
        interval = unit.config.poll_interval or self._context.settings.poll.interval
        return min(interval, unit.sampler.interval or interval) if unit.sampler else interval

    def start(self, unit: Unit) -> None:
        self.stop(unit)
        spread = min(self.interval_of(unit), _FIRST_POLL_WITHIN)
        first = self._clock.monotonic() + unit.id * _GOLDEN % 1 * spread
        slot = _SLOT if len(self._polled) < _LARGE_FLEET else _FINE_SLOT
        polling = self._polled[unit.id] = _Polling(math.ceil(first / slot) * slot, self._random)
        polling.task = self._tasks.start(self._keep_polling(unit, polling))

    def stop(self, unit: Unit) -> None:
        if (polling := self._polled.pop(unit.id, None)) and polling.task:
            polling.task.cancel()

    async def close(self) -> None:
        self._polled.clear()
        await self._tasks.cancel()

    async def _keep_polling(self, unit: Unit, polling: _Polling) -> None:
        clock = self._clock
        while self._polled.get(unit.id) is polling:
            await clock.sleep(polling.due - clock.monotonic())
            wait = interval = self.interval_of(unit)
            late = max(0.0, clock.monotonic() - polling.due)
            can_wait = late > _BEHIND and not unit.online and not unit.program.stranded
            if can_wait and self._random.random() > _SHARE_WHILE_BEHIND:
                wait = interval = min(interval, _FIRST_POLL_WITHIN)
            elif not unit.activity:
                self.lateness.add(late)
                async with unit.lock:
                    try:
                        await self.poll(unit)
                    except Exception as error:
                        wait = self._failed(unit, polling, error, interval)
            # Whole intervals keep the unit in its slot. Polls that were missed are not made up.
            behind = clock.monotonic() - polling.due
            polling.due += interval * max(round(wait / interval), math.floor(behind / interval) + 1)

    async def poll(self, unit: Unit) -> Reading:
        """Poll a unit whose lock the caller holds, and tell the outputs what changed."""
        clock, client = self._clock, unit.client
        driver = unit.driver or unit.require_driver()
        polling = self._polled.get(unit.id) or _Polling(0, self._random)
        started = clock.monotonic()
        checking = client is not None and started >= unit.check_due
        if checking:
            await self._programs.load_project(unit)
        sampler = None if unit.activity else unit.sampler
        try:
            reading = await driver.poll(sampler.due(started) if sampler else ())
        except GatewayError as error:
            # Half a program may serve no Modbus, and run all the same.
            if unit.program.stranded and not (driver is client and isinstance(error, Unreachable)):
                await self._keep_stopped(unit, polling, Reading(), answered=False)
            raise
        unit.latency = clock.monotonic() - started
        self.latency.add(unit.latency)
        now, before, state = clock.now(), unit.reading, unit.program_state
        if client is not None and not unit.activity:
            new_contact = before is None or client.connections != polling.connections
            polling.connections = client.connections
            if unit.program.stranded != polling.stranded:
                checking, polling.stranded, polling.stop_failed = True, unit.program.stranded, False
            if unit.program.stranded:
                await self._keep_stopped(unit, polling, reading, answered=True)
            elif unit.program.left_stopped and reading.mode is Mode.RUN:
                self._programs.seen_running(unit)
            if checking or new_contact or (before and before.program_present != reading.program_present):
                # A unit that answers its polls is online, even if its program cannot be checked.
                with suppress(GatewayError):
                    await self._programs.check(unit, reading)
                    await self.live.read(unit, unit.project, reading.mode)
        unit.reading, unit.read_at = reading, now
        if reading.scan_time and reading.scan_time > unit.longest_scan:
            unit.longest_scan = reading.scan_time
        if reading.clock is None:
            unit.clock_offset = polling.clock = None
        elif reading.clock is not polling.clock:
            polling.clock = reading.clock
            zone = ZoneInfo(unit.config.zone or self._context.settings.zone)
            unit.clock_offset = round(
                (reading.clock - now.astimezone(zone).replace(tzinfo=None)).total_seconds()
            )
        polling.backoff.failures = 0
        if before is None or before.mode is not reading.mode or before.faults != reading.faults:
            self._changed(unit, before, reading)
        elif state is not unit.program_state:
            unit.changed()
        if sampler:
            sampler.take(reading, now)
        return reading

    def publish(self, unit: Unit, reading: Reading) -> None:
        """Pass on a reading that a deployment took."""
        before, unit.reading, unit.read_at = unit.reading, reading, self._clock.now()
        if before is None or before.mode is not reading.mode or before.faults != reading.faults:
            self._changed(unit, before, reading)

    def publish_mode(self, unit: Unit, mode: Mode) -> None:
        """Pass on the mode that a unit gave in answer to run or stop."""
        if unit.reading and unit.reading.mode is not mode:
            unit.reading = replace(unit.reading, mode=mode)
            unit.changed()

    async def _keep_stopped(self, unit: Unit, polling: _Polling, reading: Reading, *, answered: bool) -> None:
        """A failure is told once, however many polls it lasts."""
        if unit.client is None or unit.activity:
            return
        try:
            if unit.driver is not unit.client or not answered:
                reading.mode = Mode.UNKNOWN  # no Modbus table of such a program can be trusted
                reading.mode = (await unit.client.login()).mode
                answered = True
            await self._programs.keep_stopped(unit, reading)
        except GatewayError as error:
            if answered and not polling.stop_failed:  # otherwise it is simply offline
                polling.stop_failed, polling.stranded = True, unit.program.stranded
                found = "was found running" if reading.mode is Mode.RUN else "may be running"
                log.error("a stranded unit cannot be stopped", unit=unit.name, cause=str(error))
                message = f"is stranded and {found}, and the stop failed: {error}. Stop it at the machine"
                self._context.events.emit(Event("unit.stop_failed", message, Severity.FAULT, unit))
        else:
            polling.stop_failed = False

    def _changed(self, unit: Unit, before: Reading | None, reading: Reading) -> None:
        if unit.offline_since:
            log.info("a unit answers again", unit=unit.name)
        unit.offline_since = unit.was_offline_since = unit.error = None
        known = before is not None and Mode.UNKNOWN not in (before.mode, reading.mode)
        if known and before and before.mode is not reading.mode and not unit.activity:
            message = "is running" if reading.mode is Mode.RUN else "has stopped"
            self._context.events.emit(Event("unit.mode", message, unit=unit, data={"mode": reading.mode}))
        unit.changed()

    def _failed(self, unit: Unit, polling: _Polling, error: Exception, interval: float) -> float:
        """How long to wait before the next try."""
        settings, backoff = self._context.settings.poll, polling.backoff
        expected = isinstance(error, GatewayError)
        reason = str(error) if expected else f"the gateway failed to poll it: {error!r}"
        self.errors[type(error).__name__ if expected else "Internal"] += 1
        unit.poll_errors += 1
        backoff.first, backoff.cap = interval, max(interval, settings.backoff_cap)
        wait = backoff.next_delay()
        if unit.sampler:
            unit.sampler.missed(reason)
        if unit.online and backoff.failures < settings.offline_after:
            return interval
        unit.error = reason
        if not unit.offline_since:
            log.warning("a unit is offline", unit=unit.name, cause=reason, exc_info=not expected and error)
            unit.reading = unit.latency = None
            forget_check(unit, ask_at_once=False)
            unit.offline_since = unit.was_offline_since or self._clock.now()
            unit.changed()
        return interval if unit.program.stranded else wait  # it may come back running
