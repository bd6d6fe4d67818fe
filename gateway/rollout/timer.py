"""Wakes the engine when a window opens or a start is due."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.asyncio import AsyncIOScheduler


@contextmanager
def wake_timer(event: asyncio.Event) -> Iterator[Callable[[timedelta], None]]:
    """Gives a function that sets the event after some time, in place of any time set before."""
    # Only date triggers: APScheduler's cron is wrong on the nights when the clocks change.
    scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})

    async def ring() -> None:
        event.set()

    def wake_in(delay: timedelta) -> None:
        scheduler.add_job(ring, "date", run_date=datetime.now(UTC) + delay, id="wake", replace_existing=True)

    scheduler.start()
    try:
        yield wake_in
    finally:
        scheduler.shutdown(wait=False)
