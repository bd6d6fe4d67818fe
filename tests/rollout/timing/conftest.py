from datetime import UTC, datetime, timedelta

import pytest

from gateway.clock import Clock
from tests.support import until


class MovableClock(Clock):
    """It ticks on from wherever it is set."""

    def __init__(self, plant):
        self._plant, self._ahead = plant, timedelta()

    def now(self):
        return super().now() + self._ahead

    def set(self, time):
        self._ahead = datetime.fromisoformat(time) - datetime.now(UTC)

    async def go_to(self, time):
        """Returns once the schedules and the engine have done what is due at that time."""
        self.set(time)
        await self._plant.services.schedules.serve_open_windows()
        # The engine clears its event as a round begins, so the second clearing shows that one has ended.
        wake = self._plant.services.rollouts.engine.wake
        for _ in range(2):
            wake.set()
            await until(lambda: not wake.is_set())


@pytest.fixture
async def plant(idle_plant):
    """On Monday, 1 March 2027."""
    idle_plant.clock = MovableClock(idle_plant)
    idle_plant.clock.set("2027-03-01T12:00Z")
    return await idle_plant.start(poll={"interval": 0.2, "drift_interval": 5})
