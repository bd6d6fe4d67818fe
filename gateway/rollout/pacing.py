"""A hundred deployments that began together would queue for the CPU while their machines stood."""

import asyncio

from gateway.clock import Clock

_SHORTEST_GAP, _LONGEST_GAP = 0.045, 0.14  # the longest is more than one deployment's CPU time on a small box
_BUSY = 0.75  # of one core


class Pacing:
    """Starts deployments one after another, and further apart while the gateway is busy."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._queue = asyncio.Lock()
        self._started_at = -_LONGEST_GAP
        self._busy_then = 0.0

    async def take_turn(self, scale: float) -> None:
        """`scale` shortens the gaps."""
        clock = self._clock
        async with self._queue:
            await clock.sleep(self._started_at + scale * _SHORTEST_GAP - clock.monotonic())
            while (gap := clock.monotonic() - self._started_at) < scale * _LONGEST_GAP:
                if clock.busy_time() - self._busy_then <= _BUSY * gap:
                    break
                await clock.sleep(_SHORTEST_GAP / 4)
            self._started_at, self._busy_then = clock.monotonic(), clock.busy_time()
