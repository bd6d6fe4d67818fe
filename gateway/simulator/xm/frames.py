"""The command port's frames as a unit sees them: requests in, replies out. No I/O."""

import struct
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache, reduce
from ipaddress import IPv4Address
from operator import xor

MCODE, CCODE, MQTT, ARCHIVE = "Mcode.bin", "Ccode.bin", "MQTT_CNF.txt", "project.zip"
PROGRAM_FILES = (MCODE, CCODE, MQTT)
# How each file is called in the names of steps.
SHORT_NAMES = {MCODE: "mcode", CCODE: "ccode", MQTT: "mqtt", ARCHIVE: "archive"}
_FILE_TYPES = {0xF1: MCODE, 0xF2: CCODE, 0xF3: MQTT}

POLL_ERROR = bytes.fromhex("FC 02 EA EF 92 FA")
ARCHIVE_REFUSAL = bytes.fromhex("FE EB 7C FF")


class Command(StrEnum):
    LOGIN = "login"
    DETAILS = "details"
    RUN = "run"
    STOP = "stop"
    MODE = "mode"
    RECONNECT = "reconnect"
    RESET = "reset"
    SET_CLOCK = "set_clock"
    ANNOUNCE = "announce"
    CONFIRM = "confirm"
    COMPLETE = "complete"
    STORE_ARCHIVE = "store_archive"
    FETCH_ARCHIVE = "fetch_archive"
    POLL = "poll"
    FORCE = "force"
    UNFORCE = "unforce"
    UNFORCE_ALL = "unforce_all"


@dataclass(frozen=True)
class Request:
    command: Command
    frame: bytes
    body: bytes = b""
    file: str = ""

    @property
    def step(self) -> str:
        return f"{self.command}_{SHORT_NAMES[self.file]}" if self.file else self.command.value


@dataclass(frozen=True)
class Figures:
    """What an announce says of the file to come."""

    packets: int
    checksum: int
    items: int


# Frames without a variable part: the command, its body, and its file.
_CONSTANT: dict[bytes, tuple[Command, bytes, str]] = {
    bytes.fromhex(frame): (command, body, file)
    for frame, command, body, file in (
        ("D4 F1 B2 D3", Command.DETAILS, b"", ""),
        ("FD 02 EA AA D7 FB", Command.RUN, b"", ""),
        ("FD 02 EA 55 28 FB", Command.STOP, b"", ""),
        ("FD 01 EA 7D FB", Command.MODE, b"", ""),
        ("FD 03 94 FB", Command.RECONNECT, b"", ""),
        ("FA 02 EB D1 AD FC", Command.RESET, b"warm", ""),
        ("FA 02 EB D2 AE FC", Command.RESET, b"cold", ""),
        ("FA 02 EB D3 AF FC", Command.RESET, b"origin", ""),
        ("D2 02 F1 BB DD D1", Command.CONFIRM, b"", MCODE),
        ("D2 02 F2 BB DE D1", Command.CONFIRM, b"", CCODE),
        ("D2 02 F3 BB DF D1", Command.CONFIRM, b"", MQTT),
        ("D2 02 F5 BB D9 D1", Command.COMPLETE, b"", ""),
        ("FE EA 7D FF", Command.STORE_ARCHIVE, b"", ""),
        ("FE EC 7B FF", Command.FETCH_ARCHIVE, b"", ""),
        ("F7 CC BB 0B F6", Command.UNFORCE_ALL, b"", ""),
    )
}

# By a frame's first two bytes, or else its first: its size, and its size with the vendor tool's padding.
_SIZES = {
    b"\xdb": (12, 15),
    b"\xfd\x01": (5, 5),
    b"\xfd\x02": (6, 10),
    b"\xfd\x03": (4, 4),
    b"\xfa": (6, 10),
    b"\xf9": (12, 12),
    b"\xd2\x06": (16, 25),
    b"\xd2\x02": (6, 10),
    b"\xfe": (4, 10),
    b"\xf7\xcc": (5, 5),
    b"\xd4": (4, 5),
}
_PADDED_FORCE = 250


def check(data: bytes) -> int:
    return reduce(xor, data, 0x97)


def take_frame(stream: bytes, *, padded: bool = False) -> tuple[bytes | None, bytes]:
    """Split the first frame off a stream, or give None while it is incomplete.

    Bytes that start no known frame come back as one frame, which `parse` rejects.
    """
    stream = stream.lstrip(b"\0")
    if len(stream) < 4:
        return None, stream
    if stream[0] == 0xFC:
        size = needed = stream[1] + 4
        # The vendor's tool leaves out a check byte of 00.
        if stream[size - 2 : size - 1] == b"\xfa" and check(stream[2 : size - 2]) == 0:
            size = needed = size - 1
    else:
        if stream[:2] in (b"\xf7\xca", b"\xf7\xcb"):
            size, sent = stream[2] + 5, _PADDED_FORCE
        else:
            size, sent = _SIZES.get(stream[:2]) or _SIZES.get(stream[:1]) or (len(stream), 0)
        needed = max(size, sent) if padded else size
    return (None, stream) if len(stream) < needed else (stream[:size], stream[size:])


