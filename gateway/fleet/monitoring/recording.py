"""The rounds that write history, and that mark where it breaks off."""

import asyncio
from datetime import datetime

from gateway.fleet.fleet import Fleet
from gateway.fleet.monitoring.availability import Availability
from gateway.fleet.monitoring.pruning import prune
from gateway.fleet.monitoring.rules import SCAN_TIME
from gateway.fleet.monitoring.samples import Samples
from gateway.fleet.monitoring.tags import Tags
from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality, Value
from gateway.tasks import repeat

_WRITE_EVERY = 5.0  # flash wears
_WATCH_EVERY = 60.0
_PRUNE_EVERY = 60.0
_REPEAT_EVERY = 3600.0  # so that pruning cannot take the only sample of a steady value

_NO_SCAN_TIME = Value(SCAN_TIME, "float64", quality=Quality.STALE)


class Recording:
    def __init__(self, fleet: Fleet, tags: Tags, samples: Samples, availability: Availability) -> None:
        self._fleet, self._tags, self._samples, self._availability = fleet, tags, samples, availability
        self._scan_due: dict[int, float] = {}  # of the units whose scan time is being recorded
        self._longest: dict[int, float] = {}
        self._started = False
        fleet.signals.state.connect(self._sample_scan_time)
        fleet.signals.removed.connect(self._sample_scan_time)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(repeat(self._write, _WRITE_EVERY))
                group.create_task(repeat(self._availability.mark_watch, _WATCH_EVERY))
                group.create_task(repeat(lambda: prune(self._fleet), _PRUNE_EVERY))
                group.create_task(repeat(self._repeat_values, _REPEAT_EVERY))
        finally:
            if self._started and self._fleet.lease.held:
                self._break_off(self._fleet.clock.now())
            self._started = False
            self._scan_due.clear()
            self._availability.stop()
            self._samples.flush_later()

    async def _write(self) -> None:
        if not self._started:
            if crashed_at := await self._availability.start():
                self._break_off(crashed_at)
            self._started = True
        for unit in self._fleet.units:
            self._sample_scan_time(unit)
        await self._samples.flush()

    def _recorded(self) -> list[tuple[Unit, Value]]:
        samplers = ((unit, self._tags.sampler_of(unit)) for unit in self._fleet.units)
        return [(unit, value) for unit, sampler in samplers if sampler for value in sampler.recorded]

    def _break_off(self, time: datetime) -> None:
        for unit, value in self._recorded():
            self._samples.add(unit, Value(value.name, value.type, quality=Quality.STALE), time)
        for unit in self._fleet.units:
            if unit.local and unit.is_xm:
                self._samples.add(unit, _NO_SCAN_TIME, time)

    async def _repeat_values(self) -> None:
        for unit, value in self._recorded():
            if value.quality is Quality.GOOD:
                self._samples.add(unit, value)

    def _sample_scan_time(self, unit: Unit) -> None:
        """The longest of those looked at in each interval."""
        if not self._started:
            return
        if unit.reading is None or (seconds := unit.reading.scan_time) is None:
            self._longest.pop(unit.id, None)
            if self._scan_due.pop(unit.id, None) is not None:
                self._samples.add(unit, _NO_SCAN_TIME)
            return
        now = self._fleet.clock.monotonic()
        self._longest[unit.id] = max(seconds, self._longest.get(unit.id, 0.0))
        if now >= self._scan_due.get(unit.id, now):
            self._scan_due[unit.id] = now + self._fleet.settings.history.scan_time_interval
            longest = self._longest.pop(unit.id)
            self._samples.add(unit, Value(SCAN_TIME, "float64", "s", longest, quality=Quality.GOOD))
