"""Notices time in which the gateway did not run: it was frozen, suspended or starved of CPU."""

import asyncio
from typing import Self

from gateway.clock import Clock

_TICK = 0.4
_LATE = 0.5  # so a stall of a second is always noticed


class Stalls:
    """Watches for as long as its `with` block lasts."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._count = 0
        self._awake_at = clock.uptime()
        self._ticking: asyncio.Task[None] | None = None

    def __enter__(self) -> Self:
        self._awake_at = self._clock.uptime()
        self._ticking = asyncio.create_task(self._tick())
        return self

    def __exit__(self, *_: object) -> None:
        if self._ticking:
            self._ticking.cancel()
            self._ticking = None

    def count(self) -> int:
        """How many there have been, up to this moment."""
        now = self._clock.uptime()
        if self._ticking and now - self._awake_at > _TICK + _LATE:
            self._count += 1
        self._awake_at = now
        return self._count

    async def _tick(self) -> None:
        while True:
            await self._clock.sleep(_TICK)
            self.count()
