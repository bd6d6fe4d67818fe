from datetime import datetime

import pytest

from gateway.devices.modbus.models.catalog import load_profiles
from gateway.devices.modbus.reading.reader import RELEARN_SECONDS
from gateway.devices.protocols import Mode, Refused, Severity
from gateway.simulator.modbus.generic import SimDevice
from tests.devices.modbus.support import codes, profile, registers, tag_points
from tests.support import ROOT


@pytest.fixture
async def meter():
    async with SimDevice(load_profiles(ROOT / "config" / "profiles")["energy-meter"]) as unit:
        yield unit


async def test_the_example_profile_reads_its_device(connect, meter):
    held = {"voltage": 230.1, "power": -4.2, "energy": 2**60 + 1, "exporting": True, "breaker_closed": True}
    for name, value in held.items():
        meter.set(name, value)
    reading = await connect(meter).poll(tag_points(meter.profile))
    assert reading.values == [230.1, 0, -4200, 0, 0, 2**60 + 1, True, True]
    assert (reading.mode, reading.faults) == (Mode.RUN, ())
    assert abs((reading.clock - meter.wall_clock).total_seconds()) < 30


async def test_faults_come_and_go_and_unchanged_ones_are_the_same_object(connect, meter):
    driver = connect(meter)
    meter.set("temperature", 70.1)
    meter.set("input:8.2", True)
    meter.set("input:9", 0xFFFF)
    first = await driver.poll()
    assert [(fault.code, fault.severity) for fault in first.faults] == [
        ("phase_lost", Severity.FAULT),
        ("too_hot", Severity.WARNING),
    ]
    assert first.mode is Mode.STOP
    meter.set("temperature", 75)
    assert (await driver.poll()).faults is first.faults
    meter.set("temperature", 70)
    assert await codes(driver) == ["phase_lost"]


async def test_unreadable_status_neither_clears_a_fault_nor_looks_healthy(connect, meter, clock):
    driver = connect(meter)
    meter.set("input:8", 2)
    await driver.poll()
    meter.refuse("input:8")
    meter.refuse("input:9")
    meter.set("input:8", 0)
    assert await codes(driver) == ["phase_lost", "status_unreadable"]
    assert (await driver.poll()).mode is Mode.UNKNOWN
    meter.refused.clear()
    clock.seconds += RELEARN_SECONDS
    assert await codes(driver) == []


@pytest.mark.parametrize(
    ("test", "raised", "clear"),
    [
        ("", [1, -1], [0]),
        ("equals = 0", [0], [1]),
        ("equals = [0.3, 5]", [0.3, 5], [0.4]),
        ("not_equals = [1, 2]", [0, 3], [1, 2]),
        ("above = 0", [0.1], [0, -1]),
        ("below = 1\nabove = 5", [0.9, 5.1], [1, 5]),
        ("any_bits = 0b110", [0.2, 0.5], [0.1, 0.8]),
    ],
)
async def test_each_kind_of_rule(connect, test, raised, clear):
    model = profile(
        f'[tags]\nt = {{address = "input:0", type = "int16", scale = 0.1}}\n[faults.f]\ntag = "t"\n{test}'
    )
    async with SimDevice(model) as unit:
        driver = connect(unit)
        for value in raised + clear:
            unit.set("t", value)
            assert await codes(driver) == ["f"] * (value in raised), value


async def test_a_clock_is_set_only_where_the_profile_allows(connect, meter):
    when = datetime.fromisoformat("2031-02-03 04:05:06")
    await connect(meter).set_clock(when)
    assert abs((meter.wall_clock - when).total_seconds()) < 30
    with pytest.raises(Refused, match="no clock that can be set"):
        await connect(meter, registers(0)).set_clock(when)
