"""`unit doctor` and `unit probe`."""

import json
from datetime import datetime

from gateway.simulator.modbus.generic import SimDevice
from tests.devices.modbus.support import registers
from tests.programs import image_of, small


async def complaints(plant, name):
    checks = (await plant.post(f"/units/{name}/doctor"))["checks"]
    return {
        one["check"]: f"{one['result']}: {one['detail']}. {one['advice']}"
        for one in checks
        if one["result"] in ("warning", "failed")
    }


async def test_doctor_names_the_first_thing_to_fix(plant):
    (sim,) = await plant.running("a")
    sim.clock_offset = -datetime.now().astimezone().utcoffset().total_seconds()
    assert await complaints(plant, "a") == {}

    sim.hand_download(image_of(small(2), sim))
    sim.trip_watchdog()
    sim.clock_offset -= 3600
    found = await complaints(plant, "a")
    assert found["status"].startswith("failed: watchdog tripped. A scan took longer")
    assert "xmgw unit restore" in found["program"] and "behind the time in UTC" in found["clock"]

    sim.replace_hardware()
    assert "xmgw unit accept" in (await complaints(plant, "a"))["identity"]
    await plant.call("PATCH", "/units/a", json={"model": "XM-17-ADT"})
    assert "--model XM-14-DT" in (await complaints(plant, "a"))["model"]
    sim.faults.silent = True
    assert list(await complaints(plant, "a")) == ["login"]
    await sim.stop()
    printed = await plant.cli("unit", "doctor", "a")
    assert printed.returncode == 1 and printed.stdout.startswith("failed   reachability")
    assert printed.stdout.count("skipped") == 6 and not sim.history.touched


async def test_doctor_tries_the_modbus_port_of_a_unit_that_is_polled_there(plant):
    async with SimDevice(registers(0)) as server:
        await plant.add("a", poll_via="modbus", modbus_port=server.port)
        assert (await complaints(plant, "a"))["polling"].startswith("warning: cannot read the status words")
    found = (await complaints(plant, "a"))["polling"]
    assert found.startswith("failed") and "--modbus-port" in found


async def test_probe_saves_each_frame_and_marks_the_one_that_differs(plant, tmp_path):
    sim = await plant.add("a")
    assert (await plant.post("/units/a/probe"))["matches"]
    old = await plant.add("old", quirks={"old_module_codes": True})

    printed = await plant.cli("unit", "probe", "old", cwd=tmp_path)

    assert printed.returncode == 1 and "DIFFERS  login as XM-14-DT" in printed.stdout
    assert "docs/reference/unconfirmed.md" in printed.stdout
    exchanges = {
        one["name"]: one for one in json.loads((tmp_path / "old-probe.json").read_text())["exchanges"]
    }
    assert exchanges["network details"]["matches"] and exchanges["network details"]["sent"].startswith(
        "D4 F1 B2 D3"
    )
    assert not sim.history.touched and not old.history.touched