@lru_cache(maxsize=4096)
def parse(frame: bytes) -> Request | None:
    """Give the request in a whole frame, or None if it is damaged or unknown."""
    if frame in _CONSTANT:
        command, body, file = _CONSTANT[frame]
        return Request(command, frame, body, file)
    file, tail = "", frame[-2:]
    match tuple(frame[:4]):
        case (0xDB, *_):
            command, body, end = Command.LOGIN, frame[1:-2], 0xDB
        case (0xF9, 0x08, 0xEC, _):
            command, body, end = Command.SET_CLOCK, frame[2:-2], 0xF8
        case (0xD2, 0x06, 0xF4, kind) if kind in _FILE_TYPES:
            command, body, end, file = Command.ANNOUNCE, frame[4:-2], 0xD1, _FILE_TYPES[kind]
        case (0xF7, 0xCA | 0xCB as kind, *_):
            command, body, end = Command.FORCE if kind == 0xCA else Command.UNFORCE, frame[3:-2], 0xF6
        case (0xFC, length, *_) if length and length % 3 == 0:
            command, body, end = Command.POLL, frame[2 : 2 + length], 0xFA
            tail = frame[2 + length :].rjust(2, b"\0")
        case _:
            return None
    return Request(command, frame, body, file) if tail == bytes((check(body), end)) else None


def force_items(body: bytes) -> list[tuple[int, bytes]]:
    """Give each item's address code and value. ValueError if the items do not add up."""
    items = []
    while body:
        size = body[0]
        if size not in (1, 2, 4) or len(body) < 3 + size:
            raise ValueError("a force item is cut short or has no valid size")
        items.append((int.from_bytes(body[1:3], "little"), body[3 : 3 + size]))
        body = body[3 + size :]
    return items


def announced(body: bytes) -> Figures:
    return Figures(*struct.unpack("<HII", body))


def _words(data: bytes) -> list[int]:
    return list(struct.unpack_from(f"<{len(data) // 4}I", data))


@lru_cache(maxsize=8)  # a fleet is sent the same MCode
def figures_of(name: str, data: bytes) -> Figures:
    """Work out what a true announce of this file says. Packed binary files count as the MQTT file does."""
    if name == MQTT or data.translate(None, b"0123456789.-\r\n"):
        items = _words(data)
    else:
        items = []
        for line in data.split():
            fits = line.isdigit() and len(line) <= 10 and int(line) <= 0xFFFF_FFFF
            items += [int(line)] if fits else _words(line)
    return Figures(len(data) // 512 + 1, reduce(xor, items, 0), len(items))


def stored_checksum(ccode: bytes) -> int | None:
    """The number that a login is compared with: line 3 of a CCode that has one."""
    match ccode.split(None, 3)[:3]:
        case [b"36", b"8545", number] if number.isdigit() and len(number) <= 20:
            return int(number)
    return None


def _framed(head: bytes, body: bytes, end: int) -> bytes:
    return head + body + bytes((check(body), end))


def login_reply(*, program_matches: bool, running: bool, masks: bytes, model_matches: bool) -> bytes:
    return _framed(b"\xdb", bytes((not program_matches, running, *masks, not model_matches)), 0xDA)


def mode_reply(running: bool, *, echo: bool) -> bytes:
    body = (b"\xea" if echo else b"") + (b"\xaa" if running else b"\x55")
    return _framed(bytes((0xFD, len(body))), body, 0xFB)


def clock_reply(done: bool, *, documented: bool) -> bytes:
    return _framed(b"\xf9\x02" if documented else b"\xf9\x01", b"\xec\xaa" if done else b"\xec\xbb", 0xF8)


def download_reply(request: Request, accepted: bool) -> bytes:
    return _framed(b"\xd2\x02", bytes((request.frame[2], 0xBB if accepted else 0xAA)), 0xD1)


def poll_reply(values: bytes) -> bytes:
    return _framed(bytes((0xFC, len(values))), values, 0xFA)


def force_reply(request: Request, done: bool, *, documented: bool) -> bytes:
    if request.command is Command.FORCE:
        head = request.frame[:3]
    elif request.command is Command.UNFORCE or documented:
        head = request.frame[:2] + b"\xff"
    else:
        head = request.frame[:2]
    return _framed(head, b"\xbb" if done else b"\xaa", 0xF6)


def details_reply(address: str, mask: str, router: str, mac: str) -> bytes:
    octets = b"".join(IPv4Address(text).packed for text in (address, mask, router))
    return _framed(b"", b"\xd4\xf1" + octets + bytes.fromhex(mac.replace(":", "").replace("-", "")), 0xD3)
