"""Run, stop, resets, reads, forces and clocks, judged by what the unit then holds."""

import json
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from sqlmodel import select

from gateway.clock import Clock
from gateway.errors import Forbidden
from gateway.fleet.actors import Actor, Role
from gateway.simulator.modbus.mcp4 import SimMcp4
from gateway.simulator.modbus.xlogic import SimXLogic
from gateway.store.tables.access import AuditRow
from gateway.store.tables.rollouts import DeploymentRow
from tests.programs import image_of, small
from tests.support import until

ACTIONS = [
    ("run", None),
    ("stop", None),
    ("reset", {"kind": "warm"}),
    ("force", {"values": {"W4:010": 1}}),
    ("unforce", {"all": True}),
]


class Later(Clock):
    def now(self):
        return super().now() + timedelta(hours=2)

    def uptime(self):
        return super().uptime() + 7200


@pytest.fixture
async def plant(idle_plant):
    return await idle_plant.start(forcing={"enabled": True})


async def audited(plant):
    await plant.fleet.store.flush()
    return await plant.fleet.store.read(lambda s: s.exec(select(AuditRow.action).order_by(AuditRow.id)).all())


async def require_all_refused(plant, cause):
    for action, body in ACTIONS:
        assert cause in (await plant.post(f"/units/a/{action}", body, 409))["detail"]
    assert cause in (await plant.get("/units/a/read", 409, tag="Mark"))["detail"]
    for path in ("/units/set-clock", "/units/adopt", "/units/back-up"):
        assert cause in (await plant.post(path, {"to": ["a"]}))[0]["reason"]
    failures = {"unit.set_clock_failed", "unit.adoption_failed", "archive.backup_failed"}
    assert failures <= set(await audited(plant))


async def test_stop_run_and_the_three_resets(plant):
    (sim,) = await plant.running("a")
    sim.write("W4:002", 41)

    async def reset(kind, **more):
        await plant.post("/units/a/reset", {"kind": kind, **more})
        await until(
            lambda: sim.answering and any(e.kind == "reset" and e.detail == kind for e in sim.history)
        )

    assert (await plant.post("/units/a/stop"))["mode"] == "stop" and not sim.running
    assert (await plant.post("/units/a/run"))["mode"] == "run" and sim.running
    await reset("warm")
    assert sim.read("W4:002") == 41
    await reset("cold")
    assert sim.read("W4:002") == 0

    await plant.post("/units/a/reset", {"kind": "origin", "confirm": "b"}, 422)
    with pytest.raises(Forbidden):
        unit, operator = plant.fleet.units.get("a"), Actor("olga", Role.OPERATOR)
        await plant.fleet.relay.call("reset", unit, operator, kind="origin", confirm="a")
    assert sim.files
    await reset("origin", confirm="a")
    await plant.unit_with("a", state="blank")
    assert "stays in stop: no program" in (await plant.post("/units/a/run", status=502))["detail"]
    ours = [action for action in await audited(plant) if action.startswith(("unit.r", "unit.s"))]
    assert ours == ["unit.stop", "unit.run", *["unit.reset"] * 3, "unit.run", "unit.run_failed"]


async def test_nothing_is_operated_during_a_deployment_or_while_one_awaits_recovery(plant):
    (sim,) = await plant.running("a")
    await plant.push(small(2))
    rollout = await plant.start_rollout(soak=3600)
    await plant.rollout_when(rollout["id"], lambda now: now["deployments"][0]["step"] == "soak")
    sim.history.clear()

    await require_all_refused(plant, "a deployment is under way")
    await plant.services.rollouts.engine.drain()

    assert (await plant.unit("a"))["activity"] is None
    assert "running" in await plant.fleet.store.read(lambda s: s.exec(select(DeploymentRow.state)).all())
    await require_all_refused(plant, f"(rollout {rollout['id']})")
    assert not sim.history.touched and not sim.forces


