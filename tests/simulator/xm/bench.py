"""A small program, and a client that is nothing but sockets and the reference's rules."""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import reduce
from operator import xor

from compiler.codes.image import build_image
from compiler.model.addresses import DataType, parse_address
from compiler.model.instructions import BY_NAME
from compiler.model.project import LogicBlock, Project
from compiler.model.rows import Literal, Ref, Row
from compiler.model.settings import Model, Network, ServerMapping, default_settings
from compiler.model.tags import Tag, with_slots

HERE = Network("127.0.0.1", "255.0.0.0", "0.0.0.0")
RUN, STOP, MODE = "FD 02 EA AA D7 FB", "FD 02 EA 55 28 FB", "FD 01 EA 7D FB"
RUNNING, STOPPED = "FD 01 AA 3D FB", "FD 01 55 C2 FB"
COMPLETE = "D2 02 F5 BB D9 D1"
CONFIRMS = {
    "Mcode.bin": "D2 02 F1 BB DD D1",
    "Ccode.bin": "D2 02 F2 BB DE D1",
    "MQTT_CNF.txt": "D2 02 F3 BB DF D1",
}
READY = "D2 02 F4 BB D8 D1"


def row(name, kind, inputs, output, enable=None):
    operands = tuple(Literal(one) if isinstance(one, int) else Ref(parse_address(one)) for one in inputs)
    enabled_by = enable and Ref(parse_address(enable))
    return Row(BY_NAME[name].opcode, DataType[kind], operands, (parse_address(output),), enabled_by)


def project(revision=1, model=Model.XM14DT):
    """Revisions differ in both files: W4:000 shows the MCode's number, and W4:011 the CCode's."""
    rows = (
        row("MOV", "WORD", [revision], "W4:000"),
        row("AND", "BOOL", ["I1:000.00", "I1:000.01"], "Q0:000.00"),
        row("TON0.01S", "TON", ["I1:000.02", 10], "Q0:000.01"),
        row("ADD", "WORD", [65535, 1], "W4:001", enable="I1:000.03"),
        *(row("MOV", "WORD", [number], "W4:002") for number in range(20)),  # for several TFTP blocks
    )
    tags = [
        Tag("Total", parse_address("W4:010"), DataType.WORD, retentive=True),
        Tag("Revision", parse_address("W4:011"), DataType.WORD, initial=revision),
        Tag("Gain", parse_address("P5:000"), DataType.REAL, initial=12.5),
    ]
    table = [("S3:005", 4, 0, 1), ("W4:010", 3, 0, 2), ("P5:000", 3, 2, 2), ("F2:006", 1, 0, 4)]
    table.append(("I1:000.00", 2, 0, 8))
    server = tuple(ServerMapping(502, parse_address(address), *rest) for address, *rest in table)
    settings = replace(default_settings(model), modbus_server=server)
    return Project("bench", settings, with_slots(tags), (LogicBlock("Main", rows),))


def image(revision=1, network=HERE, **options):
    return build_image(project(revision), network, **options)


def checked(head, body, end):
    return f"{head} {body.hex(' ')} {reduce(xor, body, 0x97):02X} {end}"


def login(checksum, model=1):
    return checked("DB", struct.pack("<qB", checksum, model), "DB")


def announce(name, data):
    if name == "MQTT_CNF.txt":
        items = struct.unpack_from(f"<{len(data) // 4}I", data)
    else:
        items = [int(line) for line in data.split()]
    figures = struct.pack("<HII", len(data) // 512 + 1, reduce(xor, items, 0), len(items))
    return checked(f"D2 06 F4 {CONFIRMS[name][6:8]}", figures, "D1")


class Line:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, frame):
        self.writer.write(bytes.fromhex(frame))

    async def receive(self, size=None):
        async with asyncio.timeout(10):
            data = await (self.reader.readexactly(size) if size else self.reader.read(4096))
        if not data:
            raise ConnectionResetError
        return data.hex(" ").upper()

    async def ask(self, frame, size=None):
        self.send(frame)
        return await self.receive(size)


@asynccontextmanager
async def line_to(unit, port=None):
    reader, writer = await asyncio.open_connection(unit.host, port or unit.port)
    try:
        yield Line(reader, writer)
    finally:
        writer.close()


async def ask(unit, frame):
    async with line_to(unit) as line:
        return await line.ask(frame)


async def tell(unit, frame):
    """Send a frame that has no reply, and wait until the unit has acted on it."""
    async with line_to(unit) as line:
        line.send(frame)
        line.writer.write_eof()
        with suppress(ConnectionError):
            await line.reader.read()


class Datagrams:
    def __init__(self, unit):
        self.peer = unit.host, unit.tftp_port
        self.sock = socket.socket(type=socket.SOCK_DGRAM)
        self.sock.bind(("127.0.0.1", 0))
        self.sock.setblocking(False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sock.close()

    def send(self, packet):
        self.sock.sendto(packet, self.peer)

    async def ask(self, packet):
        self.send(packet)
        async with asyncio.timeout(10):
            reply, self.peer = await asyncio.get_running_loop().sock_recvfrom(self.sock, 1024)
        return reply


def write_request(name):
    return b"\0\2" + name.encode() + b"\0octet\0"


def block(number, data):
    return struct.pack(">HH", 3, number) + data[(number - 1) * 512 : number * 512]


async def put(unit, name, data):
    """As the vendor's tool does it: without waiting for the last ACK."""
    last = len(data) // 512 + 1
    with Datagrams(unit) as udp:
        assert await udp.ask(write_request(name)) == b"\0\4\0\0"
        for number in range(1, last):
            assert await udp.ask(block(number, data)) == struct.pack(">HH", 4, number)
        udp.send(block(last, data))


async def send_file(unit, name, data):
    """Whether the unit confirmed it."""
    assert await ask(unit, announce(name, data)) == READY
    await put(unit, name, data)
    return await ask(unit, CONFIRMS[name]) == CONFIRMS[name]


async def download(unit, image):
    for name, data in image.files.items():
        assert await send_file(unit, name, data)
    await tell(unit, COMPLETE)
