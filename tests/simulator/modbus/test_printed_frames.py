"""The simulated units against the requests that the manuals print."""

import asyncio
from contextlib import closing

import pytest

from gateway.simulator.modbus.mcp4 import SimMcp4
from gateway.simulator.modbus.xlogic import SimXLogic
from tests.support import until


def answer(unit, pdu):
    return unit.server.answer(1, bytes.fromhex(pdu))


@pytest.mark.parametrize(
    ("make", "pdu", "point", "value"),
    [
        (SimMcp4, "05 07 02 FF 00", "O29", 4),
        (SimMcp4, "10 02 1D 00 01 02 00 04", "O29.3", 1),
        (SimMcp4, "10 02 1D 00 01 02 00 FF", "O29", 255),
        (SimMcp4, "10 04 AF 00 01 02 40 00", "V751", 1),
        (SimMcp4, "10 0C 16 00 01 02 00 9D", "C22", 157),
        (SimMcp4, "05 47 EF FF 00", "V2032", 1),
        (SimXLogic, "05 11 1F FF 00", "Q16G", 1),
        (SimXLogic, "05 06 00 FF 00", "F1", 1),
        (SimXLogic, "06 0C 00 FF FF", "AF1", 0xFFFF),
    ],
)
def test_writes_land_on_the_points_named(make, pdu, point, value):
    unit = make()
    assert answer(unit, pdu) == bytes.fromhex(pdu)[:5]
    assert unit.get(point) == value


def test_writing_the_mcp4s_minutes_sets_its_clock():
    unit = SimMcp4()
    answer(unit, "06 07 82 00 00")
    answer(unit, "10 07 81 00 01 02 00 36")
    assert unit.wall_clock.minute == 36


def test_deleting_mcp4_events_moves_the_pointer():
    unit = SimMcp4()
    for _ in range(3):
        unit.fail_bus()
    answer(unit, "06 07 89 00 02")
    assert answer(unit, "03 07 88 00 03") == bytes.fromhex("03 06 0001 0000 2008")


async def test_the_mcp4_speaks_both_protocols_on_one_socket():
    async with SimMcp4(program_id="A") as unit:
        unit.set("O25", 0x0201)
        reader, writer = await asyncio.open_connection(unit.host, unit.port)
        with closing(writer):
            writer.write(bytes.fromhex("00 01 00 00 00 06 01 01 01 90 00 10"))
            assert await reader.readexactly(11) == bytes.fromhex("00 01 00 00 00 05 01 01 02 01 02")
            writer.write(bytes.fromhex("00 70 02 49 44 FF 00"))
            assert await reader.readexactly(73) == bytes.fromhex(
                "00 70 44 01 02 01 00 41" + "00" * 63 + "FF 06"
            )


async def test_the_xlogics_heartbeat_counts_only_while_it_runs():
    unit = SimXLogic()

    def beat():
        unit.server.on_request(1, b"")
        return unit.get("AF1")

    first = beat()
    await until(lambda: beat() != first)
    unit.running = False
    unit.set("AF1", 31000)
    assert beat() == 31000
