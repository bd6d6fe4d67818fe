"""One unit's tags: which are due at each poll, and what their values and qualities then are."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime

from gateway.devices.protocols import Point, Reading, Result, Scalar, Tag, Unreadable
from gateway.devices.scaling import scaler
from gateway.fleet.unit import ProgramState, Unit
from gateway.fleet.values import Quality, Value
from gateway.monitoring.choices import Choice
from gateway.monitoring.limits import LimitWatch

_NOT_READ = "it has not been read yet"
_DOUBT = "the unit may hold another program than the one that names this tag"
_DEPLOYING = "the unit is being deployed"
_EARLY = 0.1  # of an interval. A poll's start jitters, and just missing a tag would cost it a whole poll


class _Slot:
    __slots__ = ("choice", "raw", "scale", "sent", "value")

    def __init__(self, choice: Choice, value: Value) -> None:
        self.choice, self.value = choice, value
        self.scale = scaler(choice.scale, choice.offset) if choice.scaled else None
        self.raw: Result | None = None
        self.sent = value.value

    def take(self, raw: Result, quality: Quality, time: datetime) -> bool:
        """True if the outputs should hear of it."""
        value, shown = self.value, raw
        self.raw = raw
        if self.scale and isinstance(raw, int | float):
            shown = self.scale(raw)
        if isinstance(shown, Unreadable):
            self.raw = value.value = None
            return self.mark(Quality.BAD, shown.reason)
        value.value, value.time = shown, time
        news = value.quality is not quality
        if news:
            value.quality, value.reason = quality, "" if quality is Quality.GOOD else _DOUBT
        if news or self._moved(shown):
            self.sent = shown
            return True
        return False

    def mark(self, quality: Quality, reason: str) -> bool:
        news = self.value.quality is not quality or (quality is Quality.BAD and self.value.reason != reason)
        self.value.quality, self.value.reason = quality, reason
        return news

    def _moved(self, shown: Scalar) -> bool:
        sent, deadband = self.sent, self.choice.deadband
        if not deadband or sent is None or isinstance(sent, str) or isinstance(shown, str | bool):
            return shown != sent
        return abs(shown - sent) > deadband


class TagSampler:
    def __init__(
        self,
        unit: Unit,
        choices_of: Callable[[Unit], tuple[Choice, ...]],
        publish: Callable[[Unit, Sequence[Value]], None],
        record: Callable[[Unit, Value], None],
    ) -> None:
        self.interval: float | None = None
        self.choices: tuple[Choice, ...] = ()
        self._unit, self._choices_of, self._publish, self._record = unit, choices_of, publish, record
        self._project = unit.project
        self._limits = LimitWatch(unit)
        self._slots: list[_Slot] = []
        self._due_at: dict[float, float] = {}  # by interval
        self._sets: dict[tuple[float, ...], tuple[tuple[Point, ...], list[_Slot]]] = {}
        self._asked: Sequence[_Slot] = ()
        self._asked_at = 0.0
        self._rearranged = False  # and the outputs have not heard of it

    @property
    def recorded(self) -> list[Value]:
        return [slot.value for slot in self._slots if slot.choice.record]

    def refresh(self) -> None:
        """Its rules or its profile may have changed."""
        if self._project is self._unit.project:  # else the next poll does it, once the project is loaded
            self._arrange()
            self._tell([])

    def due(self, now: float) -> tuple[Point, ...]:
        if self._project is not self._unit.project:
            self._arrange()
        intervals = tuple(one for one, at in self._due_at.items() if now >= at) if self._due_at else ()
        for interval in intervals:
            following = self._due_at[interval] + interval
            self._due_at[interval] = following if following > now else now + interval * (1 - _EARLY)
        # Drivers keep their plans by the identity of the tuple.
        points, self._asked = self._sets.get(intervals) or self._make_set(intervals)
        self._asked_at = now
        return points

    def take(self, reading: Reading, time: datetime) -> None:
        asked, self._asked = self._asked, ()
        if self._unit.activity or not (self._slots or self._rearranged):
            return
        good, news = Quality.GOOD, []
        by_program = good if self._unit.program_state is ProgramState.IN_SYNC else Quality.UNCERTAIN
        for slot, raw in zip(asked, reading.values, strict=False):  # none are asked after a rearrangement
            choice, value = slot.choice, slot.value
            quality = by_program if choice.by_program else good
            if raw == slot.raw and value.quality is quality:
                value.time = time
            elif slot.take(raw, quality, time):
                news.append(slot)
            for limit in choice.limits:
                self._limits.judge(limit, value, self._asked_at)
        if news or self._rearranged:
            self._tell(news)

    def missed(self, reason: str) -> None:
        if not self._unit.activity:
            self._interrupt(Quality.STALE, reason)

    def named(self, name: str) -> tuple[Tag, bool] | None:
        for one in self.choices:
            if one.point and one.name.casefold() == name.casefold():
                return Tag(one.name, one.point, one.scale, one.offset, one.unit), one.by_program
        return None

    def close(self) -> None:
        self._unit.values = {}

    def deploying(self) -> None:
        self._interrupt(Quality.DEPLOYING, _DEPLOYING)

    def disabled(self) -> None:
        self._limits.keep_only(())
        self.missed("the unit is disabled")

    def _interrupt(self, quality: Quality, reason: str) -> None:
        self._due_at = dict.fromkeys(self._due_at, -math.inf)
        self._limits.interrupt()
        news = []
        for slot in self._slots:
            nothing_left = quality is Quality.STALE and slot.value.value is None
            if slot.choice.point and slot.mark(Quality.BAD if nothing_left else quality, reason):
                news.append(slot)
        self._tell(news)

    def _tell(self, news: list[_Slot]) -> None:
        everything, self._rearranged = self._rearranged, False
        slots = self._slots if everything else news
        for slot in slots:
            if slot.choice.record:
                self._record(self._unit, slot.value)
        if slots or everything:
            self._publish(self._unit, [slot.value for slot in slots])

    def _make_set(self, intervals: tuple[float, ...]) -> tuple[tuple[Point, ...], list[_Slot]]:
        slots = [s for s in self._slots if s.choice.point and s.choice.interval in (None, *intervals)]
        if len(self._sets) >= 64:
            self._sets.clear()
        made = self._sets[intervals] = tuple(filter(None, (slot.choice.point for slot in slots))), slots
        return made

    def _arrange(self) -> None:
        unit, self._project = self._unit, self._unit.project
        choices = self._choices_of(unit)
        if unit.project or not unit.program.baseline:  # until its project is loaded, globs name nothing
            self._limits.keep_only([limit for choice in choices for limit in choice.limits])
        if choices == self.choices:
            return
        former = {slot.choice.name: slot for slot in self._slots}
        self._slots = [self._slot_for(choice, former.get(choice.name)) for choice in choices]
        self.choices, self._asked, self._sets, self._rearranged = choices, (), {}, True
        intervals = sorted({choice.interval for choice in choices if choice.point and choice.interval})
        self._due_at, self.interval = dict.fromkeys(intervals, -math.inf), min(intervals, default=None)
        values = {slot.value.name: slot.value for slot in self._slots}
        if _shape(values) == _shape(unit.values):
            unit.values.update(values)
        else:
            unit.values = values  # a new object tells Sparkplug to send a new birth
        for name in former.keys() - {choice.name for choice in choices if choice.record}:
            if former[name].choice.record:  # or its history would show the last value for ever
                self._record(unit, Value(name, former[name].value.type))

    def _slot_for(self, choice: Choice, former: _Slot | None) -> _Slot:
        if former and _meaning(former.choice) == _meaning(choice):
            return _Slot(choice, former.value)
        value = Value(choice.name, choice.type, choice.unit, reason=choice.problem or _NOT_READ)
        if choice.point and self._unit.activity:
            value.quality, value.reason = Quality.DEPLOYING, _DEPLOYING
        return _Slot(choice, value)


def _meaning(choice: Choice) -> object:
    return choice.point, choice.problem, choice.scale, choice.offset, choice.unit


def _shape(values: dict[str, Value]) -> dict[str, tuple[str, str]]:
    return {name: (value.type, value.unit) for name, value in values.items()}
