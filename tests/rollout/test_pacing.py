import asyncio
from itertools import pairwise

import pytest

from gateway.clock import Clock
from gateway.rollout.pacing import Pacing


class Box(Clock):
    """Its time passes only in sleeps, and it computes for a fixed share of it."""

    def __init__(self, load):
        self.time, self.load = 100.0, load

    def monotonic(self):
        return self.time

    def busy_time(self):
        return self.time * self.load

    async def sleep(self, seconds):
        await asyncio.sleep(0)
        self.time += max(0, seconds)


@pytest.mark.parametrize(
    ("load", "scale", "least", "most"), [(0.3, 1, 0.04, 0.06), (1, 1, 0.14, 0.16), (1, 0, 0, 0)]
)
async def test_deployments_start_in_order_and_further_apart_on_a_busy_gateway(load, scale, least, most):
    box, starts = Box(load), {}
    pacing = Pacing(box)

    async def deploy(number):
        await pacing.take_turn(scale)
        starts[number] = box.time

    await asyncio.gather(*map(deploy, range(5)))
    assert list(starts) == [0, 1, 2, 3, 4]
    assert starts[0] == 100
    assert all(least <= later - earlier <= most for earlier, later in pairwise(starts.values()))
