"""A plan keeps the windows and blackouts that it was drawn under. A unit needs those and today's."""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache

from gateway.calendar.rules import Rules
from gateway.calendar.windows import Span, parse_windows
from gateway.rollout.plans.document import PlannedCalendar, short_digest


@lru_cache(maxsize=256)
def planned_calendar(rules: Rules) -> tuple[str, PlannedCalendar]:
    """With its key."""
    calendar: PlannedCalendar = {
        "windows": [[str(window) for window in group] for group in rules.groups],
        "blackouts": [[span.start.isoformat(), span.end.isoformat()] for span in rules.blackouts],
    }
    return short_digest(calendar), calendar


def planned_rules(calendars: Mapping[str, PlannedCalendar]) -> dict[str | None, Rules]:
    return {
        key: Rules(
            tuple(tuple(parse_windows(text)[0] for text in group) for group in one["windows"]),
            tuple(Span(*map(datetime.fromisoformat, span)) for span in one["blackouts"]),
        )
        for key, one in calendars.items()
    }


def under_both(today: Rules, planned: Rules | None) -> Rules:
    if planned is None or planned == today:
        return today
    groups = dict.fromkeys((*today.groups, *planned.groups))
    return Rules(tuple(groups), tuple(dict.fromkeys((*today.blackouts, *planned.blackouts))))
