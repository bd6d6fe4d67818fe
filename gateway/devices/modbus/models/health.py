"""Faults and the run state, from a profile's rules and from a value that the program keeps changing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gateway.devices.protocols import Fault, Mode, Point, Result, Severity, Unreadable
from gateway.devices.scaling import scaler


@dataclass(frozen=True, slots=True)
class Condition:
    """Holds if any of its tests does. With no test, it holds while the value is not 0."""

    point: Point
    scale: float = 1.0
    offset: float = 0.0
    equals: tuple[float, ...] = ()
    not_equals: tuple[float, ...] = ()
    above: float | None = None
    below: float | None = None
    any_bits: int = 0

    def holds(self, raw: float) -> bool:
        # Unscaled 64-bit integers stay exact.
        value = raw if (self.scale, self.offset) == (1, 0) else scaler(self.scale, self.offset)(raw)
        if isinstance(value, Unreadable):
            value = math.copysign(math.inf, raw * self.scale)
        tests = [
            value in self.equals if self.equals else None,
            value not in self.not_equals if self.not_equals else None,
            None if self.above is None else value > self.above,
            None if self.below is None else value < self.below,
            int(raw) & self.any_bits != 0 if self.any_bits else None,
        ]
        return value != 0 if all(test is None for test in tests) else any(tests)


@dataclass(frozen=True, slots=True)
class Rule:
    fault: Fault
    when: Condition


def unreadable_status(what: str, reason: str) -> Fault:
    return Fault(
        "status_unreadable",
        Severity.WARNING,
        f"cannot read {what}: {reason}",
        "Check that the unit's model and options fit the device. Until then its health is not fully known.",
    )


class Health:
    """Judges the values of `points`. While they stay the same, so does the `faults` object."""

    def __init__(self, rules: Sequence[Rule], running: Condition | None) -> None:
        self.points = [rule.when.point for rule in rules] + ([running.point] if running else [])
        self.faults: tuple[Fault, ...] = ()
        self.mode = Mode.UNKNOWN
        self._rules = rules
        self._running = running
        self._judged: Sequence[Result] | None = None

    def judge(self, values: Sequence[Result]) -> None:
        if values == self._judged:
            return
        self._judged = values
        # A fault whose point cannot be read has not been seen to clear.
        faults = [
            rule.fault
            for rule, value in zip(self._rules, values, strict=False)
            if (rule.when.holds(value) if isinstance(value, int | float) else rule.fault in self.faults)
        ]
        for point, value in zip(self.points, values, strict=True):
            if isinstance(value, Unreadable):
                faults.append(unreadable_status(point.address, value.reason))
                break
        if tuple(faults) != self.faults:
            self.faults = tuple(faults)
        if self._running and isinstance(value := values[-1], int | float):
            self.mode = Mode.RUN if self._running.holds(value) else Mode.STOP
        else:
            self.mode = Mode.UNKNOWN


class Heartbeat:
    """A reply proves no run; a value that changes does."""

    def __init__(self, point: Point, timeout: float) -> None:
        self.point = point
        self.mode = Mode.UNKNOWN
        self.fault: Fault | None = None
        self._timeout = timeout
        self._value: Result | None = None
        self._since = 0.0
        self._stopped = Fault(
            "heartbeat_stopped",
            Severity.WARNING,
            f"the heartbeat {point.address} has not changed for {timeout:g} s",
            "The program is stopped, or no longer changes this value. Look at the unit's display.",
        )

    def lose_sight(self) -> None:
        """A change across an outage says nothing about now."""
        self._value = None
        self.mode = Mode.UNKNOWN

    def see(self, value: Result, now: float) -> None:
        if isinstance(value, Unreadable):
            self.lose_sight()
            self.fault = unreadable_status(self.point.address, value.reason)
        elif self._value is None:
            self._value, self._since = value, now
            self.fault = self.fault if self.fault is self._stopped else None
        elif value != self._value:
            self._value, self._since = value, now
            self.mode, self.fault = Mode.RUN, None
        elif now - self._since >= self._timeout:
            self.mode, self.fault = Mode.STOP, self._stopped