async def test_unit_that_may_hold_two_programs_can_be_stopped_but_never_started(plant):
    (sim,) = await plant.running("a")
    unit = plant.fleet.units.get("a")
    for doubt in ({"mixed": True}, {"mixed": False, "stranded": "a test"}):
        plant.fleet.programs.apply(unit, replace(unit.program, **doubt))
        await plant.post("/units/a/stop")
        assert "two programs" in (await plant.post("/units/a/run", status=409))["detail"]
        await plant.post("/units/a/reset", {"kind": "warm"}, 409)
    assert not sim.history.starts and not sim.running


async def test_replaced_device_is_left_alone_until_it_is_accepted_and_then_gets_the_baseline(plant):
    (sim,) = await plant.running("a", drift_interval=3600)
    baseline = sim.files
    await plant.post("/units/a/accept", status=409)
    await plant.post("/units/a/force", {"values": {"Sum": 3}})

    sim.replace_hardware()
    sim.history.clear()

    await require_all_refused(plant, "another device answers")
    await plant.post("/units/a/accept", {"mac": "8C:1F:64:FF:FF:FF"}, 409)
    assert not sim.history.touched
    accepted = await plant.post("/units/a/accept")
    assert (accepted["mac"], accepted["program"]["state"]) == (sim.mac, "blank")
    assert await plant.get("/forces") == []
    assert (await plant.settled(await plant.post("/units/a/restore", {"soak": 0})))["state"] == "succeeded"
    assert sim.files == baseline


async def test_each_tag_has_its_own_result_and_names_are_doubted_after_drift(plant):
    (sim,) = await plant.running("a")
    sim.write("P5:000", 2.5)
    sim.write("W4:010", 65535)

    async def read(*tags):
        return [(one["value"], one["quality"]) for one in await plant.get("/units/a/read", tag=tags)]

    good = await read("pressure", "Idle", "W4:010", "W4:010/INT", "STATUS_PLC_MODE_R", "Nope", "W4:9999")
    assert good == [*((value, "good") for value in (2.5, False, 65535, -1, 1)), (None, "bad"), (None, "bad")]
    assert await read("W4:010:INT", "W4:010:NOPE") == [(-1, "good"), (None, "bad")]
    assert len(await read(*(f"W4:{n}" for n in range(500)))) == 500
    await plant.get("/units/a/read", 422, tag=["F2:0"] * 501)
    await plant.post("/tags", {"target": "a", "name": "Kilopascal", "address": "P5:000", "scale": 100})
    assert await read("Kilopascal") == [(250, "good")]
    watched = await plant.cli("unit", "watch", "a", "Pressure", "--count", "2", "--interval", "0.1", "--json")
    assert [one["value"] for one in json.loads(watched.stdout)] == [2.5]
    assert (await audited(plant)).count("unit.read") == 1

    sim.hand_download(image_of(small(2), sim))
    await plant.unit_with("a", state="drifted")
    assert [quality for _, quality in await read("Mark", "W4:000")] == ["uncertain", "good"]
    await plant.post("/units/a/force", {"values": {"Mark": 5}}, 409)
    await sim.stop()
    assert await read("W4:000") == [(None, "bad")]


async def test_force_is_listed_blocks_a_rollout_and_ends_when_it_expires(plant):
    (sim,) = await plant.running("a")
    for refused in (
        {"values": {"Sum": 1, "Mark": 70000}},
        {"values": {"S3:049": 1}},
        {"values": {"Sum": 1}, "duration": "9h"},
    ):
        await plant.post("/units/a/force", refused, 422)
    assert not sim.forces and await plant.get("/forces") == []

    assert (
        "Pressure" in (await plant.cli("unit", "force", "a", "Mark=7", "Pressure=1.5", "--for", "1h")).stdout
    )
    assert (sim.read("W4:000"), sim.read("P5:000")) == (7, 1.5)
    listed = [(one["tag"], one["value"], one["created_by"]) for one in await plant.get("/forces")]
    assert listed == [("Pressure", 1.5, "admin"), ("Mark", 7, "admin")]
    await plant.unit_with("a", health="warning")
    await plant.push(small(2))
    assert "is forced" in (await plant.roll_out())["deployments"][0]["reason"]

    assert await plant.post("/units/a/unforce", {"tags": ["pressure"]}) == {"released": ["P5:000"]}
    assert list(sim.forces) == ["W4:000"]
    await plant.post("/units/a/force", {"values": {"Mark": 8}, "duration": "100ms"})
    await until(lambda: not sim.forces)
    await plant.unit_with("a", health="ok")
    assert await plant.get("/forces") == [] and "force.expired" in await audited(plant)


