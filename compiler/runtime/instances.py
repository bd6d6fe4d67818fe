"""Timers, counters and blinkers: the instructions that remember something from scan to scan.

Each tells the ScanClock when it will next act unprompted, so that the scans before then can be merged.
"""

from dataclasses import dataclass

NEVER = 1 << 62
_MOST = 0xFFFF


@dataclass(slots=True)
class ScanClock:
    """In milliseconds: the time of this scan, how long it is since the last, and how long nothing is due."""

    now: int = 0
    step: int = 0
    calm: int = 0

    def due_in(self, wait: int) -> None:
        if wait < self.calm:
            self.calm = wait


class Instance:
    __slots__ = ("active", "clock", "input", "seen", "tick", "total")

    def __init__(self, clock: ScanClock, tick: int) -> None:
        self.clock = clock
        self.tick = tick  # milliseconds per count
        self.input = False  # as the last scan left it
        self.active = False
        self.total = 0  # milliseconds, or a counter's count
        self.seen = -1

    def _changed(self, value: object) -> bool:
        if bool(value) is self.input:
            return False
        self.input = not self.input
        self.clock.calm = 0
        return True

    def _passed(self) -> int:
        """No time passes while the rung is disabled, and none twice for a number that two rungs share."""
        clock = self.clock
        fresh, self.seen = self.seen != clock.now, clock.now
        return clock.step if fresh else 0

    def _count(self, preset: int, shown: bool) -> bool:
        """Time on toward the preset; true once it is there. An ET that is `shown` changes with every tick."""
        end = preset * self.tick
        self.total += self._passed()
        if self.total >= end:
            if self.total - self.clock.step < end:
                self.clock.calm = 0
            self.total = end
            return True
        self.clock.due_in(self.tick - self.total % self.tick if shown else end - self.total)
        return False

    def _start(self) -> None:
        self.total, self.seen = 0, self.clock.now


class OnDelay(Instance):
    __slots__ = ()

    def run(self, on: object, preset: int, shown: bool) -> tuple[bool, int]:
        if self._changed(on):
            self._start()
        if not on:
            return False, 0
        return self._count(preset, shown), self.total // self.tick


class OffDelay(Instance):
    __slots__ = ()

    def run(self, on: object, preset: int, shown: bool) -> tuple[bool, int]:
        if self._changed(on):
            self._start()
            self.active = True
        if not on and self.active and self._count(preset, shown):
            self.active = False
        return self.active, self.total // self.tick


class Pulse(Instance):
    __slots__ = ()

    def run(self, on: object, preset: int, shown: bool) -> tuple[bool, int]:
        if self._changed(on) and on and not self.active:
            self._start()
            self.active = True
        if self.active and self._count(preset, shown):
            self.active = False
        if not on and not self.active:
            self.total = 0
        return self.active, self.total // self.tick


class RetentiveDelay(Instance):
    """Whole ticks live in the ET tag. Only the part of a tick is kept here, and a power cut loses it."""

    __slots__ = ()

    def run(self, on: object, reset: object, preset: int, ticks: int) -> tuple[bool, int]:
        was_on = self.input
        self._changed(on and not reset)
        passed = self._passed()
        if reset:
            self.total = 0
            return False, 0
        if was_on and ticks < preset:
            whole, self.total = divmod(self.total + passed, self.tick)
            ticks = min(ticks + whole, preset)
            self.clock.due_in(self.tick - self.total)
        return ticks >= preset, ticks


class UpCounter(Instance):
    """`count` is the CV tag, where there is one."""

    __slots__ = ()

    def run(self, up: object, reset: object, preset: int, count: int | None) -> tuple[bool, int]:
        count = self.total if count is None else count
        rose = self._changed(up) and self.input
        self.total = 0 if reset else min(count + rose, _MOST)
        return self.total >= preset, self.total


class DownCounter(Instance):
    __slots__ = ()

    def run(self, down: object, load: object, preset: int, count: int | None) -> tuple[bool, int]:
        count = self.total if count is None else count
        rose = self._changed(down) and self.input
        self.total = preset if load else max(count - rose, 0)
        return self.total == 0, self.total


class Blinker(Instance):
    __slots__ = ()

    def run(self, low: int, high: int) -> bool:
        if self._changed(True):
            self._start()
        if not low + high:
            return False
        self.total = (self.total + self._passed()) % (low + high)
        self.clock.due_in((low if self.total < low else low + high) - self.total)
        return self.total >= low


KINDS: dict[str, type[Instance]] = {
    "TON": OnDelay,
    "TOFF": OffDelay,
    "TP": Pulse,
    "RTON": RetentiveDelay,
    "CTU": UpCounter,
    "CTD": DownCounter,
    "BLINK": Blinker,
}
