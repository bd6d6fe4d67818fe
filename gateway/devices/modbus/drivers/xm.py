"""An XM unit over Modbus TCP, by the server table of the program that it holds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from types import MappingProxyType

from compiler.model.settings import ServerMapping
from compiler.model.status import STATUS_WORDS
from compiler.model.status_block import STATUS_BLOCK
from gateway.clock import Clock
from gateway.devices.modbus.drivers.xm_map import ServerMap
from gateway.devices.modbus.link.channel import Channels
from gateway.devices.modbus.models.catalog import paced
from gateway.devices.modbus.models.health import unreadable_status
from gateway.devices.modbus.reading.locations import Location
from gateway.devices.modbus.reading.polling import PointDriver
from gateway.devices.modbus.reading.reader import Limits
from gateway.devices.protocols import Fault, Guards, Mode, Point, Reading, Refused, Result, Unreadable
from gateway.devices.xm import status
from gateway.devices.xm.points import item_at

_NEEDED = (*status.STATE_WORDS, status.SCAN_TIME, *status.CLOCK_WORDS)
_WORDS = (
    *_NEEDED,
    *(number for number in status.DIAGNOSTICS if number in STATUS_BLOCK and number not in _NEEDED),
)
_STATE, _CLOCK = len(status.STATE_WORDS), slice(len(_NEEDED) - len(status.CLOCK_WORDS), len(_NEEDED))
_ADVICE = "Build the project with the Modbus status block, or poll the unit on its own port, 1169."


class XmModbusDriver(PointDriver):
    """`server_table` is asked before every read. It gives no mappings while the program is not known."""

    def __init__(
        self,
        channels: Channels,
        host: str,
        port: int,
        device_id: int,
        server_table: Callable[[], Sequence[ServerMapping]],
        *,
        guards: Guards = Guards(),  # noqa: B008
        clock: Clock = Clock(),  # noqa: B008
        timeout: float = 3.0,
        options: Mapping[str, str] = MappingProxyType({}),
    ) -> None:
        super().__init__(channels.channel(host, port, device_id, guards, timeout), paced(options), clock)
        self._server_table = server_table
        self._port = port
        self._decoded: object = None  # the words that `_last` was made from
        self._adopt(())

    def point(self, address: str, type: str | None = None) -> Point:
        item = item_at(address, type)
        return Point(str(item.address), item.type.value)

    async def poll(self, points: tuple[Point, ...] = ()) -> Reading:
        self._follow_program()
        results = await self._read_with_status(points)
        values, words = results[: len(points)], results[len(points) :]
        numbers = [word for word in words[: len(_NEEDED)] if isinstance(word, int)]
        if len(numbers) < len(_NEEDED):
            return self._partial(words, values)
        state, others = numbers[:_STATE], words[len(_NEEDED) :]
        if (state, others) != self._decoded:
            self._decoded = state, others
            new = status.reading_of(
                {n: word for n, word in zip(_WORDS, words, strict=True) if isinstance(word, int)}
            )
            self._last = replace(new, faults=self._kept(new.faults))
        last, scan_time, clock = self._last, numbers[_STATE] / 1000, status.clock_of(*numbers[_CLOCK])
        return Reading(
            last.mode, last.faults, last.program_present, scan_time, clock, last.diagnostics, values
        )

    async def read(self, points: tuple[Point, ...]) -> Sequence[Result]:
        self._follow_program()
        return await super().read(points)

    async def set_clock(self, local_time: datetime) -> None:
        raise Refused(
            f"{self._channel.name}: an XM unit's clock is set on its own port, 1169, not over Modbus"
        )

    def _locate(self, point: Point) -> Location:
        item = item_at(point.address, point.type)
        return self._map.locate(item.address, item.type)

    def _follow_program(self) -> None:
        table = tuple(self._server_table())
        if table != self._table:
            self._adopt(table)

    def _adopt(self, table: tuple[ServerMapping, ...]) -> None:
        self._table = table
        self._map = ServerMap(table, self._port)
        self._limits = Limits(max_gap=32, holes=self._map.holes)
        self._last = Reading()
        self._decoded = None
        self._start_over([self._status_location(number) for number in _WORDS], self._map.first)

    def _status_location(self, number: int) -> Location | Unreadable:
        word = STATUS_WORDS[number]
        try:
            return self._map.locate(word.address, word.type)
        except ValueError as error:
            return Unreadable(str(error))

    def _partial(self, words: Sequence[Result], values: Sequence[Result]) -> Reading:
        """Some of the status is missing. Faults that were seen have not been seen to clear."""
        reason = next(word.reason for word in words if isinstance(word, Unreadable))
        unknown = replace(unreadable_status("the status words", reason), advice=_ADVICE)
        faults = self._kept((*(fault for fault in self._last.faults if fault.code != unknown.code), unknown))
        word = words[_WORDS.index(status.MODE)]
        mode = status.mode_of({status.MODE: word}) if isinstance(word, int) else Mode.UNKNOWN
        self._decoded, self._last = None, Reading(faults=faults)
        return Reading(mode, faults, values=values)

    def _kept(self, faults: tuple[Fault, ...]) -> tuple[Fault, ...]:
        """Equal faults stay one object, which the owner compares by identity."""
        return self._last.faults if faults == self._last.faults else faults
