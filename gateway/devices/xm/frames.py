"""The command frames of port 1169, as pure functions over bytes.

Start and end values also occur as data, so replies are parsed by length. A parser returns None
while its reply is incomplete, and ignores what follows the reply.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from enum import IntEnum, StrEnum
from functools import lru_cache, partial, reduce
from ipaddress import IPv4Address
from operator import xor
from typing import Generic, TypeVar

from compiler.model.models import MODELS, Model
from gateway.devices.protocols import BadReply, Mode, Refused
from gateway.errors import Invalid

T = TypeVar("T")

BLOCK_SIZE = 512
MODEL_CODES: dict[Model | str, int] = {spec.name: spec.code for spec in MODELS}


@dataclass(frozen=True, slots=True)
class Request(Generic[T]):
    name: str
    frame: bytes  # with the zero padding that the vendor's tool sends
    parse: Callable[[bytes], T | None] | None  # None: no reply is read
    timeout: float = 2.0
    changes_unit: bool = True
    attempts: int = 1

    def about(self, subject: str) -> "Request[T]":
        return replace(self, name=f"{self.name} {subject}")


@dataclass(frozen=True, slots=True)
class Login:
    program_matches: bool
    model_matches: bool
    mode: Mode
    # Masks of expansion modules, coded as S3:012 to S3:014.
    wrong_type: int = 0
    id_not_set: int = 0
    mode_not_set: int = 0


@dataclass(frozen=True, slots=True)
class NetworkDetails:
    address: str
    mask: str
    router: str
    mac: str
    checked: bool = field(default=False, compare=False)  # it came with a matching check byte


class Reset(StrEnum):
    WARM = "warm"
    COLD = "cold"
    ORIGIN = "origin"


class FileType(IntEnum):
    MCODE = 0xF1
    CCODE = 0xF2
    MQTT = 0xF3


def check_byte(data: bytes) -> int:
    return reduce(xor, data, 0x97)


def show(data: bytes) -> str:
    return data.hex(" ").upper()


def enclose(start: int, body: bytes, end: int, padded_to: int = 0) -> bytes:
    """The usual frame: start, length, body, check byte, end."""
    return bytes([start, len(body), *body, check_byte(body), end]).ljust(padded_to, b"\0")


def bad_reply(cause: str, reply: bytes) -> BadReply:
    return BadReply(f"the reply {cause} ({show(reply[:24])})")


def body_of(start: int, end: int, reply: bytes) -> bytes | None:
    """The body of a reply in the usual frame."""
    if not _begun(start, 2, reply) or len(reply) < (size := reply[1] + 4):
        return None
    body = reply[2 : size - 2]
    if reply[size - 2] != check_byte(body) or reply[size - 1] != end:
        raise bad_reply("is damaged", reply)
    return body


def _begun(start: int, size: int, reply: bytes) -> bool:
    if reply and reply[0] != start:
        raise bad_reply(f"does not start with {start:02X}", reply)
    return len(reply) >= size


def login(checksum: int, model: Model | str) -> Request[Login]:
    body = struct.pack("<qB", checksum, MODEL_CODES[model])
    frame = bytes([0xDB, *body, check_byte(body), 0xDB]).ljust(15, b"\0")
    return Request("login", frame, _parse_login, 3.0, changes_unit=False)


def _parse_login(reply: bytes) -> Login | None:
    # The vendor's tool tests neither the first byte nor the last, so firmware may differ there.
    if len(reply) < 9:
        return None
    if reply[7] != check_byte(reply[1:7]):
        raise bad_reply("is damaged", reply)
    mode = {0: Mode.STOP, 1: Mode.RUN}.get(reply[2], Mode.UNKNOWN)
    return Login(reply[1] == 0, reply[6] == 0, mode, reply[3], reply[4], reply[5])


def _parse_network_details(reply: bytes) -> NetworkDetails | None:
    # What follows the 20th byte is not known.
    if not _begun(0xD4, 20, reply):
        return None
    if reply[1] != 0xF1:
        raise bad_reply("does not start with D4 F1", reply)
    address, mask, router = (str(IPv4Address(reply[at : at + 4])) for at in (2, 6, 10))
    checked = reply[20:21] == bytes([check_byte(reply[:20])])
    return NetworkDetails(address, mask, router, reply[14:20].hex(":").upper(), checked)


def _parse_mode(reply: bytes) -> Mode | None:
    if (body := body_of(0xFD, 0xFB, reply)) is None:
        return None
    if body[-1:] not in (b"\xaa", b"\x55"):
        raise bad_reply("names no mode", reply)
    return Mode.RUN if body[-1] == 0xAA else Mode.STOP


def reset(kind: Reset) -> Request[None]:
    code = {Reset.WARM: 0xD1, Reset.COLD: 0xD2, Reset.ORIGIN: 0xD3}[kind]
    return Request(f"{kind} reset", enclose(0xFA, bytes([0xEB, code]), 0xFC, 10), None)


def set_clock(local: datetime) -> Request[bool]:
    if not 2000 <= local.year <= 2099:
        raise Invalid(f"a unit's clock holds the years 2000 to 2099, not {local.year}")
    # The vendor's PM flag is still 0 from 12:00 to 12:59.
    fields = [
        local.day,
        local.month,
        local.year % 100,
        local.hour,
        local.minute,
        local.second,
        local.hour > 12,
    ]
    return Request("set clock", enclose(0xF9, bytes([0xEC, *fields]), 0xF8), _parse_clock)


def _parse_clock(reply: bytes) -> bool | None:
    # The length byte is 1 or 2, by source. AA means done: the reverse of forcing and download.
    if not _begun(0xF9, 6, reply):
        return None
    if reply[2] != 0xEC or reply[3] not in (0xAA, 0xBB) or reply[4] != check_byte(reply[2:4]):
        raise bad_reply("is damaged", reply)
    if reply[3] == 0xBB:
        raise Refused("the unit refused the time. Check its clock battery")
    return True


def read(items: Sequence[bytes]) -> Request[bytes]:
    """Each item is a size and an address code. The reply's values are empty if it is the error frame."""
    # A reply of two bytes could be the error frame, and the vendor's tool drops a check byte of 0, so
    # firmware may mishandle one. A further item, S3:005 or S3:008, steers clear of both.
    for filler in (b"", b"\x02\x10\x03", b"\x02\x13\x03"):
        body = b"".join(items) + filler
        if (size := sum(body[::3])) != 2 and check_byte(body) != 0:
            break
    return Request("read", enclose(0xFC, body, 0xFA), partial(_parse_values, size), changes_unit=False)


