"""Spreads the starts of deployments. A hundred at once would queue for the CPU while their machines stood."""

import asyncio
from collections.abc import Callable

from gateway.clock import Clock

_SHORTEST_GAP, _LONGEST_GAP = 0.06, 0.4
_MOST_LOAD = 0.9  # of one core
_SLOW_DISK = 0.15  # seconds. Deployments that piled up behind it would all stop their machines together
_SHORTEST_SLEEP = 0.005


class Pacing:
    def __init__(self, clock: Clock, database_delay: Callable[[], float]) -> None:
        self._clock, self._database_delay, self._queue = clock, database_delay, asyncio.Lock()
        self._started_at, self._cpu_then = -float("inf"), 0.0

    async def take_turn(self, scale: float) -> None:
        """Return once the gateway has had time to spare since the last start. `scale` shortens the wait."""
        async with self._queue:
            while (left := self._started_at + self._gap() * scale - self._clock.monotonic()) > 0:
                await self._clock.sleep(min(max(left, _SHORTEST_SLEEP), _SHORTEST_GAP))
            self._started_at, self._cpu_then = self._clock.monotonic(), self._clock.cpu()

    def _gap(self) -> float:
        if self._database_delay() > _SLOW_DISK:
            return _LONGEST_GAP
        return min(max(_SHORTEST_GAP, (self._clock.cpu() - self._cpu_then) / _MOST_LOAD), _LONGEST_GAP)
