"""Reads locations in few requests, and finds its way around the addresses that a device refuses."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.clock import Clock
from gateway.devices.modbus.link.channel import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Channel,
    ExceptionReply,
)
from gateway.devices.modbus.reading.locations import Decoder, Location, Table, decoder
from gateway.devices.protocols import Result, Unreadable

# How long a refusal is believed. A new program or module can make an address legal.
RELEARN_SECONDS = 600.0

_UNREAD = Unreadable("not read")


@dataclass(frozen=True, slots=True)
class Limits:
    max_registers: int = 125
    max_bits: int = 2000
    max_gap: int = 8  # unwanted registers that one request may cross; sixteen times as many bits
    holes: tuple[tuple[Table, int], ...] = ()  # addresses known not to exist, which no request may cross


class _Span(NamedTuple):
    table: Table
    start: int
    end: int  # one past the last

    def holds(self, other: "_Span") -> bool:
        return self.table == other.table and self.start <= other.start and other.end <= self.end


# The wanted locations that cover one span, each with its place among the results.
_Piece = tuple[_Span, list[tuple[int, Location]]]


class _Block:
    """One request."""

    __slots__ = ("fields", "pieces", "request", "size", "span")

    def __init__(self, pieces: Sequence[_Piece]) -> None:
        table, start, _ = pieces[0][0]
        count = max(span.end for span, _ in pieces) - start
        self.pieces = pieces
        self.span = _Span(table, start, start + count)
        self.request = struct.pack(">BHH", table, start, count)
        self.size = (count + 7) // 8 if table.holds_bits else 2 * count
        self.fields: list[tuple[int, Decoder]] = [
            (index, decoder(location, start)) for _, wanted in pieces for index, location in wanted
        ]


@dataclass(slots=True)
class Plan:
    """A set of locations that is read again and again. The reader keeps its requests here."""

    locations: Sequence[Location | Unreadable]
    blocks: list[_Block] = field(default_factory=list)
    blank: list[Result] = field(default_factory=list)
    knowledge: int = -1


class Reader:
    def __init__(self, channel: Channel, limits: Limits, clock: Clock) -> None:
        self._channel = channel
        self._limits = limits
        self._clock = clock
        self._knowledge = 0  # counts changes to the three below, which make a plan stale
        self._illegal: dict[_Span, Unreadable] = {}  # not asked for
        self._failing: set[_Span] = set()  # asked for, but alone
        self._barriers: set[_Span] = set()  # no merged request may hold one of these
        self._relearn_at: float | None = None

    async def read(self, plan: Plan) -> list[Result]:
        """One result for each of the plan's locations. With nothing to ask for, nothing is sent."""
        if self._relearn_at is not None and self._clock.monotonic() >= self._relearn_at:
            self._forget()
        if plan.knowledge != self._knowledge:
            self._lay_out(plan)
        results = plan.blank.copy()
        for block in plan.blocks:
            await self._fetch(block, results)
        return results

    async def _fetch(self, block: _Block, results: list[Result]) -> bool:
        """Fill in the block's results, halving it if it is refused. True if one request did it."""
        try:
            data = await self._channel.read(block.request, block.size)
        except ExceptionReply as refusal:
            await self._work_around(block, refusal, results)
            return False
        for index, decode in block.fields:
            results[index] = decode(data)
        if self._failing and block.span in self._failing:
            self._forget()
        return True

    async def _work_around(self, block: _Block, refusal: ExceptionReply, results: list[Result]) -> None:
        pieces, code = block.pieces, refusal.code
        if len(pieces) > 1 and code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE):
            left, right = _Block(pieces[: len(pieces) // 2]), _Block(pieces[len(pieces) // 2 :])
            if all([await self._fetch(left, results), await self._fetch(right, results)]):
                # Each half is fine, so the trouble is the gap between them, or their size together.
                self._learn(_Span(right.span.table, right.span.start - 1, right.span.start + 1))
            return
        unreadable = Unreadable(refusal.cause)
        for index, _ in block.fields:
            results[index] = unreadable
        for span, _ in pieces:
            if code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE):
                self._illegal[span] = unreadable
                self._learn(span)
            elif code == DEVICE_FAILURE and span not in self._failing:
                self._failing.add(span)
                self._learn(span)

    def _learn(self, barrier: _Span) -> None:
        self._barriers.add(barrier)
        self._knowledge += 1
        if self._relearn_at is None:
            self._relearn_at = self._clock.monotonic() + RELEARN_SECONDS

    def _forget(self) -> None:
        self._illegal.clear()
        self._failing.clear()
        self._barriers.clear()
        self._knowledge += 1
        self._relearn_at = None

    def _lay_out(self, plan: Plan) -> None:
        blank: list[Result] = []
        wanted: dict[_Span, list[tuple[int, Location]]] = {}
        for index, location in enumerate(plan.locations):
            if isinstance(location, Unreadable):
                blank.append(location)
                continue
            span = _Span(location.table, location.address, location.address + location.count)
            blank.append(self._illegal.get(span, _UNREAD))
            if span not in self._illegal:
                wanted.setdefault(span, []).append((index, location))
        groups: list[list[_Piece]] = []
        covered: _Span | None = None
        for span in sorted(wanted):
            covered = self._merge(covered, span) if covered else None
            if covered is None:
                covered = span
                groups.append([])
            groups[-1].append((span, wanted[span]))
        plan.blocks, plan.blank, plan.knowledge = [_Block(group) for group in groups], blank, self._knowledge

    def _merge(self, covered: _Span, span: _Span) -> _Span | None:
        """Both as one request, if the device can be expected to answer it."""
        limits = self._limits
        merged = _Span(span.table, covered.start, max(covered.end, span.end))
        bits = span.table.holds_bits
        most, gap = (limits.max_bits, 16 * limits.max_gap) if bits else (limits.max_registers, limits.max_gap)
        if span.table != covered.table or span.start - covered.end > gap or merged.end - merged.start > most:
            return None
        if any(table == span.table and covered.end <= at < span.start for table, at in limits.holes):
            return None
        return None if any(map(merged.holds, self._barriers)) else merged
