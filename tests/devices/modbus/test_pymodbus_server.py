"""Our client against someone else's server, with register contents worked out by hand."""

from contextlib import asynccontextmanager
from datetime import datetime
from types import SimpleNamespace

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gateway.devices.protocols import Unreadable
from tests.devices.modbus.support import profile, read, registers, tag_points
from tests.support import free_port


def words(start, values):
    return SimData(start, values=values, datatype=DataType.REGISTERS)


def bits(start, values):
    return SimData(start, values=values, datatype=DataType.BITS)


@asynccontextmanager
async def serving(*devices):
    where = SimpleNamespace(host="127.0.0.1", port=free_port())
    server = ModbusTcpServer(list(devices), address=(where.host, where.port))
    await server.serve_forever(background=True)
    try:
        yield where
    finally:
        await server.shutdown()


@pytest.mark.parametrize(
    ("type", "held", "value"),
    [
        ("uint16", [0xFFFE], 65534),
        ("int16", [0xFFFE], -2),
        ("int16_badc", [0xFEFF], -2),
        ("int8", [0x12FE], -2),
        ("uint8", [0x12FE], 254),
        ("bool", [0x0100], True),
        ("uint32", [0x0102, 0x0304], 0x01020304),
        ("uint32_cdab", [0x0304, 0x0102], 0x01020304),
        ("uint32_badc", [0x0201, 0x0403], 0x01020304),
        ("uint32_dcba", [0x0403, 0x0201], 0x01020304),
        ("int32", [0xFFFF, 0xFFFD], -3),
        ("uint64", [0xFFFF] * 4, 2**64 - 1),
        ("uint64_cdab", [0x0708, 0x0506, 0x0304, 0x0102], 0x0102030405060708),
        ("uint64_badc", [0x0201, 0x0403, 0x0605, 0x0807], 0x0102030405060708),
        ("int64_dcba", [0xFEFF, 0xFFFF, 0xFFFF, 0xFFFF], -2),
        ("float32", [0x4366, 0x199A], 230.1),
        ("float32_cdab", [0x0000, 0xC020], -2.5),
        ("float32", [0x7F7F, 0xFFFF], 3.4028235e38),
        ("float64", [0x4009, 0x21FB, 0x5444, 0x2D18], 3.141592653589793),
        ("bcd16", [0x1234], 1234),
        ("bcd32_cdab", [0x5678, 0x1234], 12345678),
        ("bcd64", [0, 0x0012, 0x3456, 0x7890], 1234567890),
        ("bcd16", [0x12A4], Unreadable("0x12A4 is not BCD")),
        ("float32", [0x7FC0, 0], Unreadable("the device holds nan, which is not a number")),
    ],
)
async def test_types_and_word_orders(connect, type, held, value):
    async with serving(SimDevice(1, simdata=[words(7, held)])) as server:
        driver = connect(server, registers(7))
        [got] = await driver.read((driver.point("holding:7", type),))
    assert (got, got.__class__) == (value, value.__class__)


async def test_the_four_tables_are_kept_apart(connect):
    coils, inputs = [n == 9 for n in range(16)], [n == 2 for n in range(16)]
    tables = [bits(0, coils)], [bits(0, inputs)], [words(0, [0x8001])], [words(0, [77])]
    async with serving(SimDevice(1, simdata=tables)) as server:
        driver = connect(server, registers(0))
        assert await read(driver, "coil:2", "coil:9", "discrete:2", "discrete:9") == [
            False,
            True,
            True,
            False,
        ]
        assert await read(driver, "input:0", "holding:0.0", "holding:0.7", "holding:0.15") == [
            77,
            True,
            False,
            True,
        ]


async def test_the_profiles_word_order_leaves_single_registers_alone(connect):
    model = profile(
        'word_order = "dcba"\n[tags]\na = {address = "holding:0", type = "uint32"}\nb = "holding:0"'
    )
    async with serving(SimDevice(1, simdata=[words(0, [0x0100, 0])])) as server:
        assert (await connect(server, model).poll(tag_points(model))).values == [1, 256]


async def test_a_hole_in_the_map_spoils_only_its_own_value(connect):
    model = registers(0, 1, 3, 5)
    async with serving(SimDevice(1, simdata=[words(0, [10, 11]), words(5, [15])])) as server:
        reading = await connect(server, model).poll(tag_points(model))
    assert reading.values == [10, 11, Unreadable("illegal address (Modbus exception 2)"), 15]


async def test_each_id_gets_its_own_values(connect):
    async with serving(*(SimDevice(n, simdata=[words(0, [100 + n])]) for n in (1, 2))) as server:
        assert [await read(connect(server, registers(0), n), "holding:0") for n in (1, 2)] == [[101], [102]]


async def test_the_clock_is_written_in_the_profiles_order_and_encoding(connect):
    fields = '["second", "minute", "hour", "weekday", "day", "month", "year"]'
    model = profile(f'[clock]\naddress = "holding:0"\nfields = {fields}\ntype = "bcd16"\nwritable = true')
    async with serving(SimDevice(1, simdata=[words(0, [0] * 7)])) as server:
        driver = connect(server, model)
        blank = await driver.poll()
        assert (blank.clock, [fault.code for fault in blank.faults]) == (None, ["clock_invalid"])
        await driver.set_clock(sunday := datetime.fromisoformat("2027-03-28 14:36:59"))
        assert await read(driver, *(f"holding:{n}" for n in range(7))) == [0x59, 0x36, 0x14, 7, 0x28, 3, 0x27]
        reading = await driver.poll()
        assert (reading.clock, reading.faults) == (sunday, ())
