from datetime import datetime

import pytest

from gateway.devices.modbus.drivers import mcp4_frames
from gateway.devices.modbus.drivers.driver import Identifies, KeepsLog
from gateway.devices.modbus.drivers.mcp4 import MODULE_CHECK_SECONDS
from gateway.devices.modbus.models.catalog import BUILT_IN
from gateway.devices.protocols import BadReply, Mode
from gateway.errors import Invalid
from gateway.simulator.modbus.mcp4 import SimMcp4
from tests.devices.modbus.support import asked, codes, read


@pytest.fixture
async def unit():
    async with SimMcp4(program_id="Hall 3 v12") as unit:
        yield unit


@pytest.fixture
def driver(connect, unit):
    return connect(unit, "MCP-4")


@pytest.mark.parametrize(
    ("points", "pdu"),
    [
        ("O25", "03 02 19 00 01"),
        ("I43", "03 00 2B 00 01"),
        ("I57 I58 I59 I60", "03 00 39 00 04"),
        ("V328", "03 04 95 00 01"),
        ("C22", "03 0C 16 00 01"),
        ("O26:3", "03 03 1A 00 01"),
    ],
)
async def test_requests_are_those_of_the_manuals_examples(driver, unit, points, pdu):
    await read(driver, *points.split())
    assert list(unit.requests) == [bytes.fromhex(pdu)]


async def test_points_by_name(driver, unit):
    held = {"I3.5": True, "O3:2.16": True, "I127:4": 4000, "V1": True, "R0": -7, "C1023": 65535, "T511": 12}
    for point, value in held.items():
        unit.set(point, value)
    unit.words[1173] = 0x0080
    assert await read(driver, *held, "i3.4", "V328") == [*held.values(), False, True]


@pytest.mark.parametrize(
    "point", ["I0", "I128", "O3:5", "I3.17", "V2033", "R1024", "T512", "X1", "coil:0", "holding:0"]
)
def test_a_point_that_no_mcp4_has_is_refused(point):
    with pytest.raises(Invalid, match=point):
        BUILT_IN["MCP-4"].point(point)


async def test_a_healthy_unit_runs_and_takes_two_requests_a_poll(driver, unit):
    reading = await driver.poll()
    assert (reading.mode, reading.faults) == (Mode.RUN, ())
    assert max(count for _, count in asked(unit)) == 25
    await driver.poll()
    assert asked(unit) == [(1278, 2), (1920, 7)]


@pytest.mark.parametrize(
    ("word", "bit", "code"),
    [
        (1278, 0, "module_failure"),
        (1278, 1, "bus_failure"),
        (1278, 3, "script_timeout"),
        (1278, 4, "script_error"),
        (1278, 7, "event_log_full"),
        (1278, 8, "analog_log_full"),
        (1278, 9, "starting"),
        (1279, 0, "modbus_slave_silent"),
        (1279, 15, "suspended"),
    ],
)
async def test_special_virtual_points_are_faults(driver, unit, word, bit, code):
    unit.words[word] ^= 1 << bit
    assert await codes(driver) == [code]
    assert (await driver.poll()).mode is (Mode.STOP if code == "suspended" else Mode.RUN)


async def test_a_silent_link_matters_only_where_the_site_uses_it(connect, unit):
    assert await codes(connect(unit, "MCP-4", options={"links": "COM2, webs, socket1"})) == ["com2_lost"]


async def test_failed_modules_are_named_at_once_and_cleared(driver, unit):
    await driver.poll()
    modules = [(4, "input"), (5, "input"), (127, "output")]
    for module in modules:
        unit.fail_module(*module)
    assert await codes(driver) == ["module_failure", *(f"{side}_module_{n}_failed" for n, side in modules)]
    for module in modules:
        unit.fail_module(*module, failed=False)
    assert await codes(driver) == []


async def test_a_duplicate_address_is_found_without_a_virtual_point(driver, unit, clock):
    await driver.poll()
    unit.duplicate_module(9, "output")
    clock.seconds += MODULE_CHECK_SECONDS
    assert await codes(driver) == ["output_module_9_duplicate"]


async def test_the_clock_is_set_in_one_write_of_bcd(driver, unit):
    when = datetime.fromisoformat("2027-03-28 14:36:00")
    await driver.set_clock(when)
    writes = [pdu for pdu in unit.requests if pdu[0] != 3]
    assert writes == [bytes.fromhex("10 0780 0007 0E 0014 0036 0000 0007 0028 0003 0027")]
    assert 0 <= ((await driver.poll()).clock - when).total_seconds() < 30


async def test_a_unit_with_the_minus_option_is_read_one_word_further(connect):
    async with SimMcp4(address_offset=1) as unit:
        driver = connect(unit, "MCP-4", options={"address_offset": "1"})
        unit.set("R5", 42)
        unit.fail_module(2)
        assert await read(driver, "R5") == [42]
        assert await codes(driver) == ["module_failure", "input_module_2_failed"]
        assert [entry["message"] for entry in await driver.event_log(5)] == ["module 2 failed"]


async def test_the_event_log_is_read_newest_first_and_left_whole(driver, unit):
    assert isinstance(driver, KeepsLog)
    assert await driver.event_log(10) == []
    unit.fail_bus()
    unit.fail_module(7, failed=False)
    unit.log_virtual(336, True)
    for _ in range(2):
        log = await driver.event_log(10)
        assert [entry["message"] for entry in log] == ["V336 on", "module 7 recovered", "bus failed"]
    assert {pdu[0] for pdu in unit.requests} == {3}


@pytest.mark.parametrize("byte_pointers", [False, True])
async def test_a_log_that_has_wrapped_is_read_across_its_end(connect, byte_pointers):
    async with SimMcp4(byte_pointers=byte_pointers) as unit:
        for n in range(2051):
            unit.log_virtual(n % 1000 + 1, True)
        log = await connect(unit, "MCP-4").event_log(10)
    assert [entry["source"] for entry in log] == [f"V{n}" for n in range(51, 41, -1)]


async def test_an_impossible_log_is_an_error(driver, unit):
    unit.words[1928] = 3000
    with pytest.raises(BadReply, match="claims 3000 entries"):
        await driver.event_log(10)


def test_an_event_record():
    assert mcp4_frames.decode_event(bytes.fromhex("03 94 17 3B 05 1F 0C 00")) == {
        "time": "12-31 23:59:05",
        "kind": "point",
        "source": "3:2.5",
        "state": True,
        "message": "3:2.5 on",
        "raw": "0394173b051f0c00",
    }


async def test_identity_comes_through_fxp_xt_on_the_polling_socket(driver, unit):
    assert mcp4_frames.identify_request() == bytes.fromhex("00 70 02 49 44 FF 00")
    assert isinstance(driver, Identifies)
    await driver.poll()
    assert await driver.identity() == {
        "firmware": "1.2",
        "second_firmware": "1.0",
        "program_id": "Hall 3 v12",
    }
    assert await codes(driver) == []
    assert unit.server.accepted == 1


@pytest.mark.parametrize(
    ("reply", "cause"), [("01 78 01 FF FE 87", "no sound"), ("01 78 01 FF FE 86", "code 78")]
)
async def test_a_wrong_identity_reply_is_an_error(driver, unit, reply, cause):
    unit.server.answer_other_protocol = lambda _: bytes.fromhex(reply)
    with pytest.raises(BadReply, match=cause):
        await driver.identity()
