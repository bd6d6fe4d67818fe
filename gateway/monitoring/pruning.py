"""Keeps history within its age and size, in small steps between which the journal can be written."""

from datetime import datetime, timedelta
from functools import partial
from typing import Any

import structlog
from sqlalchemy import Select, delete, false, func, inspect
from sqlmodel import Session

from gateway.fleet.needs import Basics
from gateway.monitoring.clock_jumps import trusted_now
from gateway.monitoring.samples import milliseconds
from gateway.store.pruning import prune_in_steps
from gateway.store.tables.events import EventRow
from gateway.store.tables.history import AlarmRow, SampleRow, ScanTimeRow, SpanRow
from gateway.store.tables.parameters import RetainedChangeRow
from gateway.store.tables.record import BacklogRow

log = structlog.get_logger()

_BATCH = 500
_WITH_GAPS = (EventRow, AlarmRow)  # a restore skips some of their ids


async def _oldest_kept(context: Basics, seconds: float) -> datetime | None:
    """None while the clock is in doubt."""
    now = await trusted_now(context)
    return now and now - timedelta(seconds=min(seconds, now.timestamp()))


async def _lacks_earlier_history(context: Basics) -> bool:
    """The lasting record is still being filled from what would be pruned."""
    return (
        await context.store.read(lambda session: session.scalar(Select[Any](BacklogRow).limit(1))) is not None
    )


async def prune_rollouts(context: Basics) -> None:
    if await _lacks_earlier_history(context):
        return
    before = await _oldest_kept(context, context.settings.database.keep_rollouts)
    if before and (count := await prune_in_steps(context.store, before)):
        log.info("old rollouts were removed", count=count)


async def prune(context: Basics) -> None:
    limits = context.settings.history
    oldest = await _oldest_kept(context, limits.max_age)
    if await _lacks_earlier_history(context):
        return
    # An open alarm or span has no end, and so stays.
    for table, time, before, most in (
        (EventRow, "time", oldest, limits.max_events),
        (AlarmRow, "cleared_at", oldest, limits.max_events),
        (SpanRow, "ended_at", oldest, limits.max_events),
        (RetainedChangeRow, "taken_at", oldest, limits.max_events),
        (SampleRow, "at", oldest and milliseconds(oldest), limits.max_samples),
        (ScanTimeRow, "at", oldest and milliseconds(oldest), limits.max_samples),
    ):
        await _prune_table(context, table, time, before, most)


def _ends(table: Any, most: int, session: Session) -> tuple[int, int]:
    """The highest id that is over the limit of size, and the highest of all."""
    id = inspect(table).c.id
    first, last = (session.scalar(Select[Any](end(id))) or 0 for end in (func.min, func.max))
    if table not in _WITH_GAPS or last - first < most:
        return last - most, last
    excess = (session.scalar(Select[Any](func.count()).select_from(table)) or 0) - most
    highest = Select[Any](id).order_by(id).offset(excess - 1).limit(1)
    return (session.scalar(highest) or 0) if excess > 0 else 0, last


async def _prune_table(context: Basics, table: Any, time: str, before: object, most: int) -> None:
    """Ids rise with time, so only the lowest are looked at."""
    store, columns = context.store, inspect(table).c
    id, ended = columns.id, columns[time]
    excess, last = await store.read_long(partial(_ends, table, most))
    # The newest row stays: readers of events learn from it where the ids have got to.
    lowest = Select[Any](id, ended.label("ended")).where(ended.is_not(None), id < last)
    head = lowest.order_by(id).limit(_BATCH).subquery().c
    too_old = false() if before is None else head.ended < before
    due = Select[Any](head.id).where((head.id <= excess) | too_old)
    while ids := await store.read_long(lambda session: session.scalars(due).all()):
        await store.write_step(lambda session: session.exec(delete(table).where(id.in_(ids))))
