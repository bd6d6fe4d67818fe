"""Our TFTP client against tftpd-hpa, and against a server scripted to spring each trap of tftpy."""

import asyncio
import getpass
import random
import socket
import struct
import subprocess
import time
from dataclasses import replace

import pytest

from gateway.devices.protocols import Unreachable
from gateway.devices.xm.tftp import ErrorPacket, Server, Upload, read_file
from gateway.errors import Forbidden, TooLarge
from tests.support import free_port, program, until

DATA = random.Random(1).randbytes(5000)


async def upload(server, name="Mcode.bin", data=DATA, guard=lambda: None):
    with Upload(server, name, data, guard) as session:
        await session.send()
    return session


@pytest.fixture
async def tftpd(tmp_path):
    server = Server("127.0.0.1", free_port())
    options = ["--foreground", "--create", "--permissive", "--user", getpass.getuser()]
    process = subprocess.Popen([program("in.tftpd"), *options, "-a", f"127.0.0.1:{server.port}", tmp_path])

    async def answers():
        try:
            await read_file(Server(server.ip, server.port, 0.02), f"{tmp_path}/absent", 0)
        except (ErrorPacket, Unreachable) as error:
            return isinstance(error, ErrorPacket)

    try:
        await until(answers)
        yield server
    finally:
        process.terminate()
        process.wait()


async def test_files_of_every_awkward_size_go_to_tftpd_hpa_and_come_back(tftpd, tmp_path):
    for size in (0, 1, 511, 512, 513, 1024, 200_000):
        path, data = tmp_path / f"{size}.bin", random.Random(size).randbytes(size)
        await upload(tftpd, str(path), data)
        await until(lambda: path.read_bytes() == data)  # noqa: B023
        assert await read_file(tftpd, str(path), size) == data


async def test_tftpd_hpa_error_text_and_size_limit(tftpd, tmp_path):
    with pytest.raises(ErrorPacket, match="error 1, 'File not found'"):
        await read_file(tftpd, f"{tmp_path}/project.zip", 100)
    (tmp_path / "project.zip").write_bytes(DATA)
    with pytest.raises(TooLarge, match="limit of 600 bytes"):
        await read_file(tftpd, f"{tmp_path}/project.zip", 600)


def ack(block):
    return struct.pack(">HH", 4, block)


class Receiver(asyncio.DatagramProtocol):
    """Stores blocks, and answers each with the packets that `script` gives for its number."""

    def __init__(self, script):
        self.script, self.packets, self.blocks = script, [], {}

    def connection_made(self, transport):
        self.transport = transport
        self.server = Server(*transport.get_extra_info("sockname"), timeout_scale=0.05, repeat_after=2)

    def datagram_received(self, packet, peer):
        self.peer = peer
        self.packets.append(packet)
        block = int.from_bytes(packet[2:4]) if packet[1] == 3 else 0
        if block:
            self.blocks[block] = packet[4:]
        for answer in self.script(block):
            self.transport.sendto(answer, peer)

    def holds(self, data):
        return b"".join(self.blocks.values()) == data


@pytest.fixture
async def receiver(stack):
    async def start(script=lambda block: [ack(block)]):
        loop = asyncio.get_running_loop()
        transport, unit = await loop.create_datagram_endpoint(lambda: Receiver(script), ("127.0.0.1", 0))
        stack.callback(transport.close)
        return unit

    return start


async def test_request_is_the_printed_one_without_options(receiver):
    unit = await receiver()
    await upload(unit.server)
    assert unit.packets[0] == bytes.fromhex("00 02 4D 63 6F 64 65 2E 62 69 6E 00 6F 63 74 65 74 00")


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(lambda block: [ack(block)] * (block < 10), id="no last ACK"),
        pytest.param(lambda block: [ack(block)] * 25, id="25 repeats of each ACK"),
        pytest.param(
            lambda block: [b"", b"\0", b"\0\x63junk", b"\0\6a\0", ack(999), ack(block)], id="malformed"
        ),
    ],
)
async def test_file_arrives_whole_despite(receiver, script):
    unit = await receiver(script)
    await upload(unit.server)
    await until(lambda: unit.holds(DATA))


