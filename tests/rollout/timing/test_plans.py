"""What was shown is what is done: plans, their digests, and the four-eyes rule."""

import json

import pytest
from sqlalchemy import text

from gateway.fleet.actors import GATEWAY, Actor, Role
from gateway.rollout.plans.drawing import Drawer
from tests.parameters.lift import apply, lift
from tests.plant import states
from tests.programs import image_of, overflowing, small

pytestmark = pytest.mark.lengthy

NIGHTS = "daily 22:00-04:00 UTC"
ALWAYS = "daily 00:00-24:00 UTC"


def pump(mark=1, start=">"):
    return small(
        mark,
        tags='Level = { address = "W4:003", initial = "$level" }\nPump = "Q0:000.00"\nLamp = "Q0:000.01"',
        more="[parameters.level]\ndefault = 180",
        logic=f"Pump = Level {start} 100;\nLamp = Idle;",
    )


async def token(plant, name, role=Role.ADMIN):
    return plant.client((await plant.services.tokens.create(name, role, GATEWAY))[1])


async def edit(plant, name, **fields):
    await plant.call("PATCH", f"/units/{name}", json=fields)


async def approve(client, rollout, status=200):
    body = {"plan": rollout["plan"]["digest"]}
    response = await client.post(f"/rollouts/{rollout['id']}/approve", json=body)
    assert response.status_code == status, response.text
    return response.json()


async def test_wider_window_and_edited_value_never_ride_on_an_earlier_approval(plant):
    sims = await plant.running("a", "b", source=pump())
    lead = await token(plant, "lead")
    await plant.post("/windows", {"window": NIGHTS})
    await plant.push(pump(2))
    approved = await approve(lead, await plant.start_rollout(second_person=True))

    await plant.post("/windows", {"window": ALWAYS})
    await plant.clock.go_to("2027-03-01T12:04Z")
    rollout = await plant.get("/rollouts/2")
    assert (rollout["state"], rollout["next_start"]) == ("scheduled", "2027-03-01T22:00:00+00:00")

    await edit(plant, "b", parameters={"level": "399"})
    rollout = await plant.get("/rollouts/2")
    assert rollout["state"] == "awaiting_approval" and "b: parameter level 180 -> 399" in rollout["reason"]
    assert f"a, b: windows {NIGHTS} -> {NIGHTS} or {ALWAYS}" in rollout["plan"]["differences"]
    await plant.clock.go_to("2027-03-01T22:01Z")
    assert "level 180 -> 399" in (await approve(lead, approved, 409))["detail"]
    assert not any(sim.history.touched for sim in sims)

    await approve(lead, rollout)
    assert (await plant.settled(rollout))["state"] == "succeeded"
    assert [sim.read("W4:003") for sim in sims] == [180, 399]


async def test_narrower_windows_hold_and_replaced_ones_need_a_new_approval(plant):
    (sim,) = await plant.running("a")
    nights = await plant.post("/windows", {"window": NIGHTS})
    await plant.push(small(2))
    await plant.start_rollout()

    await plant.post("/blackouts", {"first": "2027-03-01", "zone": "UTC"})
    assert (await plant.get("/rollouts/2"))["plan"]["units"][0]["earliest"] == "2027-03-02T00:00:00+00:00"
    await plant.post("/windows", {"window": "daily 10:00-11:00 UTC"})
    await plant.call("DELETE", f"/windows/{nights['id']}")

    rollout = await plant.rollout_when(2, lambda now: now["state"] == "awaiting_approval")
    assert "-> daily 10:00-11:00 UTC" in rollout["reason"] and not sim.history.touched
    assert (await approve(plant.http, rollout))["next_start"] == "2027-03-02T10:00:00+00:00"


