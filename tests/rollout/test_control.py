"""Planning, limits, failure policy, and what people do to a rollout."""

import asyncio
import json

from gateway.fleet.actors import GATEWAY, Role
from tests.deployment.oracle import on_reaching
from tests.plant import states
from tests.programs import image_of, overflowing, small
from tests.support import until


def standstills(sim):
    stops = [entry.at for entry in sim.history.stops if entry.commanded]
    return stops[0], sim.history.starts[-1].at


async def test_dry_run_tells_what_would_happen_and_changes_nothing(plant):
    sims = await plant.running("a", "b", "c", "d")
    sims[1].press_stop()
    sims[2].hand_download(image_of(small(7), sims[2]))
    await sims[3].stop()
    await plant.push(small(2))

    plan = await plant.start_rollout(dry_run=True, soak="30s", status=200)

    rows = [
        (one["wave"], one["outcome"], one["would_stop"], one["can_roll_back"]) for one in plan["deployments"]
    ]
    assert rows == [
        (1, "deploy", True, True),
        (2, "deploy", False, True),
        (2, "refused", False, False),
        (2, "deferred", False, False),
    ]
    assert (
        plan["deployments"][0]["network"] == "static 127.0.0.1"
        and "1 rung" in plan["deployments"][0]["changes"]
    )
    assert 60 < plan["expected_seconds"] < 65 and not plan["ok"]
    assert len(await plant.get("/rollouts")) == 1
    assert not any(sim.history.touched for sim in sims)


async def test_bad_requests_are_refused_at_creation_with_the_reason(plant):
    await plant.running("a")
    await plant.add("other", "XM-17-ADT")
    for options, reason in [
        ({"to": ["line=9"]}, "matches no unit"),
        ({"to": ["all"]}, "model=XM-14-DT"),
        ({"at": "2020-01-01T00:00:00Z"}, "in the past"),
        ({"require": ["Idel == 1"]}, "no tag Idel"),
        ({"check": ["Nothing > 1"]}, "no tag Nothing"),
        ({"check": ["__import__('os')"]}, "not a condition"),
        ({"waves": "5,5"}, "running totals"),
        ({"max_per": {"station": 1}}, "the label 'station'"),
        ({"tolerate": "many"}, "neither a count nor a percentage"),
        ({"soak": "soon"}, "not a duration"),
    ]:
        assert reason in (await plant.start_rollout(**{"to": ["a"], **options}, status=422))["detail"]
    assert "no revision 9" in (await plant.start_rollout("small@9", status=404))["detail"]
    assert len(await plant.get("/rollouts")) == 1


async def test_two_pumps_of_one_station_never_stand_together(plant):
    north = await plant.running("n1", "n2", labels={"station": "north"})
    south = await plant.running("s1", "s2", labels={"station": "south"})
    await plant.push(small(2))

    rollout = await plant.roll_out(waves="100%", max_per={"station": 1})

    assert rollout["state"] == "succeeded"
    for first, second in (north, south):
        assert standstills(first)[1] < standstills(second)[0]
    began = {one["unit"]: one["started_at"] for one in rollout["deployments"]}
    assert began["n1"] == began["s1"]


async def test_failures_beyond_the_tolerance_revert_what_was_changed(plant):
    sims = await plant.running("a", "b", "c", "d")
    before = [sim.files for sim in sims]
    await plant.push(small(2, logic="IF Idle THEN Sum = Mark * 60000;"))
    for sim in sims[1:3]:
        sim.write("I1:000.00", True)

    rollout = await plant.roll_out(max_in_flight=1, tolerate="25%", on_failure="revert")

    assert states(rollout) == {"a": "deployed", "b": "rolled_back", "c": "rolled_back", "d": "skipped"}
    assert rollout["state"] == "halted" and "Rollout 3 reverts" in rollout["reason"]
    revert = await plant.settled({"id": 3})
    assert (revert["state"], revert["reverts"], states(revert)) == ("succeeded", 2, {"a": "deployed"})
    assert [sim.files for sim in sims] == before and all(sim.running for sim in sims)

    for sim in sims:
        sim.write("I1:000.00", False)
    retry = await plant.settled(await plant.post("/rollouts/2/retry"))
    assert states(retry) == dict.fromkeys("bcd", "deployed")
    single = await plant.settled(await plant.post(f"/rollouts/{retry['id']}/revert", {"units": ["c"]}))
    assert states(single) == {"c": "deployed"}
    assert [sim.read("W4:000") for sim in sims] == [1, 2, 1, 2]
    assert "another image" in (await plant.post("/rollouts/2/revert", status=409))["detail"]


async def test_offline_unit_holds_up_nobody_and_is_served_when_it_returns(plant):
    late, gone, present = await plant.running("a-late", "b-gone", "c-present")
    await plant.push(small(2))
    await late.stop()
    await gone.stop()

    rollout = await plant.start_rollout(to=["a-*", "c-*"])
    expiring = await plant.start_rollout(to=["b-*"], defer_for=0.3)
    await plant.rollout_when(rollout["id"], lambda now: now["counts"] == {"deferred": 1, "deployed": 1})
    await late.start()

    assert (await plant.settled(rollout))["counts"] == {"deployed": 2}
    expired = await plant.settled(expiring)
    assert expired["state"] == "halted" and "still offline" in expired["reason"]
    assert (late.read("W4:000"), gone.read("W4:000"), present.read("W4:000")) == (2, 1, 2)


