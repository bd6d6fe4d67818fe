"""Runs the read-only exchanges with a unit, and holds each reply to the protocol as we know it.

The driver accepts every form that a source allows. This is stricter, so that a transcript shows where real
firmware differs.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from compiler.model.project import Model
from gateway.devices.protocols import DeviceError, Mode, Unreadable
from gateway.devices.xm import frames, monitoring, status
from gateway.devices.xm.archive import ARCHIVE_NAME, read_archive
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.frames import Login, NetworkDetails, Request, check_byte, show
from gateway.devices.xm.link import NoConnection
from gateway.devices.xm.points import status_item
from gateway.errors import TooLarge

# How long to listen on after a reply, for bytes that the driver would not wait for.
LINGER = 0.1

# Given the reply and its parsed value: what it says, and how it departs from the protocol.
Judge = Callable[[bytes, Any], tuple[str, list[str]]]


@dataclass(frozen=True, slots=True)
class Exchange:
    name: str
    sent: str
    received: str
    matches: bool
    note: str

    def as_dict(self) -> dict[str, object]:
        return asdict(self)


async def probe(client: XmClient) -> list[Exchange]:
    """Raises Unreachable if the unit cannot be reached at all. A later failure is part of the transcript."""
    other = next(model for model in Model if model != client.model)
    firmware = monitoring.batch([status_item(0)])
    state = monitoring.batch((), with_status=True)
    slow = monitoring.SLOW_WORDS
    steps: list[tuple[str, Request[Any], Judge]] = [
        (f"login as {client.model}", frames.login(0, client.model), partial(_login, True)),
        (f"login as {other}", frames.login(0, other), partial(_login, False)),
        ("network details", frames.NETWORK_DETAILS, _network_details),
        ("read firmware version", firmware.request, partial(_values, firmware)),
        ("read status", state.request, partial(_values, state)),
        ("read diagnostics", slow.request, partial(_values, slow)),
        ("fetch archive", frames.FETCH_ARCHIVE, _archive),
    ]
    client.close()
    transcript: list[Exchange] = []
    for name, request, judge in steps:
        try:
            transcript.append(await _exchange(client, name, request, judge))
        except NoConnection as error:
            if not transcript:
                raise
            transcript.append(Exchange(name, "", "", False, str(error)))
    if transcript[-1].received.startswith(show(frames.FETCH_ARCHIVE.frame[:4])):
        transcript.append(await _read_archive(client))
    return transcript


async def _exchange(client: XmClient, name: str, request: Request[Any], judge: Judge) -> Exchange:
    def parse(reply: bytes) -> Any:
        # A fault is a value here, so that the link stays open for the rest of the reply.
        try:
            return request.parse and request.parse(reply)
        except DeviceError as error:
            return error

    link = await client.connect()
    try:
        value = await link.exchange(replace(request, parse=parse), client.trace)
        await client.clock.sleep(LINGER * client.timing.timeout_scale)
    except DeviceError as error:
        value = error
    finally:
        link.close()
    says, departures = ("", [str(value)]) if isinstance(value, DeviceError) else judge(link.received, value)
    note = "; ".join(filter(None, [*departures, says]))
    return Exchange(name, show(request.frame), show(link.received), not departures, note)


def _departures(*checks: tuple[bool, str]) -> list[str]:
    return [departure for holds, departure in checks if not holds]


def _length(reply: bytes, size: int) -> tuple[bool, str]:
    return len(reply) == size, f"{len(reply)} bytes came, not {size}"


def _login(own_model: bool, reply: bytes, login: Login) -> tuple[str, list[str]]:
    masks = (login.wrong_type, login.id_not_set, login.mode_not_set)
    return f"mode {login.mode}, model {'matches' if login.model_matches else 'differs'}", _departures(
        _length(reply, 9),
        ((reply[0], reply[8]) == (0xDB, 0xDA), "it is not framed by DB and DA"),
        (reply[1] in (0, 1), "the program byte is neither 0 nor 1"),
        (login.mode is not Mode.UNKNOWN, "the mode byte is neither 0 nor 1"),
        (not any(mask & 7 for mask in masks), "the expansion bytes are not masks, as on older firmware"),
        (login.model_matches == own_model, "the model is not the registered one, or is coded otherwise"),
    )


def _network_details(reply: bytes, found: NetworkDetails) -> tuple[str, list[str]]:
    return f"address {found.address}, mask {found.mask}, router {found.router}, MAC {found.mac}", _departures(
        _length(reply, 22),
        (reply[20:22] == bytes([check_byte(reply[:20]), 0xD3]), "it does not end in a check byte and D3"),
    )


def _values(batch: monitoring.Batch, reply: bytes, values: bytes) -> tuple[str, list[str]]:
    if not values:
        return "", ["the unit answered with its error frame"]
    checks = [_length(reply, reply[1] + 4)]
    if batch.with_status:
        view = monitoring.StatusView()
        view.take_state(values)
        reading = view.reading(values, ())
        checks.append((reading.mode is not Mode.UNKNOWN, "S3:005 is neither 0 nor 1"))
        checks.append((reading.clock is not None, "S3:022 to S3:027 are no date and time"))
        faults = ", ".join(fault.code for fault in reading.faults) or "none"
        return f"mode {reading.mode}, clock {reading.clock}, faults: {faults}", _departures(*checks)
    read = {item.address.number: value for item, value in zip(batch.items, batch.decode(values), strict=True)}
    checks.append((read[0] != "", "S3:000 holds no text"))
    found = status.diagnostics_of(
        {n: value for n, value in read.items() if not isinstance(value, Unreadable)}
    )
    return ", ".join(f"{name} {value}" for name, value in found.items()), _departures(*checks)


def _archive(reply: bytes, go_ahead: bool) -> tuple[str, list[str]]:
    return "go-ahead" if go_ahead else "refused", _departures(_length(reply, 4))


async def _read_archive(client: XmClient) -> Exchange:
    # The file stays out of the transcript: a project can hold passwords.
    name, sent = f"TFTP read of {ARCHIVE_NAME}", show(b"\0\1" + ARCHIVE_NAME.encode() + b"\0octet\0")
    try:
        data = await read_archive(client)
    except (DeviceError, TooLarge) as error:
        return Exchange(name, sent, "", False, str(error))
    if data is None:
        return Exchange(name, sent, "", True, "no archive is stored")
    is_zip = data.startswith(b"PK")
    return Exchange(
        name, sent, "", is_zip, f"{len(data):,} bytes{'' if is_zip else ', which are no ZIP file'}"
    )
