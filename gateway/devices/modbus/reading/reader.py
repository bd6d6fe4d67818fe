"""Reads locations in few requests, and finds its way around addresses that a device refuses or ignores."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from gateway.clock import Clock
from gateway.devices.modbus.link.channel import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    BridgeGotNoReply,
    Channel,
    ExceptionReply,
)
from gateway.devices.modbus.link.wire import ConnectionLost, NoReply
from gateway.devices.modbus.reading.locations import Decoder, Location, Table, decoder, times_ten_to
from gateway.devices.protocols import Result, Unreadable

# How long a refusal is believed. A new program or module can make an address legal.
RELEARN_SECONDS = 600.0

# Each silence costs a time-out. What one read cannot narrow down with these, later reads do in steps.
_MOST_SILENCES = 10
_STEP_SECONDS = 5.0
_LONGEST_SEARCH = 1.5  # seconds, for it delays the news of an outage

_UNREAD = Unreadable("not read")
_UNSURE = Unreadable(
    "the device gives no reply for this address or one near it, which is being narrowed down"
)


@dataclass(frozen=True, slots=True)
class Limits:
    max_registers: int = 125
    max_bits: int = 2000
    max_gap: int = 8  # unwanted registers that one request may cross; sixteen times as many bits
    holes: tuple[tuple[Table, int], ...] = ()  # addresses known not to exist, which no request may cross
    connect_pause: float = 0.0  # seconds
    request_pause: float = 0.0


class _Span(NamedTuple):
    table: Table
    start: int
    end: int  # one past the last

    def holds(self, other: "_Span") -> bool:
        return self.table == other.table and self.start <= other.start and other.end <= self.end


# The wanted locations that cover one span, each with its place among the results.
_Piece = tuple[_Span, tuple[tuple[int, Location], ...]]


class _Block:
    """One request."""

    __slots__ = ("answered", "fields", "pieces", "request", "size", "span")

    def __init__(self, pieces: Sequence[_Piece]) -> None:
        table, start, _ = pieces[0][0]
        count = max(span.end for span, _ in pieces) - start
        self.pieces = pieces
        self.answered = False
        self.span = _Span(table, start, start + count)
        self.request = struct.pack(">BHH", table, start, count)
        self.size = (count + 7) // 8 if table.holds_bits else 2 * count
        self.fields: list[tuple[int, Decoder]] = [
            (index, decoder(location, start)) for _, wanted in pieces for index, location in wanted
        ]

    def halves(self) -> tuple["_Block", "_Block"]:
        middle = len(self.pieces) // 2
        return _Block(self.pieces[:middle]), _Block(self.pieces[middle:])

    @property
    def start(self) -> _Span:
        """What a request must hold to cross into this one from below."""
        return _Span(self.span.table, self.span.start - 1, self.span.start + 1)


@lru_cache(maxsize=256)
def _pattern(pieces: tuple[_Piece, ...]) -> _Block:
    """Devices of one kind ask for the same. Each takes a copy, which shares all but `answered`."""
    return _Block(pieces)


def _span_of(location: Location) -> _Span:
    return _Span(location.table, location.address, location.address + location.count)


def _no_reply(error: NoReply) -> Unreadable:
    what = (
        "the bridge reports no reply (Modbus exception 11)"
        if isinstance(error, BridgeGotNoReply)
        else "no reply"
    )
    return Unreadable(f"{what} for this address, though the device answers for others. Check the address")


@dataclass(slots=True)
class Plan:
    """A set of locations that is read again and again. The reader keeps its requests here."""

    locations: Sequence[Location | Unreadable]
    blocks: list[_Block] = field(default_factory=list)
    blank: list[Result] = field(default_factory=list)
    knowledge: int = -1
    # The places of a value and of its power of ten. The powers are read after the plan's own locations.
    powers: list[tuple[int, int]] = field(default_factory=list)


class Reader:
    def __init__(self, channel: Channel, limits: Limits, clock: Clock) -> None:
        self._channel = channel
        self._limits = limits
        self._clock = clock
        self._knowledge = 0  # counts changes to what is known of addresses, which make a plan stale
        self._illegal: dict[_Span, Unreadable] = {}  # not asked for
        self._failing: set[_Span] = set()  # asked for, but alone
        self._barriers: set[_Span] = set()  # no merged request may hold one of these
        self._relearn_at: float | None = None
        # Silence is too dear to learn all over again, so each of these is tried again by itself.
        self._silent: dict[_Span, Unreadable] = {}
        self._silent_gaps: set[_Span] = set()
        self._to_try: list[tuple[float, _Block]] = []  # each with its time
        self._next_try = 0.0
        self._silences = 0  # in this read
        self._witness: _Block | None = None  # the last request that was answered
        self._known: _Block | None = None  # one that the device should answer
        self._failures = 0  # reads in a row that silence has ended
        self._searches = 0  # for a sign of life, in those
        self._fragile = False  # an address that it lacks may cost the connection, or make it useless

    def expect(self, known: Location) -> None:
        """The device should have this location."""
        self._known = copy(_pattern(((_span_of(known), ()),)))

    async def knock(self, plan: Plan) -> None:
        """Raises unless the device is there. Even a refusal shows that it is."""
        if block := self._witness or self._known:
            try:
                await self._ask(block)
            except NoReply:
                if not await self._shows_life(block, plan):
                    raise

    async def read(self, plan: Plan) -> list[Result]:
        """One result for each of the plan's locations. With nothing to ask for, nothing is sent."""
        if self._relearn_at is not None and self._clock.monotonic() >= self._relearn_at:
            self._forget()
        if self._to_try and not self._failures:
            await self._try_again()
        if plan.knowledge != self._knowledge:
            self._lay_out(plan)
        results, self._silences = plan.blank.copy(), 0
        try:
            for block in plan.blocks:
                await self._fetch(block, results, plan)
        except NoReply:
            self._failures += 1
            raise
        if plan.blocks:
            self._searches = 0
        self._failures = 0
        if plan.powers:
            for index, power in plan.powers:
                results[index] = times_ten_to(results[index], results[power])
            del results[len(plan.locations) :]
        return results

    async def _fetch(self, block: _Block, results: list[Result], plan: Plan, again: bool = False) -> bool:
        """Fill in the block's results, halving it if it is refused or ignored. True if one request did it."""
        try:
            data = await self._channel.read(block.request, block.size, self._silences > 0)
        except ExceptionReply as refusal:
            self._witness = self._witness or block
            await self._work_around(block, refusal, results, plan)
            return False
        except NoReply as silence:
            self._fragile |= self._channel.cut_off and not block.answered
            if again:
                raise
            return await self._narrow_down(block, silence, results, plan)
        except ConnectionLost as lost:
            if block.answered or not self._channel.cut_off:
                raise
            self._fragile = True
            if again:
                raise NoReply(str(lost)) from None
            return await self._narrow_down(block, NoReply(str(lost)), results, plan)
        block.answered, self._witness = True, block
        for index, decode in block.fields:
            results[index] = decode(data)
        if self._failing and block.span in self._failing:
            self._forget()
        return True

    async def _narrow_down(self, block: _Block, silence: NoReply, results: list[Result], plan: Plan) -> bool:
        """An address is blamed only if it is silent before and after the device has answered for another."""
        if block.answered and not self._failures:
            raise silence  # a lost reply or an outage is far more likely
        first, self._silences = not self._silences, self._silences + 1
        spent, single = self._silences > _MOST_SILENCES, len(block.pieces) == 1
        if (first or single or spent) and not await self._shows_life(block, plan):
            raise silence
        if spent:
            self._leave_out(block, _UNSURE, results, 0)
            return False
        if not single:
            await self._mend()
            left, right = block.halves()
            if not all([await self._fetch(left, results, plan), await self._fetch(right, results, plan)]):
                return False
        try:
            return await self._fetch(block, results, plan, again=True)
        except NoReply as second:
            if not await self._shows_life(block, plan):
                raise
            if single:
                self._leave_out(block, _no_reply(second), results, RELEARN_SECONDS)
            else:
                self._silent_gaps.add(right.start)
                self._knowledge += 1
            return False

    async def _shows_life(self, silent: _Block, plan: Plan) -> bool:
        """Ask for something else. While the device stays silent, each search tries another address."""
        spans = [span for block in plan.blocks for span, _ in block.pieces if span not in self._silent]
        # A mistyped address tends to lie at one end, and its neighbours may be wrong too.
        spans = [*spans[:1], *spans[-1:], *spans[len(spans) // 2 :], *spans]
        spans += [self._known.span] if self._known else []
        spans = [*([self._witness.span] if self._witness else []), *spans, *self._silent]
        if not self._witness:  # every address that we were given may be wrong
            spans += [_Span(silent.span.table, 0, 1), _Span(Table.HOLDING, 0, 1)]
        others = [span for span in dict.fromkeys(spans) if span != silent.span]
        if self._searches and others:
            others = [others[(self._searches + 1) % len(others)]]
        self._searches += 1
        began = self._clock.monotonic()
        for tried, span in enumerate(others[:4], 1):
            if not silent.answered:
                await self._mend()
            with suppress(NoReply):
                await self._ask(_Block([(span, ())]), doubtful=True)
                return True
            if tried >= (1 if silent.answered else 2) and self._clock.monotonic() - began > _LONGEST_SEARCH:
                break
        self._fragile |= not silent.answered
        return False

    async def _mend(self) -> None:
        if self._fragile:
            await self._channel.reconnect()

    async def _ask(self, block: _Block, doubtful: bool = False) -> None:
        try:
            with suppress(ExceptionReply):
                await self._channel.read(block.request, block.size, doubtful)
        except ConnectionLost as lost:
            if doubtful and self._fragile and self._channel.cut_off:
                raise NoReply(str(lost)) from None
            raise
        self._witness, self._searches = block, 0

    def _leave_out(self, block: _Block, why: Unreadable, results: list[Result], seconds: float) -> None:
        for index, _ in block.fields:
            results[index] = why
        bare = _Block([(span, ()) for span, _ in block.pieces])
        if any(span not in self._silent for span, _ in bare.pieces):
            self._to_try.append((self._clock.monotonic() + seconds, bare))
        self._silent.update((span, why) for span, _ in bare.pieces)
        self._knowledge += 1

    async def _try_again(self) -> None:
        """Ask for what was left out and is due, until one stays silent."""
        now = self._clock.monotonic()
        if now < self._next_try:
            return
        for entry in [entry for entry in self._to_try if entry[0] <= now]:
            block = entry[1]
            try:
                await self._ask(block, doubtful=True)
            except NoReply as silence:
                if len(block.pieces) == 1:
                    self._silent[block.span] = _no_reply(silence)
                    self._to_try.append((now + RELEARN_SECONDS, block))
                else:
                    left, right = block.halves()
                    self._silent_gaps.add(right.start)
                    self._to_try += [(now, left), (now, right)]
                self._next_try = self._clock.monotonic() + _STEP_SECONDS
            else:
                for span, _ in block.pieces:
                    self._silent.pop(span, None)
            self._to_try.remove(entry)
            self._knowledge += 1
            if now < self._next_try:
                await self._mend()
                return

    async def _work_around(
        self, block: _Block, refusal: ExceptionReply, results: list[Result], plan: Plan
    ) -> None:
        pieces, code = block.pieces, refusal.code
        if len(pieces) > 1 and code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE):
            left, right = block.halves()
            if all([await self._fetch(left, results, plan), await self._fetch(right, results, plan)]):
                # Each half is fine, so the trouble is the gap between them, or their size together.
                self._learn(right.start)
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
        locations, plan.powers = list(plan.locations), []
        for index, location in enumerate(plan.locations):
            if isinstance(location, Location) and location.exponent:
                plan.powers.append((index, len(locations)))
                locations.append(location.exponent)
        for index, location in enumerate(locations):
            if isinstance(location, Unreadable):
                blank.append(location)
                continue
            span = _span_of(location)
            blank.append(self._illegal.get(span) or self._silent.get(span, _UNREAD))
            if blank[-1] is _UNREAD:
                wanted.setdefault(span, []).append((index, location))
        groups: list[list[_Piece]] = []
        covered: _Span | None = None
        for span in sorted(wanted):
            covered = self._merge(covered, span) if covered else None
            if covered is None:
                covered = span
                groups.append([])
            groups[-1].append((span, tuple(wanted[span])))
        plan.blocks = [copy(_pattern(tuple(group))) for group in groups]
        plan.blank, plan.knowledge = blank, self._knowledge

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
        barriers = chain(self._barriers, self._silent, self._silent_gaps)
        return None if any(map(merged.holds, barriers)) else merged
