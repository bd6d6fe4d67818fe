"""An MCP 4's logs, modules and program ID."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gateway.devices.modbus.drivers.mcp4_frames import configured_modules, decode_analog
from gateway.monitoring.device_logs import time_of
from gateway.simulator.modbus.mcp4 import SimMcp4
from tests.devices.modbus.conftest import channels, clock, connect  # noqa: F401
from tests.monitoring.test_families import join
from tests.monitoring.watching import alarms_when
from tests.postgres import database_url, postgres
from tests.support import until

__all__ = ["database_url", "postgres"]


def test_records_and_words_are_read_as_the_manual_lays_them_out():
    record = decode_analog(bytes.fromhex("2b 0102 0e 1e 6d 18 0c"))
    assert (record["source"], record["value"], record["time"]) == ("43:2", 258, "12-24 14:30:45")
    # 4 channels, type 4, q = 7, a = 21: E395, sent low byte first.
    [module] = configured_modules(bytes.fromhex("0000 95e3"), b"\0\x10")
    assert list(module.values()) == ["input", 1, "second generation, several channels", 4, "V328", "failed"]


@pytest.mark.parametrize(
    ("written", "clock_offset", "meant"),
    [
        ("01-02 10:00:00", 0, "2027-01-02 09:00Z"),
        ("12-31 23:00:00", 0, "2026-12-31 22:00Z"),
        ("02-29 10:00:00", 0, "2024-02-29 09:00Z"),
        ("01-02 08:00:00", -7200, "2027-01-02 09:00Z"),
        ("00-00 00:00:00", 0, "2027-01-02 12:00Z"),
    ],
)
def test_a_record_is_from_the_last_such_day(written, clock_offset, meant):
    now = datetime.fromisoformat("2027-01-02 12:00Z")
    assert time_of(written, now, ZoneInfo("Europe/Berlin"), clock_offset) == datetime.fromisoformat(meant)


async def test_a_ring_that_wraps_or_is_emptied_gives_each_record_once(connect):  # noqa: F811
    async with SimMcp4(byte_pointers=True) as sim:
        driver, mark, values = connect(sim, "MCP-4"), None, iter(range(60000))

        async def new_after(count):
            nonlocal mark
            for _ in range(count):
                sim.log_analog(5, next(values))
            taken = []
            while (found := await driver.entries_after("analog", mark, 300))[0]:
                taken, mark = taken + [entry["value"] for entry in found[0]], found[1]
            return taken

        assert await new_after(1000) == list(range(1000))
        assert await new_after(100) == list(range(1000, 1100))
        assert await new_after(0) == []
        assert await new_after(1030) == list(range(1106, 2130))
        await driver._channel.write_registers(1932, [1024])
        assert await new_after(2) == [2130, 2131]

        # A record arrives at every request, and overwrites the oldest while they are being read.
        mark = None
        for _ in range(1024):
            sim.log_analog(5, next(values))
        sim.follow("R1", lambda: sim.log_analog(5, next(values)) or 0)
        taken = [entry["value"] for entry in (await driver.entries_after("analog", None, 300))[0]]
        assert len(taken) > 200 and taken == list(range(taken[0], taken[0] + len(taken)))


async def test_logs_are_collected_once_and_a_new_id_is_drift_across_a_restart(idle_plant, database_url):
    plant = await idle_plant.start(database_url=database_url, alarms={"clear_after": 0})
    sim = SimMcp4(program_id="Hall 1.0")
    sim.configure_module(3, "output", type=4, channels=4, fault_point=328)
    sim.log_virtual(328, True)
    sim.log_virtual(328, True)
    sim.log_analog(43, 258, channel=2)
    await join(plant, "hall", "MCP-4", sim)

    async def collected():
        events = await plant.get("/events", kind="device.logged")
        history = await plant.get("/units/hall/history", tag="log.43:2")
        return [one["data"]["message"] for one in events[::-1]], [one["value"] for one in history]

    await plant.unit_with("hall", state="in_sync")
    sim.load_program("Hall 1.1")
    alarm = (await alarms_when(plant, "hall drift"))["hall drift"]
    assert alarm["message"] == "drifted: its program's ID is 'Hall 1.1', not 'Hall 1.0'"
    assert await collected() == (["V328 on"] * 2, [258])

    await plant.stop()
    sim.log_virtual(5, False)
    sim.log_analog(43, 7, channel=2)
    await plant.start()
    await plant.unit_with("hall", state="drifted")

    async def has_the_new():
        return (await collected())[1][-1] == 7

    await until(has_the_new)
    assert await collected() == (["V328 on", "V328 on", "V5 off"], [258, 7])
    assert len(await plant.get("/events", kind="program.drifted")) == 1
    assert [one["value"] for one in await plant.get("/units/hall/log", analog=True)] == [7, 258]
    [module] = json.loads((await plant.cli("profile", "modules", "hall", "--json")).stdout)
    assert (module["side"], module["address"], module["fault_point"]) == ("output", 3, "V328")

    assert (await plant.post("/units/hall/accept", {}))["program"]["state"] == "in_sync"
    await alarms_when(plant)
    assert {pdu[0] for pdu in sim.requests} == {3}
