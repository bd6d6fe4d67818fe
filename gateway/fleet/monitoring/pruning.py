"""Keeps history within its age and size, in small steps between which the journal can be written."""

from datetime import timedelta
from typing import Any

from sqlalchemy import Select, delete, func, inspect
from sqlmodel import Session

from gateway.fleet.context import Context
from gateway.fleet.monitoring.samples import milliseconds
from gateway.store.tables.events import EventRow
from gateway.store.tables.history import AlarmRow, SampleRow, ScanTimeRow, SpanRow

_BATCH = 2000


async def prune(context: Context) -> None:
    limits = context.settings.history
    oldest = context.clock.now() - timedelta(seconds=limits.max_age)
    # An open alarm or span has no end, and so stays.
    for table, time, before, most in (
        (EventRow, "time", oldest, limits.max_events),
        (AlarmRow, "cleared_at", oldest, limits.max_events),
        (SpanRow, "ended_at", oldest, limits.max_events),
        (SampleRow, "at", milliseconds(oldest), limits.max_samples),
        (ScanTimeRow, "at", milliseconds(oldest), limits.max_samples),
    ):
        while await _prune_batch(context, table, time, before, most):
            pass


async def _prune_batch(context: Context, table: Any, time: str, before: object, most: int) -> bool:
    """Ids rise with time, so only the lowest are looked at, and nothing is ever counted."""
    columns = inspect(table).c
    id, ended = columns.id, columns[time]

    def find(session: Session) -> list[int]:
        run = session.connection().execute
        last = run(Select[Any](func.max(id))).scalar() or 0
        # The newest row stays: readers of events learn from it where the ids have got to.
        lowest = Select[Any](id, ended.label("ended")).where(ended.is_not(None), id < last)
        head = lowest.order_by(id).limit(_BATCH).subquery().c
        return list(
            run(Select[Any](head.id).where((head.id <= last - most) | (head.ended < before))).scalars()
        )

    if ids := await context.store.read(find):
        await context.store.write(lambda session: session.exec(delete(table).where(id.in_(ids))))
    return bool(ids)