async def test_approver_is_shown_overrides_diff_outputs_and_values(plant):
    await plant.running("a", source=pump())
    await plant.push(pump(1, "<"))
    await edit(plant, "a", parameters={"level": "200"})
    options = {"ignore_windows": True, "allow_no_rollback": True, "approval": "start", "note": "CR-17"}

    plan = (await plant.start_rollout(**options))["plan"]

    assert [one["name"] for one in plan["overrides"]] == ["allow_no_rollback", "ignore_windows"]
    (unit,), change = plan["units"], plan["changes"]["small@1 -> small@2"]
    assert unit["parameters"] == [{"name": "level", "held": 180, "wanted": 200}]
    assert (unit["stops"], unit["starts"], unit["can_roll_back"]) == (True, False, True)
    assert change["outputs"] == [{"address": "Q0:000.00", "name": "Pump"}]
    shown = (await plant.cli("rollout", "show", "2")).stdout
    assert shown.startswith("OVERRIDE  --allow-no-rollback")
    for words in ("Level < 100", "Pump (Q0:000.00)", "level 180 -> 200", "CR-17", f"--plan {plan['digest']}"):
        assert words in shown
    call = [one for one in await plant.events() if one.kind == "rollout.awaiting_approval"][-1]
    assert "OVERRIDE --ignore-windows" in call.message and call.data["plan"]["digest"] == plan["digest"]

    await plant.post("/rollouts/2/cancel")
    moved = await plant.post("/units/a/address", {"network": {"address": "127.0.0.9"}}, dry_run=True)
    assert "new address 127.0.0.9" in moved["plan"]["overrides"][0]["text"]


async def test_stale_digest_neither_starts_more_units_nor_approves_a_later_wave(plant):
    *_, third = await plant.running("a", "b", "c", labels={"line": "1"})
    await edit(plant, "c", labels={"line": "2"})
    await plant.push(small(2))
    request = {"to": ["line=1"], "approval": "waves", "waves": "1,2"}
    digest = (await plant.start_rollout(**request, dry_run=True))["plan"]["digest"]

    await edit(plant, "c", labels={"line": "1"})
    assert (
        "c: was not in the plan" in (await plant.start_rollout(**request, plan=digest, status=409))["detail"]
    )
    await edit(plant, "c", labels={"line": "2"})
    first = await plant.start_rollout(**request, plan=digest)
    assert first["plan"]["digest"] == digest and first["awaiting"]["releases"] == "wave"
    busy = await plant.start_rollout(**request, dry_run=True)
    assert not busy["can_start"] and "part of rollout 2" in busy["why_not"]

    await approve(plant.http, first)
    second = await plant.settled(first)
    assert "the wave that waits 1 -> 2" in (await approve(plant.http, first, 409))["detail"]
    assert states(await plant.get("/rollouts/2")) == {"a": "deployed", "b": "pending"}
    await approve(plant.http, second)
    assert (await plant.settled(first))["state"] == "succeeded" and not third.history.touched


async def test_nobody_approves_what_they_made_pushed_or_edited(plant):
    await plant.running("a", source=pump())
    await plant.push(pump(2))
    script, editor, lead = [await token(plant, name) for name in ("script", "editor", "lead")]
    await editor.patch("/units/a", json={"parameters": {"level": "399"}})
    request = {"project": "small", "to": ["a"], "soak": 0, "second_person": True}
    rollout = (await script.post("/rollouts", json=request)).json()

    for client, part in ((plant.http, "pushed small@2"), (script, "made the"), (editor, "edited level of a")):
        assert part in (await approve(client, rollout, 403))["detail"]
        assert (await client.get("/rollouts")).json()[0]["awaiting"]["may_approve"] is False
    with pytest.raises(Exception, match="edited level of a"):
        await plant.services.rollouts.control.approve(2, Actor("laptop", Role.OPERATOR, person="Editor"))
    awaiting = (await lead.get("/rollouts/2")).json()["awaiting"]
    assert (awaiting["may_approve"], awaiting["releases"]) == (True, "all")
    assert (await approve(lead, rollout))["approvals"][0]["plan"] == rollout["plan"]["digest"]


