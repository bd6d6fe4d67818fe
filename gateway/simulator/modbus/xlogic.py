"""A Rievtech xLogic of the Ethernet series, written from the manual's tables and not from the driver's.

The manual is silent on reads across gaps in the map; this unit refuses them, as the strictest device would.
"""

import time
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from gateway.simulator.modbus.functions import COILS, DISCRETE_INPUTS, HOLDING_REGISTERS, data_functions
from gateway.simulator.modbus.server import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ExceptionReply, ModbusServer
from gateway.simulator.modbus.unit import ModbusUnit, Number

Cell = tuple[int, int]  # table, address

_RTC = range(3328, 3334)
_MOST_REGISTERS = 80


class _Series(NamedTuple):
    inputs: int
    outputs: int
    analog_inputs: Sequence[int]
    analog_outputs: int
    flags: int
    analog_flags: int
    blocks: int
    expansions: int
    each: tuple[int, int, int, int]  # I, Q, AI and AQ of one expansion
    wide: bool
    compact: tuple[int, int] | None  # where the expansions' inputs and outputs start in that map


_EXM = _Series(8, 4, range(1, 5), 0, 128, 256, 512, 8, (8, 4, 4, 2), False, (8, 8))
SERIES = {
    "SR-12": _Series(8, 4, range(1, 5), 0, 128, 128, 256, 3, (4, 4, 4, 1), True, None),
    "PR-12N": _Series(8, 4, range(1, 5), 2, 256, 256, 512, 16, (16, 16, 4, 2), True, (16, 8)),
    "PR-18N": _Series(12, 6, range(1, 9), 2, 256, 256, 1024, 16, (16, 16, 4, 2), True, (16, 8)),
    "PR-26": _Series(
        16, 10, (*range(1, 9), 13, 14, 15, 16), 2, 256, 256, 1024, 16, (16, 16, 4, 2), True, (16, 10)
    ),
    "EXM": _EXM,
    "ELC-12N": _EXM,
}


def _label(kind: str, expansion: int, n: int) -> str:
    return f"{kind}{expansion:02}{n if n < 10 else chr(ord('A') + n - 10)}"


def _terminals(name: str) -> Iterator[tuple[str, Cell]]:
    series = SERIES[name]
    sides = ("I", DISCRETE_INPUTS, series.inputs, 1280, 1312), ("Q", COILS, series.outputs, 4096, 4128)
    for side, (kind, table, on_cpu, cpu, first) in enumerate(sides):
        for e in range(series.expansions + 1):
            for n in range(1, (series.each[side] if e else on_cpu) + 1):
                if series.wide:
                    yield _label(kind, e, n), (table, (first + 16 * (e - 1) if e else cpu) + n - 1)
                if series.compact and (n <= 8 or not e):
                    yield (
                        _label(kind, e, n),
                        (table, (series.compact[side] + 8 * (e - 1) if e else 0) + n - 1),
                    )
    for n in series.analog_inputs:
        yield _label("AI", 0, n), (HOLDING_REGISTERS, 1023 + n)
    for n in range(1, series.analog_outputs + 1):
        yield _label("AQ", 0, n), (HOLDING_REGISTERS, 1279 + n)
    for e in range(1, series.expansions + 1):
        for n in range(1, series.each[2] + 1):
            yield (
                _label("AI", e, n),
                (HOLDING_REGISTERS, (1040 if name == "PR-26" else 1032) + 8 * (e - 1) + n - 1),
            )
        for n in range(1, series.each[3] + 1):
            yield _label("AQ", e, n), (HOLDING_REGISTERS, 1282 + 2 * (e - 1) + n - 1)


@cache
def _cells(name: str) -> dict[Cell, str]:
    """The point behind each address. The low word of a REG is named with a trailing `+`."""
    series = SERIES[name]
    cells = {cell: point for point, cell in _terminals(name)}
    for kind, table, base, count in (
        ("C", DISCRETE_INPUTS, 255, 4),
        ("M", COILS, 255, series.blocks),
        ("F", COILS, 1535, series.flags),
        ("AM", HOLDING_REGISTERS, 1535, series.blocks),
        ("AF", HOLDING_REGISTERS, 3071, series.analog_flags),
    ):
        cells |= {(table, base + n): f"{kind}{n}" for n in range(1, count + 1)}
    cells |= {(HOLDING_REGISTERS, 2560 + n): f"HEG{n}" for n in range(min(series.blocks, 512))}
    for n in range(series.blocks):
        cells[HOLDING_REGISTERS, 24576 + 2 * n] = f"REG{n}"
        cells[HOLDING_REGISTERS, 24577 + 2 * n] = f"REG{n}+"
    return cells | {(HOLDING_REGISTERS, address): f"RTC{index}" for index, address in enumerate(_RTC)}


@cache
def _points(name: str) -> frozenset[str]:
    return frozenset(_cells(name).values())


class SimXLogic(ModbusUnit):
    """While `running`, its program counts tenths of a second in the `heartbeat` point."""

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        device_id: int = 1,
        series: str = "PR-18N",
        heartbeat: str | None = "AF1",
        short_year: bool = False,
        low_word_first: bool = False,
    ) -> None:
        functions = data_functions(self._read, self._write)
        del functions[4]
        super().__init__(ModbusServer(functions, host, port, device_id))
        self.server.max_connections = 2 if series == "SR-12" else 4
        self.running = True
        self.ignores_writes = False  # confirms them all the same, as for a block whose input is wired
        self._series = series
        self._short_year = short_year
        self._halves = ("+", "") if low_word_first else ("", "+")
        self._values: dict[str, int] = {}
        if heartbeat:
            self.follow(
                heartbeat, lambda: int(time.monotonic() * 10) % 30000 if self.running else self.get(heartbeat)
            )

    def set(self, point: str, value: Number) -> None:
        if point not in _points(self._series):
            raise KeyError(point)
        if point.startswith("REG"):
            high, low = self._halves
            self._values[point + high], self._values[point + low] = divmod(int(value) & 0xFFFF_FFFF, 0x10000)
        else:
            self._values[point] = int(value) & 0xFFFF

    def get(self, point: str) -> int:
        """The point's register or bit, unsigned."""
        return self._values.get(point, 0)

    def _points_at(self, table: int, start: int, count: int) -> list[str]:
        if table == HOLDING_REGISTERS and count > _MOST_REGISTERS:
            raise ExceptionReply(ILLEGAL_VALUE)
        now = self.wall_clock
        year = now.year % 100 if self._short_year else now.year
        for index, field in enumerate((year, now.month, now.day, now.hour, now.minute, now.second)):
            self._values[f"RTC{index}"] = field
        try:
            return [_cells(self._series)[table, address] for address in range(start, start + count)]
        except KeyError:
            raise ExceptionReply(ILLEGAL_ADDRESS) from None

    def _read(self, table: int, start: int, count: int) -> Sequence[int]:
        return [self.get(point) for point in self._points_at(table, start, count)]

    def _write(self, table: int, start: int, values: Sequence[int]) -> None:
        points = self._points_at(table, start, len(values))
        if any(point.startswith(("M", "AM", "AI")) for point in points):
            raise ExceptionReply(ILLEGAL_ADDRESS)
        if self.ignores_writes:
            return
        self._values.update(zip(points, values, strict=True))
        if table == HOLDING_REGISTERS and points[-1].startswith("RTC"):
            try:
                self._set_wall_clock(*(self.get(f"RTC{index}") for index in range(len(_RTC))))
            except ValueError:
                raise ExceptionReply(ILLEGAL_VALUE) from None
