"""Recurring rollouts, week by week."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from gateway.errors import Forbidden, NotFound
from gateway.fleet.actors import Actor, Role
from gateway.fleet.unit_config import UnitConfig
from gateway.rollout.timing.schedules import NewSchedule, Schedules, waves_for
from gateway.rollout.timing.window_edits import NewWindow, WindowEdits
from tests.plant import states
from tests.programs import overflowing, small

pytestmark = pytest.mark.lengthy

WEEKLY = {"name": "weekly", "project": "small", "to": ["all"], "window": "sat 22:00-04:00 UTC", "soak": 0.1}


async def made_at(plant, time):
    """How the rollout ended that the schedule made at this time, if it made one."""
    before = (await plant.get("/schedules/weekly"))["rollouts"]
    await plant.clock.go_to(f"2027-{time}Z")
    after = (await plant.get("/schedules/weekly"))["rollouts"]
    return states(await plant.settled({"id": after[0]})) if after != before else None


async def test_each_window_gets_one_rollout_for_the_units_that_need_it_and_are_free(plant):
    await plant.running("a", "busy", "done", labels={"line": "3"})
    await plant.push(small(2))
    await plant.roll_out(to=["done"], soak=0)
    other = await plant.start_rollout(to=["busy"], approval="start")
    options = ("--to", "line=3", "--window", WEEKLY["window"], "--soak", "0", "--max-per", "line=1", "--json")
    added = json.loads((await plant.cli("schedule", "add", "weekly", "small", *options)).stdout)
    assert (added["due"], added["up_to_date"], added["next_start"][:16]) == (["a"], 1, "2027-03-06T22:00")
    assert added["left_out"] == {"busy": f"it is part of rollout {other['id']}"}
    await plant.post("/schedules", WEEKLY, 409)
    assert await made_at(plant, "03-06T21:59") is None

    plant.clock.set("2027-03-06T22:00Z")
    gateways = [Schedules(plant.fleet, plant.services.rollouts) for _ in range(3)]
    await asyncio.gather(*(one.serve_open_windows() for one in gateways))
    (id,) = (await plant.get("/schedules/weekly"))["rollouts"]
    first = await plant.settled({"id": id})
    assert (states(first), first["created_by"], first["targets"]) == ({"a": "deployed"}, "admin", ["line=3"])

    await plant.post(f"/rollouts/{other['id']}/cancel")
    await plant.add("new", labels={"line": "3"})
    await plant.unit_with("new", state="blank")
    await plant.fleet.store.flush()
    assert await made_at(plant, "03-07T01:00") is None

    await plant.post("/blackouts", {"first": "2027-03-13", "last": "2027-03-14"})
    planned = (await plant.get("/calendar", to="2027-03-22T00:00Z"))["rollouts"]
    assert [(one["schedule"], one["start"][:16]) for one in planned] == [("weekly", "2027-03-20T22:00")]
    assert await made_at(plant, "03-13T22:00") is None
    assert await made_at(plant, "03-21T04:00") is None  # the window passed unseen
    assert (await plant.post("/schedules/weekly/pause"))["state"] == "paused"
    assert await made_at(plant, "03-27T22:00") is None
    plant.clock.set("2027-03-29T12:00Z")
    await plant.post("/schedules/weekly/resume")
    assert await made_at(plant, "04-04T03:00") == {"busy": "deployed", "new": "deployed"}
    assert await made_at(plant, "04-10T22:00") is None

    await plant.call("DELETE", "/schedules/weekly")
    assert await plant.get("/schedules") == []


async def test_revision_that_was_rolled_back_is_tried_again_only_when_asked(plant):
    await plant.running("a", "b")
    await plant.push(overflowing())
    await plant.post("/schedules", WEEKLY)
    assert await made_at(plant, "03-06T22:00") == {"a": "rolled_back", "b": "skipped"}

    assert await made_at(plant, "03-13T22:00") is None
    assert await made_at(plant, "03-20T22:00") is None
    held = await plant.get("/schedules/weekly")
    assert held["state"] == "held" and "small@2 was rolled back in rollout 2" in held["reason"]
    assert [one.kind for one in await plant.events()].count("schedule.held") == 1

    plant.clock.set("2027-03-22T12:00Z")
    assert (await plant.post("/schedules/weekly/resume"))["state"] == "active"
    assert await made_at(plant, "03-27T22:00") == {"a": "rolled_back", "b": "skipped"}
    assert await made_at(plant, "04-03T22:00") is None

    plant.clock.set("2027-04-05T12:00Z")
    await plant.push(small(3))
    assert (await plant.get("/schedules/weekly"))["state"] == "active"
    assert await made_at(plant, "04-10T22:00") == {"a": "deployed", "b": "deployed"}

    # Nor does it undo a person's revert.
    await plant.settled(await plant.post("/rollouts/4/revert", {"units": ["b"]}))
    assert await made_at(plant, "04-17T22:00") is None
    schedule = await plant.get("/schedules/weekly")
    assert schedule["state"] == "active"
    assert schedule["left_out"] == {"b": "small@3 was replaced after rollout 4"}


async def test_limited_token_keeps_its_schedule_to_its_units_and_changes_no_standing_window(plant):
    for name in ("ours", "theirs"):
        await plant.register(await plant.simulate(name), labels={"team": name}, enabled=name == "ours")
    await plant.push(small())
    await plant.post("/schedules", WEEKLY)
    await plant.post("/windows", {"window": WEEKLY["window"], "target": "theirs"})
    limited, schedules = Actor("crew", Role.OPERATOR, "team=ours"), plant.services.schedules

    own = await schedules.add(NewSchedule(**{**WEEKLY, "name": "own"}), limited)

    assert (await plant.get("/schedules/weekly"))["left_out"]["theirs"] == "it is disabled"
    assert "theirs" not in own["left_out"]
    assert [one["name"] for one in await schedules.all(limited)] == ["own"]
    with pytest.raises(NotFound):
        await schedules.remove("weekly", limited)
    standing = WindowEdits(plant.fleet, plant.services.rollouts.calendar)
    assert standing.windows(limited) == []
    with pytest.raises(Forbidden):
        await standing.add_window(NewWindow(window=WEEKLY["window"], target="ours"), limited)


@pytest.mark.parametrize(
    ("waves", "left"),
    [("role=test,by:line", "1,by:line"), ("line=3,role=test,50%", "line=3,50%"), ("by:hall,1,5", "1,5")],
)
def test_waves_by_a_label_that_no_due_unit_has_are_dropped(waves, left):
    config = UnitConfig(name="a", host="10.0.0.1", model="XM-14-DT", labels={"line": "3"})
    assert waves_for(waves, [SimpleNamespace(config=config)]) == left


@pytest.mark.parametrize("action", ["pause", "remove"])
async def test_schedule_that_is_ended_while_it_prepares_a_rollout_makes_none(plant, monkeypatch, action):
    await plant.running("a")
    await plant.push(small(2))
    await plant.post("/schedules", WEEKLY)
    schedules, drafts, ended = plant.services.schedules, plant.services.rollouts.drafts, []
    for_request = drafts.for_request

    async def overtaken(*arguments):
        if not ended:
            ended.append(action)
            await getattr(schedules, action)("weekly", Actor("ann", Role.ADMIN))
        return await for_request(*arguments)

    monkeypatch.setattr(drafts, "for_request", overtaken)
    await plant.clock.go_to("2027-03-06T22:00Z")

    assert ended and len(await plant.get("/rollouts")) == 1
