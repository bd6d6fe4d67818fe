"""The simulated units as someone else's client sees them, at the addresses that the manuals print."""

import asyncio
import re

from gateway.devices.modbus.models.catalog import load_profiles
from gateway.simulator.modbus.generic import SimDevice
from gateway.simulator.modbus.mcp4 import SimMcp4
from gateway.simulator.modbus.xlogic import SimXLogic
from tests.support import ROOT, program

COIL, DISCRETE, INPUT, HOLDING = "0", "1", "3", "4"


async def mbpoll(unit, table, start, *more, write=()):
    """The values read, or the complaint."""
    command = ["-1", "-0", "-o", 10, "-p", unit.port, "-t", table, "-r", start, *more, unit.host, *write]
    process = await asyncio.create_subprocess_exec(
        program("mbpoll"), *map(str, command), stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.PIPE
    )
    out, complaint = await process.communicate()
    return complaint.decode() or [float(value) for value in re.findall(r"\[\d+\]:\s+(\S+)", out.decode())]


async def test_mcp4():
    async with SimMcp4() as unit:
        unit.set("I43.2", True)
        unit.set("V328", True)
        unit.fail_module(4)
        assert await mbpoll(unit, HOLDING, 43) == await mbpoll(unit, INPUT, 43) == [2]
        assert await mbpoll(unit, DISCRETE, 688, "-c", 16) == [0, 1] + [0] * 14
        assert await mbpoll(unit, HOLDING, 1173) == [128]
        assert await mbpoll(unit, HOLDING, 29954) == [0x1F00]
        await mbpoll(unit, COIL, 1794, write=[1])
        assert await mbpoll(unit, HOLDING, 541) == [4]
        assert "Illegal data value" in await mbpoll(unit, HOLDING, 2048, "-c", 26)
        assert "Illegal data address" in await mbpoll(unit, COIL, 401)


async def test_xlogic():
    async with SimXLogic(series="PR-18N") as unit:
        unit.set("I021", True)
        unit.set("AI011", 750)
        unit.set("REG4", 70000)
        assert await mbpoll(unit, DISCRETE, 1328) == await mbpoll(unit, DISCRETE, 24) == [1]
        assert await mbpoll(unit, HOLDING, 1032) == [750]
        assert await mbpoll(unit, f"{HOLDING}:int", 24584, "-B") == [70000]
        await mbpoll(unit, HOLDING, 3328, write=[2031, 2, 3, 4, 5, 0])
        assert await mbpoll(unit, HOLDING, 3328, "-c", 5) == [2031, 2, 3, 4, 5]
        await mbpoll(unit, COIL, 1536, write=[0, 1])
        assert (unit.get("F1"), unit.get("F2")) == (0, 1)
        assert "Illegal function" in await mbpoll(unit, INPUT, 1024)


async def test_a_device_from_a_profile():
    async with SimDevice(load_profiles(ROOT / "config" / "profiles")["energy-meter"], strict=True) as unit:
        unit.set("voltage", 230.5)
        unit.set("frequency", 49.98)
        unit.set("energy", 70000)
        assert await mbpoll(unit, f"{INPUT}:float", 0, "-B") == [230.5]
        assert await mbpoll(unit, INPUT, 6) == [4998]
        assert await mbpoll(unit, f"{INPUT}:int", 10) == [70000]  # its default is the low word first
        assert "Illegal data address" in await mbpoll(unit, INPUT, 14)
