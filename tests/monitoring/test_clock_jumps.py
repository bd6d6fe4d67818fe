"""A wrong clock deletes no history."""

import gzip
from datetime import datetime, timedelta

import pytest

from gateway.clock import Clock
from gateway.monitoring.pruning import prune, prune_rollouts
from gateway.store.schema import read_only
from tests.store.make_fixture import FIXTURES

DAY = 86400
FIVE_YEARS = 5 * 365 * DAY


class SetClock(Clock):
    stepped = passed = boots = 0

    def now(self):
        return super().now() + timedelta(seconds=self.stepped + self.passed)

    def uptime(self):
        return super().uptime() + self.passed

    def boot(self):
        return f"boot {self.boots}"


async def pruned(plant):
    """The kinds of the events that are left, and the count of rollouts."""
    await plant.services.reports.complete()  # nothing is pruned before the record is filled
    await prune(plant.fleet)
    await prune_rollouts(plant.fleet)
    return [event.kind for event in await plant.events()], len(await plant.get("/rollouts"))


@pytest.fixture
async def plant(idle_plant):
    """The released data folder, at the time when it was made."""
    idle_plant.data_dir.mkdir()
    file = idle_plant.data_dir / "gateway.db"
    file.write_bytes(gzip.decompress((FIXTURES / "format-0001.db.gz").read_bytes()))
    with read_only(file) as database:
        (made,) = database.execute("SELECT max(time) FROM events").fetchone()
    idle_plant.clock = clock = SetClock()
    clock.passed = (datetime.fromisoformat(f"{made}Z") - clock.now()).total_seconds() + 60
    idle_plant.settings["network"] = {"allow": []}
    return idle_plant


@pytest.mark.parametrize("when", ["running", "restarted", "rebooted", "upgraded"])
async def test_clock_five_years_ahead_deletes_nothing_and_is_reported_once(plant, when):
    if when != "upgraded":
        assert "pruning.waiting" not in (await pruned(await plant.start()))[0]
    if when != "running":
        await plant.stop()
    plant.clock.stepped += FIVE_YEARS
    plant.clock.boots += when == "rebooted"
    if when != "running":
        await plant.start()

    await pruned(plant)
    kinds, rollouts = await pruned(plant)

    assert "project.pushed" in kinds and rollouts == 4 and kinds.count("pruning.waiting") == 1
    (warning,) = await plant.get("/events", kind="pruning")
    assert "jumped 1825 days forward" in warning["message"] and "by age for 30 days" in warning["message"]


async def test_pruning_goes_on_once_the_clock_is_set_back(plant):
    await pruned(await plant.start())
    for plant.clock.stepped in (FIVE_YEARS, 0):
        kinds, rollouts = await pruned(plant)

    assert [kind for kind in kinds if "pruning" in kind] == ["pruning.waiting", "pruning.resumed"]
    assert "project.pushed" in kinds and rollouts == 4


async def test_new_time_is_trusted_after_thirty_days_of_running(plant):
    await pruned(await plant.start())
    plant.clock.stepped = FIVE_YEARS
    await pruned(plant)
    plant.clock.passed += 29 * DAY
    assert (await pruned(plant))[1] == 4
    plant.clock.boots += 1
    assert (await pruned(plant))[1] == 4

    plant.clock.passed += 2 * DAY
    kinds, rollouts = await pruned(plant)

    assert "pruning.resumed" in kinds and "project.pushed" not in kinds and rollouts < 4
