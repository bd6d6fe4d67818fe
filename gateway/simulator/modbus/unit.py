"""What the simulated Modbus units share: a server, a wall clock, and values that follow a function."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Self

from gateway.simulator.modbus.server import ModbusServer

Number = bool | int | float


class ModbusUnit(ABC):
    def __init__(self, server: ModbusServer) -> None:
        self.server = server
        self.mishaps = server.mishaps
        self.requests: deque[bytes] = deque(maxlen=1000)  # the latest PDUs
        self.clock_offset = 0.0  # seconds ahead of UTC
        self._followed: dict[str, Callable[[], Number]] = {}
        server.on_request = self._before_request

    @property
    def host(self) -> str:
        return self.server.host

    @property
    def port(self) -> int:
        return self.server.port

    @property
    def wall_clock(self) -> datetime:
        return datetime.now(UTC).replace(tzinfo=None) + timedelta(seconds=self.clock_offset)

    async def start(self) -> None:
        await self.server.start()

    async def stop(self) -> None:
        """As a power cut. A further start takes the same port."""
        await self.server.close()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    @abstractmethod
    def set(self, point: str, value: Number) -> None:
        """Raises KeyError for a point that the unit lacks."""

    def follow(self, point: str, source: Callable[[], Number]) -> None:
        """Set the point from `source` before each request, as a program or a sensor would."""
        self.set(point, source())
        self._followed[point] = source

    def _set_wall_clock(self, year: int, month: int, day: int, hour: int, minute: int, second: int) -> None:
        """Raises ValueError."""
        wanted = datetime(year + 2000 * (year < 100), month, day, hour, minute, second, tzinfo=UTC)
        self.clock_offset = (wanted - datetime.now(UTC)).total_seconds()

    def _before_request(self, device_id: int, pdu: bytes) -> None:
        self.requests.append(pdu)
        for point, source in self._followed.items():
            self.set(point, source())
