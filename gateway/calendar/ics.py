"""The days that the events of an iCalendar file touch. A worker runs it, as a repeat can take long."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from compiler.model.diagnostics import CompileError
from compiler.readers.text import decode_text
from gateway.errors import Invalid, TooLarge

LARGEST_FILE = 2 * 2**20
MOST_BLACKOUTS = 1000
_DAY = timedelta(days=1)
_LONGEST = 366 * _DAY
_LAST_YEAR = 9000
_TIMES = ("DTSTART", "DTEND", "DURATION", "RRULE", "RDATE", "EXDATE", "RECURRENCE-ID")


@dataclass(frozen=True, slots=True)
class Days:
    first: date
    last: date
    zone: str | None  # None: each unit's own
    note: str


@dataclass(frozen=True, slots=True)
class Found:
    days: list[Days]
    warnings: list[str]


def read_calendar(
    data: bytes, file: str, since: date, until: date, zone: str | None, usual_zone: str
) -> Found:
    """Repeats are followed up to `until`. Times in UTC are read in `zone`, or else in `usual_zone`."""
    series: dict[str, list[Any]] = defaultdict(list)
    calendars = _parse(data, file)
    for number, event in enumerate(event for one in calendars for event in one.walk("VEVENT")):
        _check(event, file)
        uid = str(event.get("UID", ""))
        # Files that were made by hand give many events one UID, or none.
        if not uid or any(_version(other) == _version(event) for other in series.get(uid, ())):
            uid = event["UID"] = f"event {number + 1}"
        series[uid].append(event)
    if not series:
        raise Invalid(f"{file}: the calendar has no events")
    found: dict[Days, None] = {}
    unused, timed, goes_on = 0, [], False
    for events in series.values():
        used = False
        for one in _occurrences(events, file, since, until):
            days = _days(one, zone, usual_zone)
            if days.first > until and _repeats(events):
                goes_on = True
                break
            if days.last - days.first > _LONGEST:
                raise Invalid(f"{file}: {_name(one)} lasts over a year, and a blackout lasts up to a year")
            if days.last >= since and str(one.get("STATUS", "")).upper() != "CANCELLED":
                found[days], used = None, True
                timed += [_name(one)] * isinstance(one.start, datetime)
            if len(found) > MOST_BLACKOUTS:
                raise TooLarge(f"{file}: it gives over {MOST_BLACKOUTS} blackouts. Choose an earlier --until")
        unused += not used
    warnings = [
        *[f"{file}: repeats were followed up to {until}. Import it again before then"] * goes_on,
        *[f"{file}: events that are past, cancelled or beyond {until} were left out: {unused}"]
        * bool(unused),
        *(
            f"{file}: {name} has times of day, and blocks the whole of its days"
            for name in dict.fromkeys(timed)
        ),
    ]
    return Found(sorted(found, key=lambda days: (days.first, days.last)), warnings)


def _parse(data: bytes, file: str) -> list[Any]:
    from icalendar import Calendar

    if len(data) > LARGEST_FILE:
        raise TooLarge(f"{file}: it is larger than {LARGEST_FILE >> 20} MiB. Export fewer events")
    if b"\0" not in data:  # a line may be folded in the middle of a character
        data = re.sub(rb"(?<=[\x80-\xff])\r?\n[ \t](?=[\x80-\xbf])", b"", data)
    try:
        text = decode_text(data, file).strip()
    except CompileError:
        raise Invalid(f"{file}: this is not text. Export the calendar as an .ics file") from None
    if not text.upper().startswith("BEGIN:VCALENDAR"):
        raise Invalid(f"{file}: this is no iCalendar file, as it does not start with BEGIN:VCALENDAR")
    if not text.upper().endswith("END:VCALENDAR"):
        raise Invalid(f"{file}: it is cut short, as it does not end with END:VCALENDAR")
    # Editors leave blanks at the ends of lines. Those before a folded line belong to the text.
    text = re.sub(r"(?<![ \t])[ \t]+\n(?![ \t])", "\n", text)
    try:
        calendars = Calendar.from_ical(text.encode(), multiple=True)
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        raise Invalid(f"{file}: it cannot be read as a calendar: {str(error)[:200]}") from None
    begun = len(re.findall(r"(?im)^BEGIN:VEVENT$", text))
    if sum(len(one.walk("VEVENT")) for one in calendars) != begun:
        raise Invalid(f"{file}: an event in it lacks its END:VEVENT")
    return list(calendars)


def _version(event: Any) -> tuple[object, object]:
    return event.get("RECURRENCE-ID"), event.get("SEQUENCE", 0)


def _summary(event: Any) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(event.get("SUMMARY", ""))).split())[:255]


def _name(event: Any) -> str:
    return f"the event {(_summary(event) or str(event.get('UID', '')))[:80]!r}"


def _check(event: Any, file: str) -> None:
    """An event that is passed over would leave its days unprotected."""
    for field, problem in event.errors:
        if field is None or field.upper() in _TIMES:
            raise Invalid(f"{file}: {_name(event)}: {field or 'a line'} cannot be read: {problem[:200]}")
    if "DTSTART" not in event:
        raise Invalid(f"{file}: {_name(event)} has no DTSTART")
    try:
        start, end = event["DTSTART"].dt, event.get("DTEND", event["DTSTART"]).dt
        backwards = type(start) is type(end) and end < start
    except (AttributeError, TypeError, ValueError):
        raise Invalid(f"{file}: {_name(event)} needs one DTSTART, and at most one DTEND like it") from None
    if backwards:
        raise Invalid(f"{file}: {_name(event)} ends before it starts")
    rules = event.get("RRULE", [])
    for rule in rules if isinstance(rules, list) else [rules]:
        if {"HOURLY", "MINUTELY", "SECONDLY"} & set(rule.get("FREQ", ())):
            raise Invalid(f"{file}: {_name(event)} repeats within a day, and a blackout takes whole days")


def _repeats(events: list[Any]) -> bool:
    return any("RRULE" in event for event in events)


def _occurrences(events: list[Any], file: str, since: date, until: date) -> Iterator[Any]:
    """Of one event with its exceptions, in order."""
    import recurring_ical_events
    from icalendar import Calendar

    calendar = Calendar()
    calendar.subcomponents += events
    # A year at a time, so that too many are refused early. Four more show whether it goes on.
    years = range(since.year + 1, until.year + 6) if _repeats(events) else [_LAST_YEAR]
    try:
        query = recurring_ical_events.of(calendar)
        for start, end in pairwise([since - _DAY, *(date(year, 1, 1) for year in years)]):
            yield from sorted(query.between(start, end), key=lambda one: one.start.toordinal())
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise Invalid(f"{file}: {_name(events[0])} cannot be followed: {str(error)[:200]}") from None


def _days(event: Any, zone: str | None, usual_zone: str) -> Days:
    start, end = event.start, event.end
    if not isinstance(start, datetime):
        return Days(start, max(start, end - _DAY), zone, _summary(event))  # its end is not included
    if start.tzinfo:
        own = getattr(start.tzinfo, "key", None)
        zone = zone or (own if own and own != "UTC" else usual_zone)
        start, end = start.astimezone(ZoneInfo(zone)), end.astimezone(ZoneInfo(zone))
    return Days(start.date(), max(start, end - timedelta(seconds=1)).date(), zone, _summary(event))