async def test_force_that_fell_due_while_the_gateway_was_down_is_released_at_first_contact(plant):
    (sim,) = await plant.running("a")
    await plant.post("/units/a/force", {"values": {"Mark": 7}, "duration": "1h"})
    await plant.post("/units/a/force", {"values": {"Sum": 7}, "duration": "3h"})
    await sim.stop()

    plant.clock = Later()
    await plant.start(forcing={"enabled": False})

    async def alarmed():
        return any("overdue: Mark" in fault["message"] for fault in (await plant.unit("a"))["faults"])

    await until(alarmed)
    assert [one["overdue"] for one in await plant.get("/forces")] == [True, False]
    await sim.start()
    await until(lambda: list(sim.forces) == ["W4:001"])
    assert "forcing is off" in (await plant.post("/units/a/force", {"values": {"Sum": 1}}, 403))["detail"]
    await plant.post("/units/a/unforce")
    assert not sim.forces


async def test_force_whose_reply_is_lost_was_on_record_and_is_taken_back(plant):
    (sim,) = await plant.running("a")
    sim.faults.inject("drop", "force", after=True)

    await plant.post("/units/a/force", {"values": {"Mark": 7}, "duration": "1h"}, 502)

    async def released():
        return "force.expired" in await audited(plant)

    await until(released)
    assert not sim.forces


async def test_clocks_are_set_in_each_units_zone_on_request_and_on_the_schedule(plant):
    zones = {"tokyo": "Asia/Tokyo", "lima": "America/Lima"}
    sims = {name: await plant.add(name, zone=zone) for name, zone in zones.items()}

    def is_right(name):
        ahead = datetime.now(ZoneInfo(zones[name])).utcoffset() - datetime.now().astimezone().utcoffset()
        return abs(sims[name].clock_offset - ahead.total_seconds()) < 5

    for sim in sims.values():
        sim.clock_offset = 77 * 3600
    assert (await plant.post("/units/set-clock", {"to": ["tokyo"]}))[0]["outcome"] == "set"
    assert is_right("tokyo") and not is_right("lima")

    await plant.start(clocks={"interval": 0.05})
    await until(lambda: is_right("lima"))
    setters = [(event.unit, event.actor) for event in await plant.events() if event.kind == "unit.set_clock"]
    assert setters == [("tokyo", "admin"), ("lima", "(gateway)")]


async def test_schedule_sets_a_modbus_units_clock_that_shows_no_date(idle_plant):
    plant = await idle_plant.start(clocks={"interval": 0.05})
    hall = await plant.stack.enter_async_context(SimMcp4())
    hall.mishaps.rewrite = lambda frame: frame if written() else frame[:9] + bytes(len(frame) - 9)

    def written():
        return any(pdu[0] == 16 for pdu in hall.requests)

    await plant.post("/units", {"name": "h", "host": hall.host, "model": "MCP-4", "modbus_port": hall.port})
    await until(written)


async def test_modbus_unit_is_read_examined_and_given_the_time_but_not_started(plant):
    relay = await plant.stack.enter_async_context(SimXLogic())
    relay.set("AF3", 42)
    await plant.post(
        "/units",
        {"name": "r", "host": relay.host, "model": "xLogic", "modbus_port": relay.port, "zone": "Asia/Tokyo"},
    )

    assert [one["value"] for one in await plant.get("/units/r/read", tag=["AF3", "W4:000"])] == [42, None]
    assert (await plant.post("/units/set-clock", {"to": ["r"]}))[0]["outcome"] == "set"
    assert (
        abs(relay.wall_clock - datetime.now(ZoneInfo("Asia/Tokyo")).replace(tzinfo=None)).total_seconds() < 5
    )
    assert [one["result"] for one in (await plant.post("/units/r/doctor"))["checks"]] == ["ok"] * 3
    assert "only XM units" in (await plant.post("/units/r/run", status=409))["detail"]
    assert (await plant.post("/units/adopt", {"to": ["all"]}))[0]["outcome"] == "skipped"
