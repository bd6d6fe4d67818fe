"""Work that each unit is due for at an interval from the settings."""

import asyncio
from collections.abc import Awaitable, Callable

import structlog

from gateway.errors import GatewayError
from gateway.fleet.needs import HasUnits
from gateway.fleet.unit import Unit
from gateway.operations.exclusive import for_each
from gateway.tasks import repeat, wait_for

log = structlog.get_logger()

_LONGEST_NAP = 30.0  # so that a unit that comes online does not wait a whole interval
_RETRY = 600.0


class Periodic:
    """A unit that is offline or deploying when its time comes is served as soon as it can be."""

    def __init__(
        self,
        fleet: HasUnits,
        what: str,
        interval: Callable[[], float | None],
        work: Callable[[Unit], Awaitable[object]],
    ) -> None:
        self.done_at: dict[int, float] = {}  # by unit, on the monotonic clock
        self._fleet, self._what, self._interval, self._work = fleet, what, interval, work
        self._failing: set[int] = set()
        self._reloaded = asyncio.Event()
        fleet.signals.settings.connect(self._reloaded.set)

    async def run(self) -> None:
        await repeat(self._round, 0)

    async def _round(self) -> None:
        if interval := self._interval():
            await for_each([unit for unit in self._fleet.units if self._is_due(unit, interval)], self._serve)
        await wait_for(self._reloaded, min(interval or _LONGEST_NAP, _LONGEST_NAP))

    def _is_due(self, unit: Unit, interval: float) -> bool:
        wait, last = (
            min(interval, _RETRY) if unit.id in self._failing else interval,
            self.done_at.get(unit.id),
        )
        ready = unit.local and unit.online and not unit.activity
        return ready and (last is None or self._fleet.clock.monotonic() >= last + wait)

    async def _serve(self, unit: Unit) -> None:
        self.done_at[unit.id] = self._fleet.clock.monotonic()
        try:
            await self._work(unit)
        except GatewayError as error:
            if unit.id not in self._failing:
                log.warning(f"{self._what} failed", unit=unit.name, cause=str(error))
            self._failing.add(unit.id)
        else:
            self._failing.discard(unit.id)