async def test_second_person_approves_each_wave(plant):
    first, second = await plant.running("a", "b")
    await plant.push(small(2))
    _, secret = await plant.services.tokens.create("shift-lead", Role.OPERATOR, GATEWAY)
    lead = plant.client(secret)

    rollout = await plant.roll_out(approval="waves", second_person=True)
    assert rollout["state"] == "awaiting_approval" and not first.history.touched
    assert "other than admin" in (await plant.post("/rollouts/2/approve", status=403))["detail"]
    await plant.post("/rollouts/2/resume", status=409)
    (await lead.post("/rollouts/2/approve")).raise_for_status()
    rollout = await plant.settled(rollout)
    assert (rollout["state"], states(rollout)) == ("awaiting_approval", {"a": "deployed", "b": "pending"})
    assert not second.history.touched
    (await lead.post("/rollouts/2/approve")).raise_for_status()

    rollout = await plant.settled(rollout)
    assert rollout["state"] == "succeeded"
    assert [(one["wave"], one["by"]) for one in rollout["approvals"]] == [
        (1, "shift-lead"),
        (2, "shift-lead"),
    ]


async def held_in_transfer(sim):
    """The unit answers slowly from its second file on, until its faults are cleared."""
    left = on_reaching(sim, ["announce_ccode"], lambda _: setattr(sim.faults, "delay", 0.2))
    await until(lambda: not left)


async def test_pause_and_cancel_never_cut_a_transfer(plant):
    first, second, third = await plant.running("a", "b", "c")
    await plant.push(small(2))

    _, rollout = await asyncio.gather(held_in_transfer(first), plant.start_rollout(max_in_flight=1))
    await plant.post("/rollouts/2/pause")
    assert "rollout 2" in (await plant.call("DELETE", "/units/c", 409))["detail"]
    first.faults.clear()
    paused = await plant.rollout_when(2, lambda now: "deployed" in now["counts"])
    assert (paused["state"], paused["counts"]) == ("paused", {"deployed": 1, "pending": 2})

    await asyncio.gather(held_in_transfer(second), plant.post("/rollouts/2/resume"))
    cancelling = await plant.post("/rollouts/2/cancel", {"reason": "shift change"})
    assert (cancelling["state"], cancelling["ending"]) == ("running", "cancelled")
    second.faults.clear()

    rollout = await plant.settled(rollout)
    assert (rollout["state"], rollout["reason"]) == ("cancelled", "cancelled by admin: shift change")
    assert states(rollout) == {"a": "deployed", "b": "deployed", "c": "cancelled"}
    assert second.running and not third.history.touched


async def test_two_rollouts_never_hold_one_unit_and_a_key_makes_only_one(plant):
    await plant.running("a")
    request = {"project": "small", "to": ["a"], "approval": "start"}

    async def create(key, **more):
        return await plant.http.post("/rollouts", json=request | more, headers={"Idempotency-Key": key})

    replies = await asyncio.gather(*(create("saturday") for _ in range(4)))

    assert {reply.json()["id"] for reply in replies} == {2}
    assert "different request" in (await create("saturday", soak=5)).json()["detail"]
    assert "already part of rollout 2" in (await create("sunday")).json()["detail"]


async def test_commands_show_the_plan_and_exit_by_the_outcome(plant):
    await plant.running("a", "b")
    await plant.push(overflowing())
    await plant.push(small(3))

    plan = await plant.cli("rollout", "start", "small@2", "--to", "a", "b", "--dry-run")
    assert plan.returncode == 0 and "Dry run of small@2: 2 deploy" in plan.stdout
    assert "it stops 2 of 2, and starts 0" in plan.stdout and "A refused unit" not in plan.stdout
    bad = await plant.cli("rollout", "start", "small@2", "--to", "all", "--soak", "0.2s", "--wait", "--json")
    assert bad.returncode == 1 and states(json.loads(bad.stdout)) == {"a": "rolled_back", "b": "skipped"}
    assert "a: rolled_back: soak: integer overflow" in bad.stderr
    good = await plant.cli("rollout", "start", "small", "--to", "all", "--soak", "0", "--at", "+2s", "--wait")
    assert good.returncode == 0 and "2 deployed" in good.stdout
    listed = json.loads((await plant.cli("rollout", "list", "--json")).stdout)
    assert [one["state"] for one in listed] == ["succeeded", "halted", "succeeded"]
    assert listed[0]["started_at"] >= listed[0]["start_at"]


async def test_interlocked_units_neither_starve_the_rest_nor_get_them_reverted(idle_plant):
    plant = await idle_plant.start(rollout={"retry_interval": 0.01})
    *_, idle = await plant.running("a", "b", "c")
    idle.write("I1:000.00", True)
    await plant.push(small(2))

    options = {"waves": "100%", "max_in_flight": 1, "on_failure": "revert", "defer_for": 3}
    rollout = await plant.roll_out(require=["Idle"], **options)

    assert (rollout["state"], states(rollout)) == ("halted", {"a": "failed", "b": "failed", "c": "deployed"})
    assert len(await plant.get("/rollouts")) == 2 and idle.read("W4:000") == 2


async def test_revert_by_policy_waits_if_a_person_had_paused(plant):
    first, second = await plant.running("a", "b")
    second.write("I1:000.00", True)
    await plant.push(small(2, logic="IF Idle THEN Sum = Mark * 60000;"))

    await asyncio.gather(held_in_transfer(second), plant.start_rollout(on_failure="revert"))
    await plant.post("/rollouts/2/pause")
    second.faults.clear()

    await plant.rollout_when(2, lambda now: now["state"] == "halted")
    assert (await plant.get("/rollouts/3"))["state"] == "paused" and first.read("W4:000") == 2
    assert (await plant.settled(await plant.post("/rollouts/3/resume")))["state"] == "succeeded"
    assert first.read("W4:000") == 1
