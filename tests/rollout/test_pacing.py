"""Starts are spread by how busy the gateway is."""

import pytest

from gateway.clock import Clock
from gateway.rollout.pacing import Pacing


class BusyClock(Clock):
    """`load` is the share of a core that the gateway uses while it waits."""

    def __init__(self, load):
        self.load, self.time, self.used = load, 0.0, 0.0

    def monotonic(self):
        return self.time

    def cpu(self):
        return self.used

    async def sleep(self, seconds):
        self.time += seconds
        self.used += seconds * self.load


@pytest.mark.parametrize(
    ("cost", "load", "delay", "scale", "gap"),
    [
        (0.01, 0.0, 0, 1, 0.06),
        (0.09, 0.0, 0, 1, 0.1),
        (0.09, 0.4, 0, 1, 0.18),
        (0.01, 1.0, 0, 1, 0.4),
        (0.01, 0.0, 1, 1, 0.4),
        (0.09, 1.0, 1, 0, 0.0),
    ],
    ids=["quick box", "slow box", "large fleet", "overloaded", "slow disk", "no pauses"],
)
async def test_next_start_waits_until_there_is_time_to_spare(cost, load, delay, scale, gap):
    clock = BusyClock(load)
    pacing = Pacing(clock, lambda: delay)
    await pacing.take_turn(scale)
    assert clock.time == 0

    clock.used += cost
    await pacing.take_turn(scale)

    assert clock.time == pytest.approx(gap, abs=0.006)
