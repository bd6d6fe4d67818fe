"""What every driver over Modbus does: read points, by plans that are kept from one poll to the next."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from gateway.clock import Clock
from gateway.devices.modbus.link.channel import Channel
from gateway.devices.modbus.reading.locations import Location, Table
from gateway.devices.modbus.reading.reader import Limits, Plan, Reader
from gateway.devices.protocols import Point, Result, Unreadable
from gateway.errors import Invalid

# Tags with several intervals make a few sets of points; one-off reads must not pile up.
_MOST_PLANS = 16


class PointDriver(ABC):
    def __init__(self, channel: Channel, limits: Limits, clock: Clock) -> None:
        self._channel = channel
        self._limits = limits
        self._clock = clock
        channel.pace(limits.connect_pause, limits.request_pause)
        self._start_over(())

    @abstractmethod
    def _locate(self, point: Point) -> Location:
        """Raises ValueError or Invalid."""

    async def read(self, points: tuple[Point, ...]) -> Sequence[Result]:
        return await self._reader.read(Plan(self._locations(points)))

    def close(self) -> None:
        self._channel.close()

    def _start_over(self, status: Sequence[Location | Unreadable], known: Location | None = None) -> None:
        """`status` is read in every poll. `known` is asked for when there is nothing else to ask."""
        self._reader = Reader(self._channel, self._limits, self._clock)
        self._status = status
        self._reader.expect(known or Location(Table.HOLDING, 0, "uint16"))
        self._plans: dict[tuple[Point, ...], Plan] = {}
        self._last_points: tuple[Point, ...] | None = None
        self._last_plan = Plan(())

    def _locations(self, points: Sequence[Point]) -> list[Location | Unreadable]:
        locations: list[Location | Unreadable] = []
        for point in points:
            try:
                locations.append(self._locate(point))
            except (ValueError, Invalid) as error:
                locations.append(Unreadable(str(error)))
        return locations

    async def _read_with_status(self, points: tuple[Point, ...]) -> list[Result]:
        """The points' values, then the status's. Returns only if the device has answered."""
        if points is not self._last_points:
            if points not in self._plans:
                if len(self._plans) >= _MOST_PLANS:
                    self._plans.clear()
                self._plans[points] = Plan([*self._locations(points), *self._status])
            self._last_points, self._last_plan = points, self._plans[points]
        plan = self._last_plan
        results = await self._reader.read(plan)
        if not plan.blocks:
            await self._reader.knock(plan)
        return results