async def test_lost_packets_are_repeated(receiver):
    lost = {0, 3, 4}
    unit = await receiver(lambda block: lost.remove(block) or [] if block in lost else [ack(block)])
    await upload(unit.server)
    await until(lambda: unit.holds(DATA))
    assert not lost


async def test_no_packet_is_repeated_early_even_after_a_loss(receiver):
    lost, times = {2, 5}, []
    unit = await receiver(lambda block: lost.remove(block) or [] if block in lost else [ack(block)])
    server = replace(unit.server, repeat_after=Server("", 0).repeat_after)

    await upload(server, guard=lambda: times.append(time.monotonic()))

    await until(lambda: len(unit.packets) == len(times))
    repeats = [at for at in range(1, len(times)) if unit.packets[at] == unit.packets[at - 1]]
    assert len(repeats) >= 2
    assert all(times[at] - times[at - 1] >= 5 * server.timeout_scale for at in repeats)


@pytest.mark.parametrize("host", ["127.0.0.1", "127.0.0.2"])
async def test_stranger_can_neither_abort_nor_acknowledge(receiver, host):
    def script(block):
        if block:
            stranger.sendto(b"\0\5\0\0go away\0", unit.peer)
            stranger.sendto(ack(block), unit.peer)
        return [ack(block)] * (block < 10)

    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind((host, 0))
        unit = await receiver(script)
        assert not (await upload(unit.server)).acknowledged
        await until(lambda: unit.holds(DATA))


async def test_error_keeps_the_units_own_words(receiver):
    unit = await receiver(lambda block: [b"\0\5\0\0flash busy\0" if block == 2 else ack(block)])
    with pytest.raises(ErrorPacket, match=r"Mcode\.bin: the unit answered error 0, 'flash busy'"):
        await upload(unit.server)


async def test_silence_in_mid_file_fails_without_log_noise(receiver, caplog):
    unit = await receiver(lambda block: [ack(block)] * (block < 3))
    with pytest.raises(Unreachable, match="no answer at block 3"):
        await upload(unit.server)
    assert not caplog.records


async def test_nothing_is_sent_after_a_cancel(receiver):
    unit = await receiver(lambda block: [ack(block)] * (block < 3))
    sends = []
    with Upload(Server(unit.server.ip, unit.server.port), "f", DATA, lambda: sends.append(1)) as session:
        task = asyncio.create_task(session.send())
        await until(lambda: 3 in unit.blocks)
        task.cancel()
        unit.script = lambda block: [ack(block)]
        with pytest.raises(asyncio.CancelledError):
            await task
        sent = len(sends)
        unit.transport.sendto(ack(3), unit.peer)
        await upload((await receiver()).server)  # as long as the rest would have taken
        assert (len(sends), max(unit.blocks)) == (sent, 3)


async def test_guard_can_forbid_any_block(receiver):
    def guard():
        if 2 in unit.blocks:
            raise Forbidden("no longer the leader")

    unit = await receiver()
    with pytest.raises(Forbidden):
        await upload(unit.server, guard=guard)
    assert max(unit.blocks) == 2


async def test_a_hundred_transfers_run_at_once(receiver):
    """No unit answers until all have been asked."""
    units = [await receiver(lambda block: []) for _ in range(100)]
    sending = asyncio.gather(*(upload(Server(unit.server.ip, unit.server.port, 10)) for unit in units))
    await until(lambda: all(unit.packets for unit in units))
    for unit in units:
        unit.script = lambda block: [ack(block)]
        unit.transport.sendto(ack(0), unit.peer)
    await sending
    await until(lambda: all(unit.holds(DATA) for unit in units))
