"""The rounds that write history, and that mark where it breaks off."""

import asyncio
from dataclasses import dataclass
from datetime import datetime

from gateway.fleet.needs import HasUnits
from gateway.fleet.poller import take_longest_scan
from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality, Value
from gateway.monitoring.availability import Availability
from gateway.monitoring.pruning import prune
from gateway.monitoring.rules import SCAN_TIME
from gateway.monitoring.samples import Samples
from gateway.monitoring.tags import Tags
from gateway.tasks import repeat

_WRITE_EVERY = 5.0  # flash wears
_WATCH_EVERY = 60.0
_PRUNE_EVERY = 60.0
_REPEAT_EVERY = 3600.0  # so that pruning cannot take the only sample of a steady value

_NO_SCAN_TIME = Value(SCAN_TIME, "float64", quality=Quality.STALE)


@dataclass(slots=True)
class _Interval:
    """Its one sample is stored as it begins, and raised with each new peak."""

    start: datetime
    ends: float  # on the monotonic clock
    longest: float


def _scan_time(seconds: float) -> Value:
    return Value(SCAN_TIME, "float64", "s", seconds, quality=Quality.GOOD)


class Recording:
    def __init__(self, fleet: HasUnits, tags: Tags, samples: Samples, availability: Availability) -> None:
        self._fleet, self._tags, self._samples, self._availability = fleet, tags, samples, availability
        self._intervals: dict[int, _Interval] = {}  # of the units whose scan time is being recorded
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
            for unit in self._fleet.units:
                self._take_peak(unit)
            if self._started and self._fleet.lease.held:
                self._break_off(self._fleet.clock.now())
            self._started = False
            self._intervals.clear()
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
        if not self._started:
            return
        interval, clock = self._intervals.get(unit.id), self._fleet.clock
        peak = self._take_peak(unit)
        if unit.reading is None or (seconds := unit.reading.scan_time) is None:
            if self._intervals.pop(unit.id, None):
                self._samples.add(unit, _NO_SCAN_TIME)
        elif interval is None or clock.monotonic() >= interval.ends:
            ends = clock.monotonic() + self._fleet.settings.history.scan_time_interval
            new = self._intervals[unit.id] = _Interval(clock.now(), ends, seconds if interval else peak)
            self._samples.add(unit, _scan_time(new.longest), new.start)

    def _take_peak(self, unit: Unit) -> float:
        """The longest scan time read since the last look, which counts for the interval that is open."""
        peak = take_longest_scan(unit)
        if (interval := self._intervals.get(unit.id)) and peak > interval.longest:
            interval.longest = peak
            self._samples.add(unit, _scan_time(peak), interval.start)
        return peak
