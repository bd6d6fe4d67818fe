"""Each Modbus family, from its simulated unit to the REST API."""

import json

from gateway.devices.modbus.models.catalog import parse_profile
from gateway.simulator.modbus.generic import SimDevice
from gateway.simulator.modbus.mcp4 import SimMcp4
from gateway.simulator.modbus.xlogic import SimXLogic
from tests.monitoring.watching import alarms_when, polls, values_when
from tests.programs import small
from tests.support import ROOT, until

METER = ROOT / "config" / "profiles" / "energy-meter.toml"


async def join(plant, name, model, sim, **config):
    await plant.stack.enter_async_context(sim)
    await plant.post(
        "/units", {"name": name, "host": sim.host, "model": model, "modbus_port": sim.port, **config}
    )
    await plant.unit_with(name, online=True)
    return sim


async def refusal_of_a_rollout(plant, name):
    await plant.push(small())
    return (await plant.start_rollout(to=[name], status=422))["detail"]


async def test_mcp4_shows_its_points_failed_module_identity_and_log(plant):
    sim = await join(plant, "hall", "mcp4", SimMcp4(program_id="Hall lights"))
    for name in ("I3.5", "R5"):
        await plant.post("/tags", {"target": "model=MCP-4", "name": name})
    sim.set("I3.5", True)
    sim.set("R5", -40)
    await values_when(plant, "hall", **{"I3.5": (True, "good"), "R5": (-40, "good")})
    sim.log_virtual(328, True)
    sim.fail_module(7)
    await alarms_when(plant, "hall module_failure", "hall input_module_7_failed")

    assert (await plant.get("/units/hall/identity"))["program_id"] == "Hall lights"
    log = json.loads((await plant.cli("profile", "log", "hall", "--json")).stdout)
    assert "V328 on" in [entry["message"] for entry in log]
    assert await plant.get("/units/hall/log") == log  # reading took nothing away
    assert "does not document program transfer" in await refusal_of_a_rollout(plant, "hall")
    sim.fail_module(7, failed=False)
    await alarms_when(plant)


async def test_xlogic_polls_its_terminals_and_has_a_mode_only_by_its_heartbeat(plant):
    sim = await join(plant, "gate", "PR-18N", SimXLogic())
    sim.set("I001", True)
    sim.set("REG5", 70000)
    await plant.post("/tags", {"target": "gate", "name": "Count", "address": "REG5"})
    await values_when(plant, "gate", I001=(True, "good"), Q001=(False, "good"), Count=(70000, "good"))
    assert (await plant.unit("gate"))["mode"] == "unknown"

    await plant.call(
        "PATCH", "/units/gate", json={"options": {"heartbeat": "AF1", "heartbeat_timeout": "0.4s"}}
    )
    await plant.unit_with("gate", mode="run")
    sim.running = False
    await alarms_when(plant, "gate heartbeat_stopped")
    assert "xLogicsoft" in await refusal_of_a_rollout(plant, "gate")
    assert "only an MCP 4" in (await plant.get("/units/gate/log", 409))["detail"]

    restart = plant.fleet.clock.now()
    await plant.start()  # the stopped heartbeat takes its time-out to be found again
    await plant.unit_with("gate", mode="stop")
    await plant.fleet.store.flush()
    assert [one["state"] for one in await plant.get("/alarms", state="all")][:1] == ["open"]
    assert await plant.get("/events", kind="alarm.cleared", since=restart) == []


async def test_users_profile_is_checked_stored_polled_and_replaced(plant):
    text = METER.read_text()
    bad = await plant.call(
        "POST", "/profiles?file=m.toml", 422, content=text.replace("scale = 0.01", "scal = 1")
    )
    line = next(n for n, one in enumerate(text.splitlines(), 1) if one.startswith("frequency"))
    assert f"m.toml:{line}: tags.frequency.scal: no such key" in json.dumps(bad)
    added = await plant.cli("profile", "add", METER)
    assert added.returncode == 0, added.stderr
    sim = await join(plant, "meter", "energy-meter", SimDevice(parse_profile(text, METER.name)))
    sim.set("frequency", 49.98)
    sim.set("temperature", 80)
    sim.refuse("current")

    await values_when(plant, "meter", frequency=(49.98, "good"), current=(None, "bad"), voltage=(0, "good"))
    await alarms_when(plant, "meter too_hot")
    assert "Modbus defines no program transfer" in await refusal_of_a_rollout(plant, "meter")

    changed = text.replace("frequency =", "mains =").replace("above = 70", "above = 90")
    stored = await plant.call("POST", "/profiles", content=changed.replace("\n", "\r\n").encode("utf-16"))
    assert (stored["text"], stored["units"]) == (changed, 1)
    assert "frequency" not in await values_when(plant, "meter", mains=(49.98, "good"))
    await alarms_when(plant)
    await plant.call("DELETE", "/profiles/energy-meter", 409)
    await plant.call("DELETE", "/units/meter")
    await plant.call("DELETE", "/profiles/energy-meter")
    assert all(profile["built_in"] for profile in await plant.get("/profiles"))


async def test_xm_over_modbus_is_read_by_its_programs_server_table(plant):
    table = '[[modbus.server]]\ntable = "holding_registers"\nstart = 0\nlength = 2\naddress = "Mark"'
    source = small(4, more=table)
    source["project.toml"] = source["project.toml"].replace(b"[project]", b"[project]\nstatus_block = true")
    (sim,) = await plant.running("a", source=source, poll_via="modbus")
    for name in ("Mark", "Pressure"):
        await plant.post("/tags", {"target": "a", "name": name})

    await until(lambda: "server table" in plant.fleet.units.get("a").values["Pressure"].reason)
    await values_when(plant, "a", Mark=(4, "good"), Pressure=(None, "bad"))
    assert (await plant.unit_with("a", mode="run", health="ok", state="in_sync"))["scan_time"] is not None
    sim.press_stop()
    await plant.unit_with("a", mode="stop")


async def test_silent_units_do_not_delay_the_rest(idle_plant):
    # No silent unit's time-out ends within this test, so a poll that waited for one would never come.
    plant = await idle_plant.start(poll={"modbus_timeout": 600}, xm={"timeout_scale": 100})
    for n in range(2):
        mute = await join(plant, f"mute-{n}", "MCP-4", SimMcp4())
        mute.mishaps.silent = True
        (await plant.add(f"mute-xm-{n}")).faults.silent = True
    modbus, xm = await join(plant, "live", "PR-18N", SimXLogic()), await plant.add("live-xm")
    await plant.post("/tags", {"target": "live-xm", "name": "Level", "address": "W4:005"})

    for number in (1, 2, 3):
        modbus.set("I001", number % 2)
        xm.write("W4:005", number)
        await values_when(plant, "live", I001=(bool(number % 2), "good"))
        await values_when(plant, "live-xm", Level=(number, "good"))
    await polls(plant, "live", 5)

    waiting = [unit for unit in plant.fleet.units if unit.name.startswith("mute")]
    assert [(unit.lock.locked(), unit.poll_errors) for unit in waiting] == [(True, 0)] * 4
