from datetime import datetime

import pytest

from gateway.devices.modbus.drivers.driver import Identifies
from gateway.devices.modbus.models.catalog import BUILT_IN
from gateway.devices.protocols import Mode, Refused, Unreachable
from gateway.errors import Invalid
from gateway.simulator.modbus.xlogic import SERIES, SimXLogic
from tests.devices.modbus.support import codes, read, tag_points

WHEN = datetime.fromisoformat("2027-03-28 14:36:00")


@pytest.mark.parametrize(
    ("series", "points", "pdu"),
    [
        ("PR-26", " ".join(f"I00{n}" for n in "123456789ABCDEFG"), "02 05 00 00 10"),
        ("PR-18N", "I021", "02 05 30 00 01"),
        ("PR-18N", "Q16G", "01 11 1F 00 01"),
        ("PR-18N", "F1", "01 06 00 00 01"),
        ("PR-18N", "AI011", "03 04 08 00 01"),
        ("PR-26", "AI011", "03 04 10 00 01"),
        ("PR-26", "AF1", "03 0C 00 00 01"),
        ("PR-26", "REG4", "03 60 08 00 02"),
        ("EXM", "I088", "02 00 47 00 01"),
    ],
)
async def test_requests_go_to_the_manuals_addresses(connect, series, points, pdu):
    async with SimXLogic(series=series) as unit:
        await read(connect(unit, series), *points.split())
        assert list(unit.requests) == [bytes.fromhex(pdu)]


@pytest.mark.parametrize("series", SERIES)
async def test_every_terminal_is_where_the_simulated_unit_has_it(connect, series):
    names = [f"{k}{e:02}{n}" for k in ("I", "Q", "AI", "AQ") for e in range(18) for n in "123456789ABCDEFG"]
    names += [
        f"{k}{n}" for k in ("C", "M", "F", "AM", "AF", "HEG", "REG") for n in (0, 1, 4, 128, 256, 512, 1024)
    ]
    async with SimXLogic(series=series, heartbeat=None) as unit:
        driver, held = connect(unit, series), {}
        for index, name in enumerate(names):
            value = index if name.startswith(("A", "HEG", "REG")) else index % 3 == 0
            try:
                unit.set(name, value)
                held[name] = value
            except KeyError:
                with pytest.raises(Invalid):
                    driver.point(name)
        assert dict(zip(held, await read(driver, *held), strict=True)) == held


@pytest.mark.parametrize(("series", "model"), [*((name, name) for name in SERIES), ("SR-12", "xLogic")])
async def test_the_default_tags_all_read_and_the_run_state_is_unknown(connect, series, model):
    async with SimXLogic(series=series) as unit:
        driver = connect(unit, model)
        reading = await driver.poll(tag_points(BUILT_IN[model]))
        assert set(reading.values) == {0}
        assert (reading.mode, reading.faults) == (Mode.UNKNOWN, ())
        assert bytes.fromhex("03 0D 00 00 06") in unit.requests
        assert not isinstance(driver, Identifies)


@pytest.mark.parametrize(
    ("point", "cause"),
    [("AI011", "depends on the series"), ("input:0", "no input registers"), ("I1", "like I001")],
)
def test_points_that_cannot_be_placed_are_refused(point, cause):
    with pytest.raises(Invalid, match=cause):
        BUILT_IN["xLogic"].point(point)


@pytest.mark.parametrize("options", [{}, {"word_order": "cdab"}])
async def test_signed_and_wide_values(connect, options):
    async with SimXLogic(low_word_first=bool(options)) as unit:
        unit.set("AF3", -1)
        unit.set("REG5", 70000)
        assert await read(connect(unit, "xLogic", options=options), "AF3", "REG5") == [-1, 70000]


@pytest.mark.parametrize(("short_year", "year"), [(False, "07EB"), (True, "001B")])
async def test_the_clock_is_set_with_the_year_as_the_unit_writes_it(connect, short_year, year):
    async with SimXLogic(short_year=short_year) as unit:
        driver = connect(unit, "xLogic")
        await driver.set_clock(WHEN)
        assert bytes.fromhex(f"10 0D00 0006 0C {year} 0003 001C 000E 0024 0000") in unit.requests
        assert 0 <= ((await driver.poll()).clock - WHEN).total_seconds() < 30


async def test_a_confirmed_write_that_changed_nothing_is_reported(connect):
    async with SimXLogic() as unit:
        unit.ignores_writes = True
        with pytest.raises(Refused, match="the clock shows"):
            await connect(unit, "xLogic").set_clock(WHEN.replace(year=2001))


async def test_only_a_changing_heartbeat_shows_a_run(connect, clock):
    async with SimXLogic(heartbeat=None) as unit:
        driver = connect(unit, "xLogic", options={"heartbeat": "AF2", "heartbeat_timeout": "5s"})

        async def mode_after(seconds, value):
            clock.seconds += seconds
            unit.set("AF2", value)
            return (await driver.poll()).mode

        assert [await mode_after(*step) for step in [(0, 1), (1, 2), (4, 2), (1, 2)]] == [
            "unknown",
            "run",
            "run",
            "stop",
        ]
        assert await codes(driver) == ["heartbeat_stopped"]
        assert await mode_after(1, 3) is Mode.RUN
        assert await codes(driver) == []

        await unit.stop()
        with pytest.raises(Unreachable):
            await driver.poll()
        await unit.start()
        assert await mode_after(60, 9) is Mode.UNKNOWN
