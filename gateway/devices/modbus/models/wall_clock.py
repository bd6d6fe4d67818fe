"""A device's wall clock, as one register for each field."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from gateway.devices.protocols import Point, Result

ClockField = Literal["year", "month", "day", "hour", "minute", "second", "weekday"]
DATE_AND_TIME: tuple[ClockField, ...] = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True, slots=True)
class ClockLayout:
    fields: tuple[ClockField, ...]
    points: tuple[Point, ...]  # consecutive registers, one for each field
    writable: bool

    def decode(self, values: Sequence[Result]) -> datetime | None:
        """None unless the values make a date. Years have two digits or four."""
        parts = [values[self.fields.index(name)] for name in DATE_AND_TIME]
        try:
            year, month, day, hour, minute, second = (part for part in parts if isinstance(part, int))
            return datetime(year + 2000 * (year < 100), month, day, hour, minute, second)  # noqa: DTZ001
        except ValueError:
            return None

    def encode(self, time: datetime, present: Sequence[Result]) -> list[int]:
        """The registers for this time. The year gets as many digits as it has in the present values."""
        year = present[self.fields.index("year")]
        parts: dict[str, int] = {name: getattr(time, name) for name in DATE_AND_TIME}
        parts["weekday"] = time.isoweekday()
        if not isinstance(year, int) or year < 100:
            parts["year"] %= 100
        base = 16 if self.points[0].type == "bcd16" else 10
        return [int(str(parts[name]), base) for name in self.fields]
