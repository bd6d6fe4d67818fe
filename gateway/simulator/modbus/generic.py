"""A device that holds what a profile names. The profile gives the places; the encoding is written anew."""

import struct
from collections.abc import Sequence
from dataclasses import replace

from gateway.devices.modbus.models.profile import Profile
from gateway.devices.modbus.models.wall_clock import DATE_AND_TIME
from gateway.devices.modbus.reading.locations import Location
from gateway.devices.protocols import Point
from gateway.simulator.modbus.functions import DISCRETE_INPUTS, HOLDING_REGISTERS, data_functions
from gateway.simulator.modbus.server import (
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    NO_REPLY,
    ExceptionReply,
    ModbusServer,
)
from gateway.simulator.modbus.unit import ModbusUnit, Number


class SimDevice(ModbusUnit):
    """Everything starts at 0. A `strict` device refuses the addresses that nothing has named."""

    def __init__(
        self,
        profile: Profile,
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        device_id: int | None = None,
        strict: bool = False,
    ) -> None:
        device_id = profile.device_id if device_id is None else device_id
        super().__init__(ModbusServer(data_functions(self._read, self._write), host, port, device_id))
        self.profile = profile
        self.cells: dict[tuple[int, int], int] = {}  # by table and address
        self.refused: dict[tuple[int, int], int] = {}  # the exception code for a read that touches the cell
        self._strict = strict
        self._tags = {tag.name: tag for tag in profile.tags}
        self._clock = (
            dict(zip(profile.clock.fields, profile.clock.points, strict=True)) if profile.clock else {}
        )
        for point in profile.own_points:
            self._store(point, 0)

    def set(self, point: str, value: Number | str, type: str | None = None) -> None:
        """A tag by its name, to its value before any exponent; or an address, to a raw value."""
        if tag := self._tags.get(point):
            if not isinstance(value, str) and (tag.scale, tag.offset) != (1, 0):
                value = (value - tag.offset) / tag.scale
            self._store(tag.point, value)
        else:
            self._store(self._point(point, type), value)

    def refuse(self, point: str, code: int = ILLEGAL_ADDRESS) -> None:
        """From now on, answer every read that touches this tag or address with an exception."""
        self.refused[self._cell(self._tags[point].point if point in self._tags else self._point(point))] = (
            code
        )

    def ignore(self, point: str) -> None:
        """From now on, give no reply at all to a read that touches this tag or address."""
        self.refuse(point, NO_REPLY)

    def _point(self, address: str, type: str | None = None) -> Point:
        try:
            return self.profile.notation.point(address, type)
        except ValueError:
            raise KeyError(address) from None

    def _cell(self, point: Point) -> tuple[int, int]:
        location = self.profile.notation.locate(point)
        return location.table, location.address

    def _store(self, point: Point, value: Number | str) -> None:
        location = self.profile.notation.locate(point)
        table, start = cell = self._cell(point)
        if location.type == "string":
            data = str(value or "").encode().ljust(2 * location.count, b"\0")
            order = "<" if location.order in ("badc", "dcba") else ">"
            words = struct.unpack_from(f"{order}{location.count}H", data)
            self.cells.update(((table, start + n), word) for n, word in enumerate(words))
        elif isinstance(value, str):
            raise KeyError(point.address)
        elif location.mask:
            unsigned = replace(location, type=f"uint{16 * location.count}")
            field = _words(unsigned, round(value) * (location.mask & -location.mask))
            for n, (bits, word) in enumerate(zip(_words(unsigned, location.mask), field, strict=True)):
                self.cells[table, start + n] = self.cells.get((table, start + n), 0) & ~bits | word & bits
        elif location.bit is not None:
            self.cells[cell] = self.cells.get(cell, 0) & ~(1 << location.bit) | bool(value) << location.bit
        else:
            self.cells.update(((table, start + n), word) for n, word in enumerate(_words(location, value)))

    def _show_clock(self) -> None:
        now = self.wall_clock
        for field, point in self._clock.items():
            value = now.isoweekday() if field == "weekday" else getattr(now, field)
            self._store(point, value % 100 if point.type == "bcd16" else value)

    def _read(self, table: int, start: int, count: int) -> Sequence[int]:
        limits = self.profile.limits
        if count > (limits.max_bits if table <= DISCRETE_INPUTS else limits.max_registers):
            raise ExceptionReply(ILLEGAL_VALUE)
        cells = [(table, address) for address in range(start, start + count)]
        if self.refused or self._strict:
            for cell in cells:
                if cell in self.refused or (self._strict and cell not in self.cells):
                    raise ExceptionReply(self.refused.get(cell, ILLEGAL_ADDRESS))
        if self._clock:
            self._show_clock()
        return [self.cells.get(cell, 0) for cell in cells]

    def _write(self, table: int, start: int, values: Sequence[int]) -> None:
        written = {(table, start + n): value for n, value in enumerate(values)}
        if self._strict and not written.keys() <= self.cells.keys():
            raise ExceptionReply(ILLEGAL_ADDRESS)
        self._show_clock()
        self.cells.update(written)
        if table == HOLDING_REGISTERS and any(self._cell(point) in written for point in self._clock.values()):
            digits = "x" if self._clock["year"].type == "bcd16" else "d"
            try:
                words = (self.cells[self._cell(self._clock[field])] for field in DATE_AND_TIME)
                self._set_wall_clock(*(int(format(word, digits)) for word in words))
            except ValueError:
                raise ExceptionReply(ILLEGAL_VALUE) from None


def _words(location: Location, value: Number) -> list[int]:
    kind, size = location.type, 2 * location.count
    if kind == "bool":
        return [int(bool(value))]
    if kind.startswith("float"):
        data = struct.pack(">f" if size == 4 else ">d", value)
    elif kind.startswith("bcd"):
        data = bytes.fromhex(f"{round(value):0{2 * size}}")
    else:
        data = round(value).to_bytes(size, "big", signed=kind.startswith("int"))
    pairs = [data[at : at + 2] for at in range(0, size, 2)]
    if location.order in ("cdab", "dcba"):
        pairs.reverse()
    return [int.from_bytes(pair, "little" if location.order in ("badc", "dcba") else "big") for pair in pairs]
