"""The Modbus port: a program's server table, and the download profile as its page specifies it."""

import asyncio
import re
import struct
import zlib
from contextlib import asynccontextmanager

import pytest
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu.file_message import FileRecord

from compiler.model.settings import Dialect
from tests.simulator.xm.bench import image, line_to
from tests.support import ROOT, program, until

BEGIN, SWITCH, ABORT = 1, 2, 3


@asynccontextmanager
async def client_of(unit):
    async with AsyncModbusTcpClient(unit.host, port=unit.modbus_port, retries=0, reconnect_delay=0) as client:
        yield client


async def exchange(unit, pdu):
    async with line_to(unit, unit.modbus_port) as line:
        return (await line.ask(f"00 01 00 00 {len(pdu.split()) + 1:04X} 01 {pdu}"))[21:]


def manifest(files):
    figures = [figure for data in files.values() for figure in (len(data), zlib.crc32(data))]
    return list(struct.unpack(">12H", struct.pack(">6I", *figures)))


async def command(client, code, files, form=0):
    """The result register after it. That of an accepted switch is not read, as the unit restarts."""
    reply = await client.write_registers(0xF020, [code, form, *manifest(files)])
    return (await client.read_holding_registers(0xF009)).registers[0] if reply.isError() else 0


async def stage(client, files, form=0):
    assert await command(client, BEGIN, files, form) == 0
    for number, data in enumerate(files.values(), start=1):
        data += bytes(len(data) % 2)
        for at in range(0, len(data), 200):
            place = {"file_number": 0x100 * number + at // 20000, "record_number": at % 20000 // 2}
            reply = await client.write_file_record([FileRecord(**place, record_data=data[at : at + 200])])
            assert not reply.isError()


async def test_printed_read_of_the_mode(unit):
    async with line_to(unit, unit.modbus_port) as line:
        assert await line.ask("00 01 00 00 00 06 01 04 00 00 00 01") == "00 01 00 00 00 05 01 04 02 00 01"


async def test_pymodbus_reads_and_writes_the_server_table(unit):
    unit.write("I1:000.06", 1)
    async with client_of(unit) as client:
        await client.write_register(0, 321)
        await client.write_coils(1, [True, False, True])
        assert (await client.read_holding_registers(0, count=4)).registers == [321, 1, 0x0000, 0x4148]
        assert (await client.read_discrete_inputs(5, count=3)).bits[:3] == [False, True, False]
        assert (await client.read_holding_registers(3, count=2)).exception_code == 2
        assert (await client.write_registers(3, [1, 1])).exception_code == 2
    assert [unit.read(f"F2:{number}") for number in range(6, 10)] == [False, True, False, True]
    assert (unit.read("W4:010"), unit.read("P5:000")) == (321, 12.5)


@pytest.mark.parametrize("high_first", [False, True])
async def test_mbpoll_reads_a_real_in_either_word_order(start, high_first):
    unit = await start(modbus_high_word_first=high_first)
    options = ["-1", "-0", "-r", "2", "-t", "4:float", "-p", str(unit.modbus_port), *["-B"] * high_first]
    process = await asyncio.create_subprocess_exec(
        program("mbpoll"), *options, unit.host, stdout=asyncio.subprocess.PIPE
    )
    assert re.search(rb"\[2\]:\s+12\.5\n", (await process.communicate())[0])


async def test_example_of_the_specification(start):
    unit = await start(blank=True)
    page = (ROOT / "docs/design/modbus-download.md").read_text()
    rows = re.findall(r"^\| [\w ]+ \| `([0-9A-F ]{14,})` \| (?:`(.+)`|the request, echoed) \|$", page, re.M)
    *staging, (switch, _), _ = rows
    assert len(staging) == 6
    assert await exchange(unit, staging[2][0]) == "95 04"
    for request, reply in staging:
        assert await exchange(unit, request) == (reply or request)
    assert [await exchange(unit, pdu) for pdu in (switch, "03 F0 09 00 01")] == ["90 04", "03 02 00 08"]


@pytest.mark.parametrize(
    ("form", "dialect", "binary"),
    [(0, "current", 0), (1, "srs", 0), (2, "xmps1000", 0), (3, "srs", 1), (4, "xmps1000", 1)],
)
async def test_switch_makes_all_files_active_at_once(unit, form, dialect, binary):
    new = image(2, dialect=Dialect(dialect), binary=bool(binary))
    async with client_of(unit) as client:
        await stage(client, new.files, form)
        assert await command(client, SWITCH, new.files, form) == 7
        assert unit.holds(image(1))
        unit.press_stop()
        assert await command(client, SWITCH, new.files, form) == 0
    await until(lambda: unit.answering)
    async with client_of(unit) as client:
        status = await client.read_holding_registers(0xF008, count=16)
    assert status.registers == [0, 0, form, 0, *manifest(new.files)]
    assert unit.holds(new) and not unit.running and not any(entry.mixed for entry in unit.history)
    unit.press_run()
    assert unit.read("W4:000") == 2


async def test_each_refusal_has_its_result(unit):
    files = image(2).files
    unit.press_stop()
    unit.faults.inject("corrupt", "stage", nth=2)
    async with client_of(unit) as client:
        assert await command(client, 9, files) == 1
        assert await command(client, BEGIN, files, form=5) == 2
        assert await command(client, BEGIN, {**files, "Mcode.bin": bytes(1_000_001)}) == 3
        assert await command(client, SWITCH, files) == 4
        await stage(client, files)
        assert await command(client, SWITCH, image(3).files) == 5
        assert await command(client, SWITCH, files) == 6
        assert await command(client, ABORT, files) == 0
        assert await command(client, SWITCH, files) == 4
    assert unit.holds(image(1))


async def test_long_file_continues_in_the_next_file_number(unit):
    data = (bytes(range(251)) * 80)[:20_010]
    async with client_of(unit) as client:
        await stage(client, {**image().files, "Mcode.bin": data})
    assert bytes.fromhex(await exchange(unit, "14 07 06 01 01 00 00 00 05"))[4:] == data[20_000:]
    assert await exchange(unit, "14 07 06 01 01 00 00 00 06") == "94 02"
    assert await exchange(unit, "14 07 06 01 00 27 0F 00 02") == "94 02"
    assert await exchange(unit, "14 07 06 01 00 00 00 00 79") == "94 03"
    assert await exchange(unit, "06 F0 08 00 00") == "86 02"
    unit.power_cut(0)
    await until(lambda: unit.answering)
    assert await exchange(unit, "14 07 06 01 00 00 00 00 01") == "94 04"


async def test_firmware_without_the_profile_shows_no_signature(start):
    unit = await start(modbus_download=False)
    assert await exchange(unit, "03 F0 00 00 18") == "83 02"
    assert await exchange(unit, "14 07 06 01 00 00 00 00 01") == "94 01"
