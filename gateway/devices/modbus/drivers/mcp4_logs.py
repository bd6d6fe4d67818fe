"""The MCP 4's two ring buffers, and which of their records a reader has not seen yet. No I/O."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from gateway.devices.modbus.drivers.mcp4_frames import (
    ANALOG_WORDS,
    EVENT_WORDS,
    decode_analog,
    decode_event,
    record_at,
)
from gateway.devices.protocols import Scalar

LogKind = Literal["event", "analog"]


@dataclass(frozen=True, slots=True)
class Ring:
    name: str
    records: range  # the word at which each starts
    count_word: int  # the pointer is two words on
    decode: Callable[[bytes], dict[str, Scalar]]


RINGS: dict[LogKind, Ring] = {
    "event": Ring("the event log", EVENT_WORDS, 1928, decode_event),
    "analog": Ring("the analog log", ANALOG_WORDS, 1931, decode_analog),
}


@dataclass(frozen=True, slots=True)
class Bookmark:
    """The last record taken. Two records can be the same, so its place counts as well as its bytes."""

    slot: int
    raw: str


def slots_of(ring: Ring, count: int, pointer: int) -> list[int]:
    """The places of its records, oldest first. Raises ValueError."""
    size = len(ring.records)
    if count > size:
        raise ValueError(f"{ring.name} claims {count} entries, and has room for {size}")
    if not count:
        return []
    oldest = record_at(pointer, ring.records, ring.name)
    return [(oldest + age) % size for age in range(count)]


def overwritten(ring: Ring, before: list[int], after: list[int]) -> set[int]:
    """The places that took a new record between two looks at the ring."""
    if not (before and after):
        return set()
    size = len(ring.records)
    return {(before[-1] + n) % size for n in range(1, (after[-1] - before[-1]) % size + 1)} & set(after)
