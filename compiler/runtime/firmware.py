"""The status words that the firmware keeps: the healthy values, the clock and the pulses."""

from datetime import datetime, timedelta

from compiler.model.modules import MAX_EXPANSIONS
from compiler.model.project import Project
from compiler.runtime.instances import NEVER
from compiler.runtime.memory import Cell, status_offset

FIRST_SCAN, APPLY_CLOCK = status_offset(58), status_offset(34)
NEW_YEAR = datetime.fromisoformat("2026-01-01T00:00")  # a unit's clock knows no time zone
YEARS = range(2000, 2100)

_FIELDS = ("hour", "minute", "second", "day", "month", "year")
_CLOCK = dict(enumerate(_FIELDS, start=22))
_CLOCK_TO_SET = dict(enumerate(_FIELDS, start=28))
_PERIODS = dict(enumerate((2, 10, 100, 250, 500, 1000), start=59))
_HOLDS_FOR = {"second": 1000, "minute": 60_000}  # the others can change only on the hour
_WORDS = [Cell(status_offset(number), 2) for number in range(256)]

TIMED = frozenset({*_CLOCK, *_PERIODS})
TIMED_OFFSETS = range(status_offset(min(TIMED)), status_offset(max(TIMED)) + 2)


def start_up(memory: bytearray, project: Project) -> None:
    healthy = {5: 1, 8: 1, 35: len(project.rows), 54: 1, 56: 1, 57: 0, 58: 1}
    absent = dict.fromkeys(range(101 + len(project.expansions), 101 + MAX_EXPANSIONS), 0xFFFF)
    for number, value in (healthy | absent).items():
        _WORDS[number].put(memory, value)


def show_time(memory: bytearray, numbers: frozenset[int], origin: datetime, now: int) -> int:
    """Write those of the TIMED words, `now` ms after `origin`. Gives the ms for which they all hold."""
    holds, clock = NEVER, None
    for number in numbers:
        if period := _PERIODS.get(number):
            span, passed = period // 2, now
            memory[_WORDS[number].offset] = now // span & 1
        else:
            clock = clock or origin + timedelta(milliseconds=now)
            span = _HOLDS_FOR.get(_CLOCK[number], 3_600_000)
            passed = (clock.minute * 60 + clock.second) * 1000 + clock.microsecond // 1000
            _WORDS[number].put(memory, getattr(clock, _CLOCK[number]))
        holds = min(holds, span - passed % span)
    return holds


def take_clock_request(memory: bytearray) -> datetime | None:
    """The time that S3:028-033 ask for, if there is such a time. The year may have two digits."""
    memory[APPLY_CLOCK] = 0
    hour, minute, second, day, month, year = (_WORDS[number].get(memory) for number in _CLOCK_TO_SET)
    try:
        asked = NEW_YEAR.replace(year + 2000 * (year < 100), month, day, hour, minute, second)
    except ValueError:
        return None
    return asked if asked.year in YEARS else None
