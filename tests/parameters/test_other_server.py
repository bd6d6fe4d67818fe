"""Online writes into someone else's Modbus server, with register contents worked out by hand."""

import struct
from contextlib import closing
from types import SimpleNamespace

import pytest
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.simulator import SimDevice

from compiler.load import load
from gateway.devices.protocols import Refused
from gateway.devices.xm.value_writer import XmValueWriter
from tests.devices.modbus.test_pymodbus_server import bits, serving, words
from tests.parameters.lift import lift
from tests.parameters.test_online import WIDE

ID = 7
# Each tag's first register or coil, and how a unit would read it: the low word comes first.
PLACES = {"W4:001": (8000, "H"), "P5:000": (8001, "f"), "W4:010": (8003, "i"), "W4:012": (8005, "h")}
WRITES = {"StartLevel": 250, "Gain": -2.5, "Limit": -70000, "Trim": -3, "Boost": True}


async def test_each_type_reaches_its_registers_and_no_others(plant):
    project = load(lift("online", **WIDE)).project
    tags = {tag.name: tag for tag in project.tags}
    await plant.register(await plant.simulate("a"))
    client = plant.fleet.units.get("a").require_client()
    tables = [bits(8000, [False] * 16)], [bits(0, [False] * 16)], [words(7999, [9] * 8)], [words(0, [0])]

    async with (
        serving(SimDevice(ID, simdata=tables)) as server,
        AsyncModbusTcpClient(server.host, port=server.port) as theirs,
    ):

        async def registers(start, count):
            return (await theirs.read_holding_registers(start, count=count, device_id=ID)).registers

        async def coils():
            return (await theirs.read_coils(8000, count=2, device_id=ID)).bits[:2]

        async def witness(points):
            if points[0].address not in PLACES:
                return (await coils())[:1]
            start, form = PLACES[points[0].address]
            return struct.unpack_from(f"<{form}", struct.pack("<2H", *await registers(start, 2)))

        unit = SimpleNamespace(
            endpoint=SimpleNamespace(host=server.host, modbus_port=server.port),
            **{name: getattr(client, name) for name in ("timing", "guards", "clock")},
            read=witness,
        )
        with closing(XmValueWriter(unit, project, ID)) as writer:
            for name, value in WRITES.items():
                await writer.write(tags[name], value)
            assert {name: await writer.read(tags[name]) for name in WRITES} == WRITES
            assert await registers(7999, 8) == [9, 250, 0x0000, 0xC020, 0xEE90, 0xFFFE, 0xFFFD, 9]
            assert await coils() == [True, False]

            unit.read = client.read  # the Modbus port now belongs to another device than the command port
            with pytest.raises(Refused):
                await writer.read(tags["StartLevel"])
