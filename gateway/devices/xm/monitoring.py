"""Monitoring reads: which requests a poll takes, and what their replies hold. No I/O."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from gateway.devices.protocols import Fault, Mode, Point, Reading, Result, Scalar, Unreadable
from gateway.devices.xm import frames, status
from gateway.devices.xm.points import Item, item_at, status_item
from gateway.errors import Invalid

# The vendor documents 45 items in a request, and one place is kept for a filler.
MAX_ITEMS = 44

# What changes from poll to poll comes first, so that the rest can be compared as one run of bytes.
_MOVING = struct.Struct(f"<{1 + len(status.CLOCK_WORDS)}H")
STATUS_ITEMS = tuple(map(status_item, (status.SCAN_TIME, *status.CLOCK_WORDS, *status.STATE_WORDS)))
_STATE = struct.Struct("<" + "".join("BH"[status_item(n).type.size - 1] for n in status.STATE_WORDS))
STATUS_BYTES = _MOVING.size + _STATE.size


@dataclass(frozen=True, slots=True)
class Batch:
    """One request: the status words if it is a poll's first, then these items."""

    items: tuple[Item, ...]
    with_status: bool
    request: frames.Request[bytes]

    def decode(self, values: bytes) -> Iterator[Result]:
        at = STATUS_BYTES if self.with_status else 0
        for item in self.items:
            yield item.decode(values[at : (at := at + item.type.size)])


def batch(items: Sequence[Item], *, with_status: bool = False) -> Batch:
    every = (*STATUS_ITEMS, *items) if with_status else items
    return Batch(tuple(items), with_status, frames.read([item.head for item in every]))


@dataclass(frozen=True, slots=True)
class Plan:
    batches: tuple[Batch, ...]
    places: tuple[int | Unreadable, ...]  # for each point, its place among the batches' items

    def arrange(self, results: Sequence[Result]) -> list[Result]:
        return [results[place] if isinstance(place, int) else place for place in self.places]


@lru_cache(maxsize=512)
def plan(points: tuple[Point, ...], *, with_status: bool) -> Plan:
    """As few requests as hold these points. Units that run one project share the plan."""
    numbered: dict[Item, int] = {}
    places: list[int | Unreadable] = []
    for point in points:
        try:
            places.append(numbered.setdefault(item_at(point.address, point.type), len(numbered)))
        except Invalid as error:
            places.append(Unreadable(str(error)))
    items = list(numbered)
    room = MAX_ITEMS - len(STATUS_ITEMS) if with_status else 0
    batches = [batch(items[:room], with_status=True)] if with_status else []
    batches += [batch(items[at : at + MAX_ITEMS]) for at in range(room, len(items), MAX_ITEMS)]
    return Plan(tuple(batches), tuple(places))


SLOW_WORDS = batch([status_item(n) for n in status.DIAGNOSTICS if n not in status.STATE_WORDS])


class StatusView:
    """One unit's latest status. It hands out the same objects for as long as their words stay the same."""

    __slots__ = (
        "_clock_source",
        "_diagnostics",
        "_faults",
        "_mode",
        "_power_on",
        "_program_present",
        "_state",
    )

    def __init__(self) -> None:
        self._state = b""
        self._clock_source = status.ClockSource()
        self._mode = Mode.UNKNOWN
        self._faults: tuple[Fault, ...] = ()
        self._program_present = False
        self._power_on = 0
        self._diagnostics: Mapping[str, Scalar] = {}

    def take_state(self, values: bytes) -> bool:
        """Take the values of a poll's first reply. True if the mode or a fault word has changed."""
        state = values[_MOVING.size : STATUS_BYTES]
        if state == self._state:
            return False
        words = dict(zip(status.STATE_WORDS, _STATE.unpack(state), strict=True))
        if (faults := status.faults_of(self._clock_source.corrected(words))) != self._faults:
            self._faults = faults
        self._state, self._mode = state, status.mode_of(words)
        self._program_present, self._power_on = words[status.PROGRAM] != 0, words[status.POWER_ON]
        return True

    def take_slow_words(self, results: Sequence[Result]) -> None:
        words: dict[int, Scalar] = {status.POWER_ON: self._power_on}
        for item, value in zip(SLOW_WORDS.items, results, strict=True):
            if not isinstance(value, Unreadable):
                words[item.address.number] = value
        if (diagnostics := status.diagnostics_of(words)) != self._diagnostics:
            self._diagnostics = diagnostics

    def reading(self, values: bytes, results: Sequence[Result]) -> Reading:
        scan_ms, *clock = _MOVING.unpack_from(values)
        return Reading(
            self._mode,
            self._faults,
            self._program_present,
            scan_ms / 1000,
            status.clock_of(*clock),
            self._diagnostics,
            results,
        )
