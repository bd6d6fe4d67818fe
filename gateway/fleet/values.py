"""A polled tag's value, which never travels without its time and quality."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Protocol

from gateway.devices.protocols import Point, Reading, Scalar, Tag

UNKNOWN_TYPE = "unknown"


class Quality(StrEnum):
    GOOD = "good"
    UNCERTAIN = "uncertain"  # read, but the unit may hold another program than the one that names it
    STALE = "stale"  # the last one read from a unit that does not answer now
    DEPLOYING = "deploying"
    BAD = "bad"  # it cannot be read


@dataclass(slots=True)
class Value:
    name: str
    type: str  # the family's word for it; float64 if it is scaled; UNKNOWN_TYPE if the unit has no such tag
    unit: str = ""  # of measure
    value: Scalar | None = None
    time: datetime | None = None  # when it was last read
    quality: Quality = Quality.BAD
    reason: str = ""  # why it is not good

    def as_dict(self) -> dict[str, object]:
        entry: dict[str, object] = {"value": self.value, "time": self.time, "quality": self.quality}
        if self.unit:
            entry["unit"] = self.unit
        if self.reason:
            entry["reason"] = self.reason
        return entry


class Sampler(Protocol):
    """Adds one unit's tags to its polls."""

    interval: float | None  # the shortest that any of its tags asks for

    def due(self, now: float) -> tuple[Point, ...]:
        """The points for the poll that starts at this monotonic time."""

    def take(self, reading: Reading, time: datetime) -> None:
        """That poll's results."""

    def missed(self, reason: str) -> None:
        """That poll failed."""

    def named(self, name: str) -> tuple[Tag, bool] | None:
        """The polled tag of this name, and whether its address holds only for the unit's baseline."""