@pytest.mark.parametrize("surprise", ["value", "start", "stop", "hot fix"])
async def test_last_look_before_the_stop_catches_what_nothing_else_did(plant, monkeypatch, surprise):
    (sim,) = await plant.running("a", source=pump())
    if surprise == "stop":
        await plant.post("/units/a/stop")
    await plant.push(pump(2))
    options = {"at": "2027-03-02T22:00Z", "mode": "run", "allow_no_rollback": True, "approval": "start"}
    rollout = await approve(plant.http, await plant.start_rollout(**options))

    async def asleep(_id):
        pass

    monkeypatch.setattr(plant.services.rollouts.planner.review, "catch_up", asleep)
    if surprise == "value":
        await edit(plant, "a", parameters={"level": "399"})
    elif surprise == "hot fix":
        sim.hand_download(image_of(small(7), sim))
    else:
        await plant.post("/units/a/stop" if surprise == "start" else "/units/a/run")
    sim.history.clear()
    await plant.clock.go_to("2027-03-02T22:00Z")

    rollout = await plant.settled(rollout)
    expected = {"value": "180 -> 399", "start": "is started no -> yes", "stop": "is stopped no -> yes"}
    assert expected.get(surprise, "can be rolled back yes -> no") in "; ".join(rollout["plan"]["differences"])
    assert rollout["state"] == "awaiting_approval" and not sim.history.touched
    await approve(plant.http, rollout)
    assert (await plant.settled(rollout))["state"] == "succeeded"


async def test_unit_shown_as_unchanged_is_not_stopped_unasked_and_is_asked_about_once(plant, monkeypatch):
    (sim,) = await plant.running("a")
    await plant.push(small(1, tags='Spare = { address = "W4:020", initial = 5 }'))

    async def all_same(_drawer, places, *_):
        return {place.id for place in places}

    monkeypatch.setattr(Drawer, "_unchanged", all_same)
    shown = await approve(plant.http, await plant.start_rollout(approval="start"))

    rollout = await plant.settled(shown)
    assert "a: is stopped no -> yes" in rollout["reason"] and not sim.history.touched
    await approve(plant.http, rollout)
    assert (await plant.settled(rollout))["state"] == "succeeded"


async def test_values_written_online_and_a_spare_obey_the_same_rules(plant):
    await plant.start(parameters={"online": True})
    (sim,) = await plant.running("a", source=lift("online"))
    await plant.start(rollout={"second_person": True})
    editor, lead = await token(plant, "editor"), await token(plant, "lead")
    await edit(plant, "a", parameters={"start_level": "399"})
    await approve(lead, await apply(plant, at="2027-03-02T22:00Z", note="CR-9"))

    await editor.post("/parameters", json={"to": ["a"], "values": {"start_level": 299}})
    rollout = await plant.get("/rollouts/2")
    assert "start_level 399 -> 299" in rollout["reason"]
    await approve(editor, rollout, 403)
    await approve(lead, rollout)
    await plant.clock.go_to("2027-03-02T22:00Z")
    assert (await plant.settled(rollout))["state"] == "succeeded"
    assert sim.read("W4:001") == 299 and not sim.history.stops

    await plant.post("/windows", {"window": "sun 01:00-02:00 UTC"})
    sim.replace_hardware()
    await plant.unit_with("a", state="unknown")
    request = {"mode": "run", "soak": 0, "emergency": "burnt out"}
    assert (await plant.settled(await plant.post("/units/a/replace", request)))["state"] == "succeeded"

    written, replaced = [one for one in await plant.get("/reports/changes") if one["rollout"] in (2, 3)]
    assert (written["parameters"]["start_level"], written["approved_by"]) == (299, ["lead"])
    assert replaced["note"] == "emergency: burnt out"
    entries = {one["id"]: one["detail"] for one in await plant.get("/audit", target="a")}
    assert "start_level 180 -> 299" in entries[written["entry"]] and "CR-9" in entries[written["entry"]]
    (held,) = await plant.get("/reports/holdings")
    assert (held["state"], held["mac"], held["parameters"]["start_level"]) == ("in_sync", sim.mac, 299)
    assert any("burnt out" in one["message"] for one in await plant.get("/alarms"))


