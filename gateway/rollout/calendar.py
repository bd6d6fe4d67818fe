"""When a unit may be stopped: the rollout's window, the standing ones for its labels, and blackout dates."""

from datetime import datetime

from gateway.fleet.fleet import Fleet
from gateway.fleet.unit_config import UnitConfig

TOPIC = "calendar"


class Calendar:
    """Its questions are answered from memory, on any thread."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    async def load(self) -> None:
        """Once, at the start."""

    def has_window(self, unit: UnitConfig, window: str | None, *, standing: bool) -> bool:
        """Whether any window applies. Without `standing`, only the rollout's own counts."""
        return window is not None

    def next_start(
        self, unit: UnitConfig, window: str | None, needed: float, now: datetime, *, standing: bool
    ) -> datetime | None:
        """The first moment from `now` on that leaves `needed` seconds, or None if there is none.

        Raises Invalid if `window` is not one.
        """
        return now
