"""Background work that must neither die quietly nor outlive its owner."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any

import structlog

from gateway.errors import Unavailable

log = structlog.get_logger()

_TIME_TO_END = 10.0


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    """Wait until the event is set or the time is up, and clear it."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    event.clear()


async def repeat(
    work: Callable[[], Awaitable[object]], every: float, wake: asyncio.Event | None = None
) -> None:
    """Do the work now, then whenever woken and at least this often. A failed round does not end it."""
    wake = wake or asyncio.Event()
    while True:
        try:
            await work()
        except Unavailable:
            await asyncio.sleep(0.5)  # the store logs its own outage
            continue
        except Exception:
            log.exception("background work failed", work=getattr(work, "__qualname__", ""))
            await asyncio.sleep(1)
        await wait_for(wake, every)


class Tasks:
    """Tasks that end together."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def start(self, work: Coroutine[Any, Any, object]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._ended)
        return task

    def _ended(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("background work failed", exc_info=error)

    async def finish(self) -> None:
        while self._running:
            await asyncio.wait(self._running)

    async def cancel(self) -> None:
        # Libraries now and then swallow a cancellation that meets an answer, so it is repeated.
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running, timeout=_TIME_TO_END)