async def test_value_that_is_accepted_after_the_approval_does_not_ride_on_a_restore(plant):
    (sim,) = await plant.running("a", source=lift("retentive"))
    editor, lead = await token(plant, "editor"), await token(plant, "lead")
    request = {"at": "2027-03-02T22:00Z", "second_person": True}
    await approve(lead, await plant.post("/units/a/restore", request))

    sim.write("W4:001", 399)
    assert (await editor.post("/parameters/accept", json={"to": ["a"]})).status_code == 200

    rollout = await plant.get("/rollouts/2")
    assert rollout["state"] == "awaiting_approval" and "start_level 180 -> 399" in rollout["reason"]
    assert "edited start_level" in (await approve(editor, rollout, 403))["detail"]


async def as_released(plant):
    """With the gateway running on it as after an upgrade."""
    statements = (
        "DELETE FROM plans",
        "UPDATE rollouts SET plan = NULL, person = NULL, options = json_remove(options, '$.emergency')",
        "UPDATE deployments SET planned = NULL, calendar = NULL",
    )
    await plant.fleet.store.write(lambda session: [session.execute(text(one)) for one in statements])
    await plant.start()


async def test_rollout_that_was_approved_under_the_release_keeps_to_its_window(plant):
    (sim,) = await plant.running("a")
    await plant.post("/windows", {"window": NIGHTS})
    await plant.push(small(2))
    await approve(plant.http, await plant.start_rollout(approval="start", note="from before"))
    await edit(plant, "a", labels={"line": "1"})
    await as_released(plant)
    await plant.rollout_when(2, lambda now: now["plan"])

    await plant.post("/windows", {"window": ALWAYS})
    await plant.clock.go_to("2027-03-01T12:04Z")
    rollout = await plant.get("/rollouts/2")
    assert (rollout["state"], rollout["next_start"]) == ("scheduled", "2027-03-01T22:00:00+00:00")

    await plant.clock.go_to("2027-03-01T22:00Z")
    assert ((await plant.settled(rollout))["state"], sim.read("W4:000")) == ("succeeded", 2)
    assert (await plant.get("/reports/changes"))[-1]["note"] == "from before"


async def test_what_changed_under_the_release_after_an_approval_needs_another(plant):
    (sim,) = await plant.running("a", source=pump())
    await plant.push(pump(2))
    await approve(plant.http, await plant.start_rollout(approval="start", at="2027-03-02T22:00Z"))
    await plant.post("/rollouts/2/pause")
    await plant.post("/windows", {"window": ALWAYS})
    await edit(plant, "a", parameters={"level": "399"})
    await as_released(plant)
    assert (await plant.rollout_when(2, lambda now: now["plan"]))["state"] == "paused"
    await plant.clock.go_to("2027-03-02T22:00Z")

    rollout = await plant.post("/rollouts/2/resume")

    window, value = rollout["plan"]["differences"]
    assert rollout["state"] == "awaiting_approval" and ALWAYS in window and "399" in value
    assert not sim.history.touched
    await approve(plant.http, rollout)
    assert (await plant.settled(rollout))["state"] == "succeeded"


async def test_label_that_keeps_two_pumps_from_standing_together_is_part_of_the_plan(plant):
    await plant.running("a", "b", labels={"station": "1"})
    await plant.push(small(2))
    options = {"approval": "start", "at": "2027-03-02T22:00Z", "max_per": {"station": 1}}
    await approve(plant.http, await plant.start_rollout(**options))

    await edit(plant, "b", labels={"owner": "east"})
    assert (await plant.get("/rollouts/2"))["state"] == "scheduled"
    await edit(plant, "b", labels={"station": "2"})
    assert "b: label station 1 -> 2" in (await plant.get("/rollouts/2"))["reason"]


