"""Forces and units' clocks, while the gateway's wall clock misbehaves."""

from datetime import datetime, timedelta

import pytest

from gateway.clock import Clock
from tests.support import until


class Stepped(Clock):
    step = passed = 0
    name = "first boot"

    def now(self):
        return super().now() + timedelta(seconds=self.step + self.passed)

    def uptime(self):
        return super().uptime() + self.passed

    def boot(self):
        return self.name


@pytest.fixture
async def plant(idle_plant):
    idle_plant.clock = Stepped()
    return await idle_plant.start(forcing={"enabled": True})


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("step", [-86400, 86400])
async def test_force_lasts_its_true_duration(plant, step, restart):
    sim = await plant.add("a")
    await plant.post("/units/a/force", {"values": {"W4:001": 1}, "duration": "10m"})
    await plant.post("/units/a/force", {"values": {"W4:002": 1}, "duration": "1h"})

    plant.clock.step, plant.clock.passed = step, 600
    if restart:
        await plant.start()

    await until(lambda: "W4:001" not in sim.forces)
    assert list(sim.forces) == ["W4:002"]
    force = (await plant.get("/forces"))[-1]
    left = datetime.fromisoformat(force["expires_at"]) - plant.clock.now()
    assert not force["overdue"] and timedelta(minutes=45) < left <= timedelta(minutes=50)


async def test_force_of_unknown_age_is_released_after_a_reboot(plant):
    sim = await plant.add("a")
    await plant.post("/units/a/force", {"values": {"W4:001": 1}, "duration": "1h"})
    await plant.stop()
    assert sim.forces

    plant.clock.name = "second boot"
    await plant.start()

    await until(lambda: not sim.forces)


@pytest.mark.parametrize(("step", "restart"), [(7200, False), (-7200, False), (-7200, True)])
async def test_doubtful_clock_is_not_handed_on_until_a_person_does_so(plant, step, restart):
    await plant.start(clocks={"interval": 0.05})
    first, second = await plant.add("a"), await plant.add("b")
    await plant.post("/units/set-clock", {"to": ["all"]})
    right = second.clock_offset
    if restart:
        await plant.stop()
    plant.clock.step = step
    if restart:
        await plant.start()

    async def doubts():
        return [event for event in await plant.events() if event.kind == "clock.doubted"]

    await until(doubts)
    assert abs(first.clock_offset - right) < 60 and abs(second.clock_offset - right) < 60

    await plant.post("/units/set-clock", {"to": ["a"]})
    await until(lambda: abs(second.clock_offset - right - step) < 60)
    assert len(await doubts()) == 1
