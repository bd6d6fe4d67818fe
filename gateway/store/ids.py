"""Keeps restored data from handing out an id that someone has already seen.

A backup cannot know how many ids were used after it, and the box that knew may be gone. So each counter skips
more than a gateway can use in that time. A later restore of the same backup skips further still.
"""

import sqlite3
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from sqlalchemy import text
from sqlmodel import Session, col, select

from gateway.store.schema import read_only
from gateway.store.tables.events import EventRow, FloorRow

# Ids a second, on average. These tables have a counter, and those of `_NUMBERED` are numbered by us.
_COUNTED = {"events": 1000, "alarms": 10} | dict.fromkeys(
    ("rollouts", "tag_rules", "windows", "blackouts", "schedules", "silences"), 1
)
_NUMBERED = {"revisions": 1, "archives": 1}
_LEAST_SECONDS = 1000
_YEAR = 365 * 86400
_MOST_SECONDS = 5 * _YEAR  # so that numbers keep to nine digits


def next_number(session: Session, table: str, latest: int) -> int:
    """For a revision or an archive. Projects that the backup never had may have been seen too."""
    floor = session.get(FloorRow, table)
    return max(latest, floor.number if floor else 0) + 1


def skip_seen_ids(session: Session, now: datetime) -> None:
    """In the SQLite copy that every restore works on."""
    taken = session.exec(select(EventRow.time).order_by(col(EventRow.id).desc()).limit(1)).first()
    age = (now - taken).total_seconds() if taken else -1
    # With a clock that is behind the backup, the age is not known.
    seconds = _LEAST_SECONDS + (min(int(age), _MOST_SECONDS) if age >= 0 else _YEAR)
    for table, rate in (_COUNTED | _NUMBERED).items():
        _set_last(session, table, _last(session, table) + rate * seconds)


def continue_after(session: Session, former: Path) -> None:
    """Count on from the database that is being replaced, as far as it can still be read."""
    for table in _COUNTED | _NUMBERED:
        for query in _queries(table):
            with suppress(sqlite3.Error), read_only(former) as database:
                (last,) = database.execute(query).fetchone()
                _set_last(session, table, max(last or 0, _last(session, table)))


def _queries(table: str) -> tuple[str, str]:
    """For the highest id that is there, and the highest that was handed out."""
    if table in _NUMBERED:
        return f"SELECT max(number) FROM {table}", f"SELECT max(number) FROM floors WHERE name = '{table}'"
    return f"SELECT max(id) FROM {table}", f"SELECT max(seq) FROM sqlite_sequence WHERE name = '{table}'"


def _last(session: Session, table: str) -> int:
    return max(session.scalar(text(query)) or 0 for query in _queries(table))


def _set_last(session: Session, table: str, last: int) -> None:
    run, counters = session.connection().execute, "floors" if table in _NUMBERED else "sqlite_sequence"
    run(text(f"DELETE FROM {counters} WHERE name = :table"), {"table": table})
    run(text(f"INSERT INTO {counters} VALUES (:table, :last)"), {"table": table, "last": last})