async def test_emergency_takes_its_unit_out_of_a_waiting_rollout_and_each_outcome_is_chained(plant):
    first, _ = await plant.running("a", "b")
    await plant.push(small(2))
    await plant.roll_out()
    await plant.push(small(3))
    await approve(plant.http, await plant.start_rollout(approval="start", at="2027-03-06T22:00Z", note="Sat"))
    await plant.post("/rollouts/2/revert", {"units": ["a"]}, 409)
    request = {"units": ["a"], "emergency": "it jams"}

    shown = await plant.post("/rollouts/2/revert", request, dry_run=True)
    assert (
        shown["ok"] and shown["can_start"] and "a: it is taken out of rollout 3" in shown["plan"]["warnings"]
    )
    revert = await plant.post("/rollouts/2/revert", {**request, "plan": shown["plan"]["digest"]})

    assert (await plant.settled(revert))["state"] == "succeeded" and first.read("W4:000") == 1
    saturday = await plant.get("/rollouts/3")
    assert (saturday["state"], states(saturday)) == ("scheduled", {"a": "cancelled", "b": "pending"})
    await plant.post("/rollouts/3/cancel")
    a, b = [one for one in await plant.get("/reports/changes") if one["rollout"] == 3]
    assert "for an emergency: it jams" in a["detail"]
    assert (b["unit"], b["kind"], b["revision"], b["image_sha256"]) == ("b", "deployment.cancelled", 3, None)
    entry = (await plant.get("/audit", target="b"))[0]
    assert entry["id"] == b["entry"] and "note: Sat" in entry["detail"]
    assert (await plant.get("/audit/verify"))["intact"]


async def test_emergency_goes_at_once_and_only_another_person_closes_its_alarm(plant):
    (sim,) = await plant.running("a")
    await plant.push(small(2))
    await plant.roll_out()
    await plant.post("/windows", {"window": NIGHTS})
    await plant.start(rollout={"second_person": True})
    await plant.post("/rollouts/2/revert", {"emergency": " "}, 422)

    revert = await plant.settled(await plant.post("/rollouts/2/revert", {"emergency": "line 3 jams"}))

    assert revert["state"] == "succeeded" and sim.read("W4:000") == 1
    assert revert["plan"]["overrides"][0]["name"] == "emergency"
    assert (await plant.get("/rollouts/2"))["followed_by"] == [
        {"id": 3, "kind": "revert", "state": "succeeded"}
    ]
    await plant.start()
    await plant.call("DELETE", "/units/a")
    (alarm,) = [one for one in await plant.get("/alarms") if "line 3 jams" in one["message"]]
    path = f"/alarms/{alarm['id']}/acknowledge"
    assert "another person" in (await plant.post(path, status=403))["detail"]
    assert (await (await token(plant, "lead", Role.OPERATOR)).post(path)).json()["state"] == "cleared"


async def test_one_unit_is_freed_and_the_retry_says_what_it_will_do(plant):
    first, second = await plant.running("a", "b")
    await plant.push(small(2))
    await plant.push(overflowing())
    options = {"at": "2027-03-06T22:00Z", "mode": "stop", "approval": "start"}
    await approve(plant.http, await plant.start_rollout("small@2", **options))

    freed = json.loads((await plant.cli("rollout", "cancel", "2", "--unit", "a", "--json")).stdout)
    assert (freed["state"], states(freed)) == ("scheduled", {"a": "cancelled", "b": "pending"})
    await plant.post("/rollouts/2/cancel", {"units": ["a"]}, 409)
    assert (await plant.post("/units/a/restore", dry_run=True))["plan"]["units"][0]["unchanged"]
    await plant.clock.go_to("2027-03-06T22:00Z")
    rollout = await plant.settled(freed)
    assert (rollout["state"], rollout["unproven"]) == ("succeeded", True)
    assert not first.history.touched and not second.running

    plan = (await plant.post("/rollouts/2/retry", dry_run=True))["plan"]
    assert "had the start time 2027-03-06T22:00" in plan["warnings"][0]
    assert plan["overrides"][0]["name"] == "mode" and plan["revisions"][0]["revision"] == 2
    assert (await plant.post("/rollouts/2/retry", {"plan": plan["digest"]}))["retries"] == 2
    assert (await plant.get("/rollouts/2"))["followed_by"][0]["kind"] == "retry"
    assert [one["id"] for one in await plant.get("/rollouts", since="2027-03-02T00:00Z")] == [3, 2]
    assert [one["id"] for one in await plant.get("/rollouts", until="2027-03-02T00:00Z")] == [2, 1]