def _parse_values(size: int, reply: bytes) -> bytes | None:
    values = body_of(0xFC, 0xFA, reply)
    if values is None or len(values) == size:
        return values
    if values in (b"\xea\xef", b"\x53\xef"):
        return b""
    raise bad_reply(f"holds {len(values)} bytes of values for {size} asked", reply)


def force(items: bytes, *, release: bool = False) -> Request[bool]:
    """Each item is a size, an address code and a value; to release it, the value is zero."""
    frame = bytes([0xF7, 0xCB if release else 0xCA, len(items), *items, check_byte(items), 0xF6])
    return Request("unforce" if release else "force", frame.ljust(250, b"\0"), _parse_force)


def _parse_force(reply: bytes) -> bool | None:
    if not _begun(0xF7, 5, reply):
        return None
    # One form of the reply to unforce-all has no length byte.
    at = 2 if reply[1] == 0xCC and reply[2] in (0xAA, 0xBB) else 3
    if len(reply) < at + 3:
        return None
    status = reply[at : at + 1]
    if status not in (b"\xaa", b"\xbb") or reply[at + 1] != check_byte(status):
        raise bad_reply("is damaged", reply)
    if status == b"\xaa":
        raise Refused("the unit refused it. Check the address and its type")
    return True


@lru_cache(maxsize=8)  # every unit of a rollout gets the same MCode
def fold(data: bytes, *, by_line: bool) -> tuple[int, int]:
    """A file's announced checksum and item count."""
    items: list[int] = []
    for piece in data.splitlines() if by_line else [data]:
        if by_line and piece.isdigit() and len(piece) <= 10 and int(piece) < 2**32:
            items.append(int(piece))
        else:
            items.extend(struct.unpack_from(f"<{len(piece) // 4}I", piece))
    return reduce(xor, items, 0), len(items)


def block_count(data: bytes) -> int:
    # A file that fills its last block is followed by an empty one.
    return len(data) // BLOCK_SIZE + 1


def announce(kind: FileType, data: bytes, *, binary: bool = False) -> Request[bool]:
    if block_count(data) > 0xFFFF:
        raise Invalid(f"a file of {len(data):,} bytes is more than a download can carry")
    figures = struct.pack(
        "<HII", block_count(data), *fold(data, by_line=kind != FileType.MQTT and not binary)
    )
    frame = bytes([0xD2, 0x06, 0xF4, kind, *figures, check_byte(figures), 0xD1]).ljust(25, b"\0")
    return Request("announce", frame, partial(_parse_accepted, 0xF4, "is not ready for a download"), 3.0)


def confirm(kind: FileType) -> Request[bool]:
    parse = partial(_parse_accepted, kind, "did not accept the file: it is busy, or the file arrived damaged")
    return Request("confirm", enclose(0xD2, bytes([kind, 0xBB]), 0xD1, 10), parse, 3.0, attempts=4)


def _parse_accepted(subject: int, refusal: str, reply: bytes) -> bool | None:
    # Only bytes 0 and 2 to 4 are known.
    if not _begun(0xD2, 5, reply):
        return None
    accepted = bytes([subject, 0xBB])
    if reply[2:5] != bytes([*accepted, check_byte(accepted)]):
        raise Refused(f"the unit {refusal} ({show(reply[:6])})")
    return True


def _archive(name: str, code: int, *, changes_unit: bool) -> Request[bool]:
    frame = bytes([0xFE, code, check_byte(bytes([code])), 0xFF])

    def parse(reply: bytes) -> bool | None:
        if not _begun(0xFE, 4, reply):
            return None
        if reply[:4] not in (frame, b"\xfe\xeb\x7c\xff"):
            raise bad_reply("is neither a go-ahead nor a refusal", reply)
        return reply[:4] == frame

    return Request(name, frame.ljust(10, b"\0"), parse, 5.0, changes_unit)


NETWORK_DETAILS = Request("network details", b"\xd4\xf1\xb2\xd3\0", _parse_network_details, 3.0, False)
RUN = Request("run", enclose(0xFD, b"\xea\xaa", 0xFB, 10), _parse_mode)
STOP = Request("stop", enclose(0xFD, b"\xea\x55", 0xFB, 10), _parse_mode)
# 0B is a constant, not a check byte.
UNFORCE_ALL = Request("unforce all", b"\xf7\xcc\xbb\x0b\xf6", _parse_force)
DOWNLOAD_COMPLETE: Request[None] = Request("download complete", enclose(0xD2, b"\xf5\xbb", 0xD1, 10), None)
STORE_ARCHIVE = _archive("store archive", 0xEA, changes_unit=True)
FETCH_ARCHIVE = _archive("fetch archive", 0xEC, changes_unit=False)
