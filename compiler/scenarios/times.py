"""Times in scenario files and their messages, in whole milliseconds."""

import re
from datetime import date, datetime, time
from decimal import Decimal

from compiler.runtime.firmware import YEARS

_UNITS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_PART = re.compile(r"(\d{1,12}(?:\.\d{1,9})?) ?(ms|s|min|m|h|d) ?", re.ASCII)
LONGEST = 3650 * _UNITS["d"]


def milliseconds(given: object) -> int:
    text = given.strip().lower() if isinstance(given, str) else ""
    if not 0 < len(text) < 60 or _PART.sub("", text):
        raise ValueError(f'{given!r} is not a time; write it like "500ms", "2.5s", "10m" or "1h30m"')
    total = sum(Decimal(count) * _UNITS[unit.removesuffix("in")] for count, unit in _PART.findall(text))
    if total % 1 or not 1 <= total <= LONGEST:
        raise ValueError(f"{given!r} is not a whole number of milliseconds from 1ms to 3650d")
    return int(total)


def time_text(span: int) -> str:
    if span < 1000:
        return f"{span}ms"
    parts = []
    for unit in ("d", "h", "m"):
        count, span = divmod(span, _UNITS[unit])
        parts.append(f"{count}{unit}" if count else "")
    return "".join(parts) + (f"{span / 1000:g}s" if span else "")


def clock_time(given: object) -> datetime:
    try:
        given = datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        given = None
    if not isinstance(given, date) or given.year not in YEARS:
        raise ValueError(f"write a date and time from {YEARS[0]} to {YEARS[-1]}, like 2026-03-02T05:59:50")
    return given if isinstance(given, datetime) else datetime.combine(given, time())
