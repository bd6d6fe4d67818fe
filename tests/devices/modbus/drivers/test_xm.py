from dataclasses import replace
from datetime import datetime

import pytest

from compiler.codes.image import build_image
from compiler.model.addresses import DataType, parse_address
from compiler.model.project import Project
from compiler.model.settings import Model, ServerMapping, default_settings
from compiler.model.status_block import status_mapping
from gateway.devices.modbus.drivers.xm import XmModbusDriver
from gateway.devices.protocols import Mode, Refused, Unreachable, Unreadable
from gateway.simulator.modbus.generic import SimDevice
from gateway.simulator.xm.unit import SimUnit
from tests.devices.modbus.support import asked, codes, read, registers
from tests.support import until


def mapped(address, table, start, length=1, port=502):
    return ServerMapping(port, parse_address(address), table, start, length)


@pytest.fixture
def table():
    return []


@pytest.fixture
async def unit():
    """Bare registers, so that each test says by hand what is on the wire."""
    async with SimDevice(registers(0)) as unit:
        yield unit


@pytest.fixture
def driver(channels, unit, table):
    return XmModbusDriver(channels, unit.host, unit.port, 1, lambda: table)


def set_status(unit, words):
    for number, value in words.items():
        unit.set(f"input:{9000 + number - 4}", value)


async def test_close_ends_the_polling_connection_and_the_next_poll_opens_another(driver, unit):
    for opened in (1, 2):
        await driver.poll()
        assert (unit.server.accepted, len(unit.server.connections)) == (opened, 1)
        driver.close()
        await until(lambda: not unit.server.connections)


async def test_the_status_block_is_one_request(driver, unit, table):
    table.append(status_mapping())
    set_status(unit, {4: 12, 5: 1, 8: 1, 54: 1, 35: 40} | dict(enumerate([14, 36, 5, 28, 3, 27], 22)))
    first = await driver.poll()
    assert (first.mode, first.faults, first.program_present, first.scan_time) == (Mode.RUN, (), True, 0.012)
    assert (first.clock, first.diagnostics["rungs"]) == (datetime.fromisoformat("2027-03-28 14:36:05"), 40)
    assert asked(unit) == [(9000, 102)]
    set_status(unit, {4: 13})
    second = await driver.poll()
    assert (second.scan_time, second.diagnostics is first.diagnostics) == (0.013, True)
    set_status(unit, {12: 0x40, 79: 1})
    assert await codes(driver) == ["expansion_2_wrong_type", "watchdog"]
    unit.refuse("input:9075")
    assert await codes(driver) == ["expansion_2_wrong_type", "watchdog", "status_unreadable"]


async def test_the_mode_alone_gives_a_mode_but_no_clean_bill_of_health(driver, unit, table):
    table.append(mapped("S3:005", 4, 0))
    unit.set("input:0", 1)
    reading = await driver.poll()
    assert list(unit.requests) == [bytes.fromhex("04 00 00 00 01")]
    assert (reading.mode, [fault.code for fault in reading.faults]) == (Mode.RUN, ["status_unreadable"])


async def test_points_are_found_inside_mappings(driver, unit, table):
    table += [mapped("W4:010", 3, 100, 4), mapped("P5:001", 3, 104, 2), mapped("Q0:000", 4, 7)]
    table += [mapped("F2:006", 1, 20, 12), mapped("S3:016", 2, 0, 2)]
    held = {"holding:101": 0xFFFE, "holding:102": 1, "holding:103": 2, "holding:105": 0xC020}
    for address, value in (held | {"input:7": 0x0200, "coil:31": 1, "discrete:1": 1}).items():
        unit.set(address, value)
    typed = driver.point("w4:11", "INT"), driver.point("W4:012", "DWORD"), driver.point("W4:013", "DWORD")
    signed, wide, past_the_end = await driver.read(typed)
    assert (signed, wide, type(past_the_end)) == (-2, 0x20001, Unreadable)
    assert await read(driver, "P5:001", "Q0:000.09", "Q0:000.01") == [-2.5, True, False]
    assert await read(driver, "F2:016", "F2:017", "S3:016", "S3:017") == [False, True, False, True]


async def test_a_bool_in_a_register_is_its_low_byte_as_a_tag_and_as_status(driver, unit, table):
    table.append(status_mapping())
    for word, value in ((0xAB00, False), (0xAB01, True)):
        set_status(unit, {8: 1, 54: 1, 16: word})
        reading = await driver.poll((driver.point("S3:016"),))
        assert reading.values[0] is value is bool(reading.faults)


async def test_no_request_crosses_what_the_table_leaves_out(driver, unit, table):
    table += [mapped("W4:000", 3, 0, 3), mapped("W4:020", 3, 3), mapped("W4:030", 3, 5)]
    await read(driver, "W4:000", "W4:020", "W4:030")
    assert asked(unit) == [(0, 4), (5, 1)]


async def test_points_follow_the_table_of_the_present_program(driver, unit, table):
    points = (driver.point("W4:010"),)
    unit.set("holding:1", 11)
    unit.set("holding:2", 22)
    for start, value in ((1, 11), (2, 22)):
        table[:] = [mapped("W4:010", 3, start)]
        assert (await driver.poll(points)).values == [value]
    table.clear()
    [value] = (await driver.poll(points)).values
    assert value == Unreadable("the program's Modbus server table does not map W4:010")
    await unit.stop()
    with pytest.raises(Unreachable):
        await driver.poll(points)


async def test_mappings_of_another_port_are_not_used(driver, unit, table):
    table += [mapped("W4:000", 3, 0, port=503), mapped("W4:001", 3, 0, port=unit.port)]
    assert [type(value) for value in await read(driver, "W4:000", "W4:001")] == [Unreadable, int]


async def test_the_clock_is_not_set_over_modbus(driver, unit):
    with pytest.raises(Refused, match="1169"):
        await driver.set_clock(unit.wall_clock)


async def test_a_simulated_xm_unit_is_read_by_its_programs_table(channels):
    table = (
        status_mapping(),
        mapped("W4:010", 3, 0, 2),
        mapped("P5:000", 3, 2, 2),
        mapped("F2:000", 1, 0, 16),
    )
    image = build_image(Project("line", replace(default_settings(Model.XM14DT), modbus_server=table)))
    async with SimUnit() as unit:
        unit.hand_download(image)
        unit.write("W4:011", 1234)
        unit.write("P5:000", 21.7, DataType.REAL)
        unit.write("F2:009", True)
        driver = XmModbusDriver(channels, unit.host, unit.modbus_port, 1, lambda: table)
        reading = await driver.poll(tuple(map(driver.point, ("W4:011", "P5:000", "F2:009"))))
        assert (reading.mode, reading.faults, reading.values) == (Mode.RUN, (), [1234, 21.7, True])
        unit.trip_watchdog()
        assert await codes(driver) == ["watchdog"]
