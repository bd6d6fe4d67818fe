"""The traps of pymodbus, and the frames that docs/design/modbus-download.md prints."""

import asyncio
import re
from types import SimpleNamespace

import pytest

from compiler.model.project import Dialect
from gateway.devices.protocols import BadReply, Unreachable
from gateway.devices.xm import staging
from gateway.devices.xm.endpoint import Timing
from gateway.devices.xm.modbus_link import ExceptionReply, ModbusLink
from gateway.devices.xm.staging import Command
from tests.support import ROOT, free_port, until


def link_to(port, timeout_scale=1.0):
    return ModbusLink("127.0.0.1", port, Timing(timeout_scale=timeout_scale), lambda: None)


def reply_to(request, pdu):
    return request[:4] + (len(pdu) + 1).to_bytes(2) + request[6:7] + pdu


async def test_frames_are_those_of_the_docs(scripted):
    page = (ROOT / "docs/design/modbus-download.md").read_text()
    printed = re.findall(r"^\| [A-Z][\w ]+ \| `([0-9A-F ]+)` \| (?:`([0-9A-F ]+)`|the request)", page, re.M)
    replies = (bytes.fromhex(reply or request) for request, reply in printed)
    sent = []
    port = await scripted(lambda request: sent.append(request[7:]) or reply_to(request, next(replies)))
    files = {"m": b"8484\r\n36\r\n536987168\r\n35\r\n", "c": b"36\r\n35\r\n", "q": b""}
    image = SimpleNamespace(files=files, dialect=Dialect.CURRENT, binary=False)
    pieces = [*staging.records(0x100, files["m"]), *staging.records(0x200, files["c"])]

    async with link_to(port) as link:
        before = staging.parse_status(await link.read_registers("status", 0xF000, 24))
        await link.write_registers("begin", 0xF020, staging.command_registers(Command.BEGIN, image))
        for piece in pieces:
            await link.write_records("write", piece)
        for piece in pieces:
            assert await link.read_records("read", piece) == piece.data
        await link.write_registers("switch", 0xF020, staging.command_registers(Command.SWITCH, image))
        after = staging.parse_status(await link.read_registers("status", 0xF000, 24))

    assert sent == [bytes.fromhex(request) for request, _ in printed]
    assert before == staging.Status(b"XM-DLOAD", 1, 0x1F, 1_000_000, 0, bytes(24))
    assert after.active_manifest == staging.manifest(image)


def test_long_file_continues_in_the_next_file_number():
    data = bytes(45_000) + b"\x01"
    pieces = list(staging.records(0x100, data))
    assert b"".join(piece.data for piece in pieces) == data + b"\0"
    last = pieces[-1]
    assert (last.file_number, last.record_number + len(last.data) // 2 - 1) == (0x102, 2500)


async def test_unanswered_write_is_sent_once(scripted):
    sent = []
    async with link_to(await scripted(lambda request: sent.append(request) or b""), 0.01) as link:
        with pytest.raises(Unreachable, match="switch: no reply"):
            await link.write_registers("switch", 0xF020, [2])
    assert len(sent) == 1


async def test_closed_connection_fails_without_waiting_out_the_time_out(scripted):
    async with link_to(await scripted(lambda request: None), 1000) as link:
        with pytest.raises(Unreachable, match="connection broke"):
            await link.read_registers("status", 0, 1)


@pytest.mark.parametrize(("pdu", "error"), [("03 02 00 01", BadReply), ("83 02", ExceptionReply)])
async def test_short_or_exception_reply_is_no_success(scripted, pdu, error):
    async with link_to(await scripted(lambda request: reply_to(request, bytes.fromhex(pdu)))) as link:
        with pytest.raises(error):
            await link.read_registers("status", 0, 24)


async def test_failed_connect_raises():
    with pytest.raises(Unreachable, match="cannot connect"):
        await link_to(free_port()).__aenter__()


async def test_cancel_is_not_swallowed(scripted):
    sent = []
    port = await scripted(lambda request: sent.append(1) or reply_to(request, b"\x03\x02\0\0"))

    async def read_on(link):
        while True:
            await link.read_registers("status", 0, 1)

    async with link_to(port) as link:
        task = asyncio.create_task(read_on(link))
        await until(lambda: sent)
        task.cancel()
        await until(task.done)
    assert task.cancelled()
