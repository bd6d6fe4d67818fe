"""Weekly wall-clock windows, and the spans of real time that they stand for."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gateway.errors import Invalid
from gateway.names import check_zone

DAY = timedelta(days=1)
LOCAL = "local"  # in place of a zone: each unit's own

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MINUTES_A_DAY = 24 * 60
_LONGEST_TEXT = 255
_FORM = re.compile(
    r"([a-z][a-z, -]*?) (\d\d?):(\d\d) ?- ?(\d\d?):(\d\d)(?: (\S+))?", re.ASCII | re.IGNORECASE
)
_EXAMPLE = "'sat,sun 22:00-04:00 Europe/Berlin'"
_NEVER_CLOSES = 8 * DAY  # weekly windows that stay open this long have no gap


class Span(NamedTuple):
    """In UTC, without its end. Python compares and subtracts times of one zone by the wall clock."""

    start: datetime
    end: datetime


@dataclass(frozen=True, slots=True)
class Window:
    days: frozenset[int]  # on which it opens; Monday is 0
    opens: int  # minutes after that day's midnight
    closes: int  # beyond 24 hours, if it closes on the next day
    zone: str

    def __str__(self) -> str:
        days = "daily" if len(self.days) == 7 else ",".join(_DAYS[day][:3] for day in sorted(self.days))
        closes = self.closes - _MINUTES_A_DAY * (self.closes > _MINUTES_A_DAY)
        times = "-".join(f"{minutes // 60:02}:{minutes % 60:02}" for minutes in (self.opens, closes))
        return f"{days} {times} {self.zone}"

    def spans(self, within: Span) -> Iterator[Span]:
        """Every one that touches `within`, and a few beside it."""
        zone = ZoneInfo(self.zone)
        for number in range(within.start.toordinal() - 2, within.end.toordinal() + 2):
            if (day := date.fromordinal(number)).weekday() in self.days:
                span = Span(_when(day, self.opens, zone), _when(day, self.closes, zone))
                if span.start < span.end:  # the clocks may skip all of it
                    yield span


def _when(day: date, minutes: int, zone: ZoneInfo) -> datetime:
    """The first moment at which the zone's clocks show this time, or jump past it."""
    wall = datetime.combine(day, time()) + timedelta(minutes=minutes)
    while True:
        first, second = (wall.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if first <= second:
            return first
        wall += timedelta(minutes=1)  # only a skipped time has its two readings in reverse order


def whole_days(first: date, last: date, zone: str) -> Span:
    return Span(_when(first, 0, ZoneInfo(zone)), _when(last, _MINUTES_A_DAY, ZoneInfo(zone)))


@lru_cache(maxsize=1024)
def parse_windows(text: str) -> tuple[Window, ...]:
    """One window, or several with semicolons between them. Raises Invalid."""
    if len(text) > _LONGEST_TEXT:
        raise Invalid(f"a window has up to {_LONGEST_TEXT} characters")
    # Text that is pasted from a document brings its dashes and hard spaces along.
    plain = " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).split())
    try:
        return tuple(_parse(part.strip()) for part in plain.rstrip(";").split(";"))
    except ValueError as error:
        raise Invalid(f"the window {text[:80]!r}: {error}") from None


def _parse(text: str) -> Window:
    if not (found := _FORM.fullmatch(text)):
        raise ValueError(f"write days, times and a zone, like {_EXAMPLE} or 'daily 12:00-12:30 UTC'")
    days, opens, closes = _days(found[1]), _minutes(found[2], found[3]), _minutes(found[4], found[5])
    if not found[6]:
        raise ValueError(f"it has no time zone. Write it like {_EXAMPLE}, or {LOCAL} for each unit's own")
    if opens == _MINUTES_A_DAY:
        raise ValueError("it cannot open at 24:00. Write 00:00, and name the next day")
    if opens == closes:
        raise ValueError("it opens and closes at the same time. A whole day is 00:00-24:00")
    zone = LOCAL if found[6].lower() == LOCAL else check_zone(found[6])
    return Window(days, opens, closes if closes > opens else closes + _MINUTES_A_DAY, zone)


@lru_cache(maxsize=1024)
def windows_in(text: str, zone: str) -> tuple[Window, ...]:
    """As they hold for a unit in this zone. Raises Invalid."""
    return tuple(replace(one, zone=zone) if one.zone == LOCAL else one for one in parse_windows(text))


def _minutes(hour: str, minute: str) -> int:
    minutes = int(hour) * 60 + int(minute)
    if int(minute) > 59 or minutes > _MINUTES_A_DAY:
        raise ValueError(f"{hour}:{minute} is not a time of day")
    return minutes


def _days(text: str) -> frozenset[int]:
    if text.lower() == "daily":
        return frozenset(range(7))
    days: set[int] = set()
    for part in text.lower().split(","):
        first, dash, last = part.partition("-")
        start, end = _day(first.strip()), _day((last if dash else first).strip())
        days.update((start + step) % 7 for step in range((end - start) % 7 + 1))
    return frozenset(days)


def _day(name: str) -> int:
    for number, day in enumerate(_DAYS):
        if len(name) >= 3 and day.startswith(name):
            return number
    raise ValueError(f"{name!r} is not a day. Write days like sat,sun or mon-fri, or daily")


def merge(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that abut or overlap as one."""
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.start <= merged[-1].end:
            merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return merged


def intersect(ours: Sequence[Span], theirs: Sequence[Span]) -> list[Span]:
    """Of two merged lists."""
    both, i, j = [], 0, 0
    while i < len(ours) and j < len(theirs):
        start, end = max(ours[i].start, theirs[j].start), min(ours[i].end, theirs[j].end)
        if start < end:
            both.append(Span(start, end))
        i, j = (i + 1, j) if ours[i].end < theirs[j].end else (i, j + 1)
    return both


def gaps(spans: Iterable[Span], within: Span) -> list[Span]:
    edges = [within.start, *(edge for span in intersect(merge(spans), [within]) for edge in span), within.end]
    return [Span(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if start < end]


def with_margin(span: Span) -> Span:
    """Wide enough to hold the whole of any opening that touches it."""
    return Span(span.start - _NEVER_CLOSES, span.end + _NEVER_CLOSES)


def openings(windows: Sequence[Window], within: Span) -> list[Span]:
    """Whole, also where they reach beyond `within`. Windows that never close are counted day by day."""
    single = sorted({span for window in windows for span in window.spans(with_margin(within))})
    found: list[Span] = []
    for span in merge(single):
        endless = span.end - span.start >= _NEVER_CLOSES
        found += [one for one in single if span.start <= one.start < span.end] if endless else [span]
    return [span for span in found if span.end > within.start and span.start <= within.end]


def next_openings(windows: Sequence[Window], after: datetime, count: int) -> list[Span]:
    """The first may be open already."""
    weeks = count + count // 50 + 2  # the clocks may skip one a year
    return openings(windows, Span(after, after + weeks * 7 * DAY))[:count]


def check_year(what: str, moment: date) -> None:
    if not 1970 < moment.year < 9000:
        raise Invalid(f"{what}: the year {moment.year} is out of range")
