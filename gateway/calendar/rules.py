"""When a unit may be stopped: the rollout's window, the standing ones for its labels, and blackout dates."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from functools import lru_cache

from sqlmodel import Session, col, select

from gateway.calendar.windows import DAY, Span, Window, gaps, intersect, merge, whole_days, windows_in
from gateway.fleet.needs import Basics
from gateway.fleet.selectors import Selector, parse_selector
from gateway.fleet.unit_config import UnitConfig
from gateway.store.changes import Keys
from gateway.store.tables.timing import BlackoutRow, WindowRow

TOPIC = "calendar"

_DAYS_AHEAD = (16, 800)  # nearly every answer lies within the first


@dataclass(frozen=True, slots=True)
class Rules:
    """All that limits one unit. Units with equal rules share their answers."""

    groups: tuple[tuple[Window, ...], ...] = ()  # one window of every group must be open
    blackouts: tuple[Span, ...] = ()

    def spans(self, within: Span) -> list[Span]:
        free = gaps(self.blackouts, within)
        for group in self.groups:
            free = intersect(free, _spans_of(group, within))
        return free


@lru_cache(maxsize=256)
def _spans_of(group: tuple[Window, ...], within: Span) -> list[Span]:
    return merge(span for window in group for span in window.spans(within))


@lru_cache(maxsize=2048)
def _spans_from(rules: Rules, day: date, days: int) -> list[Span]:
    midnight = datetime.combine(day, time(), UTC)
    return rules.spans(Span(midnight, midnight + days * DAY))


def first_fit(rules: Rules, needed: float, now: datetime) -> datetime | None:
    if not (rules.groups or rules.blackouts):
        return now
    now = now.astimezone(UTC)
    for days in _DAYS_AHEAD:
        spans = _spans_from(rules, now.date(), days)
        for span in spans[bisect_right(spans, now, key=lambda span: span.end) :]:
            start = max(span.start, now)
            if (span.end - start).total_seconds() >= needed:
                return start
    return None


class WaveStarts:
    """Earliest starts, asked for wave by wave. Each wave waits for the last unit of the one before."""

    def __init__(self, start: datetime) -> None:
        self._wave, self._from, self._latest = 0, start, start

    def earliest(self, wave: int, rules: Rules, needed: float, *, holds_up: bool = True) -> datetime | None:
        if wave > self._wave:
            self._wave, self._from = wave, self._latest
        if (start := first_fit(rules, needed, self._from)) and holds_up:
            self._latest = max(self._latest, start)
        return start


def selector_of(target: str) -> Selector:
    """Equal for targets that differ only in how they are written."""
    selector = parse_selector(target)
    return replace(selector, labels=tuple(sorted(set(selector.labels))))


class StoredRules:
    """The stored windows and blackouts. A change replaces the whole, so threads can share it."""

    def __init__(self, windows: Sequence[WindowRow], blackouts: Sequence[BlackoutRow]) -> None:
        self.windows, self.blackouts = windows, blackouts
        self._groups: dict[Selector, list[str]] = defaultdict(list)
        for row in windows:
            self._groups[selector_of(row.target)].append(row.window)
        self._targets = {row.target: parse_selector(row.target) for row in blackouts}
        self._closed: dict[tuple[frozenset[str], str], tuple[Span, ...]] = {}  # by targets and zone
        self._known: dict[tuple[str, str | None, str], tuple[UnitConfig, Rules]] = {}

    def rules(self, unit: UnitConfig, window: str | None, usual_zone: str) -> Rules:
        key = (unit.name, window, usual_zone)
        known = self._known.get(key)
        if known is None or known[0] is not unit:
            known = self._known[key] = (unit, self._work_out(unit, window, usual_zone))
        return known[1]

    def _work_out(self, unit: UnitConfig, window: str | None, usual_zone: str) -> Rules:
        local = unit.zone or usual_zone
        groups = [
            tuple(one for text in texts for one in windows_in(text, local))
            for selector, texts in self._groups.items()
            if selector.matches(unit)
        ]
        rules = Rules((*groups, *_own(window, local).groups))
        zone = zone_of(unit, rules, usual_zone)
        ours = frozenset(target for target, selector in self._targets.items() if selector.matches(unit))
        if (ours, zone) not in self._closed:
            spans = (blackout_span(row, zone) for row in self.blackouts if row.target in ours)
            self._closed[ours, zone] = tuple(spans)
        return replace(rules, blackouts=self._closed[ours, zone])


def zone_of(unit: UnitConfig, rules: Rules, usual_zone: str) -> str:
    """Where a date begins and ends for this unit."""
    return unit.zone or (rules.groups[0][0].zone if rules.groups else usual_zone)


_whole_days = lru_cache(maxsize=1024)(whole_days)


def blackout_span(row: BlackoutRow, unit_zone: str) -> Span:
    return _whole_days(row.first, row.last, row.zone or unit_zone)


def _own(window: str | None, zone: str) -> Rules:
    return Rules(() if window is None else (windows_in(window, zone),))


class Calendar:
    """Its questions are answered from memory, on any thread."""

    def __init__(self, fleet: Basics) -> None:
        self._fleet = fleet
        self.stored = StoredRules((), ())
        fleet.store.changes.subscribe(TOPIC, self.load)

    async def load(self, _keys: Keys = None) -> None:
        """At the start, and after each change."""

        def read(session: Session) -> StoredRules:
            windows = session.exec(select(WindowRow).order_by(col(WindowRow.id))).all()
            by_date = select(BlackoutRow).order_by(col(BlackoutRow.first), col(BlackoutRow.id))
            return StoredRules(windows, session.exec(by_date).all())

        self.stored = await self._fleet.store.read(read)

    def rules(self, unit: UnitConfig, window: str | None = None, *, standing: bool = True) -> Rules:
        usual = self._fleet.settings.zone
        return self.stored.rules(unit, window, usual) if standing else _own(window, unit.zone or usual)

    def variants(self, window: str, units: Iterable[UnitConfig]) -> set[tuple[Window, ...]]:
        """The window once for each zone of these units, or just once if it names its own."""
        usual = self._fleet.settings.zone
        return {windows_in(window, zone) for zone in {unit.zone or usual for unit in units} or {usual}}

    def has_window(self, unit: UnitConfig, window: str | None, *, standing: bool) -> bool:
        """Whether any window applies. Without `standing`, only the rollout's own counts."""
        return bool(self.rules(unit, window, standing=standing).groups)

    def next_start(
        self, unit: UnitConfig, window: str | None, needed: float, now: datetime, *, standing: bool
    ) -> datetime | None:
        """The first moment from `now` on that leaves `needed` seconds, or None if there is none.

        Raises Invalid if `window` is not one.
        """
        return first_fit(self.rules(unit, window, standing=standing), needed, now)
