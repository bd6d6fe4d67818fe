"""A small Modbus TCP server: framing, dispatch by device id and function code, and ways to misbehave."""

import asyncio
import math
import socket
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Self, cast

ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
DEVICE_FAILURE = 4
DEVICE_BUSY = 6
TARGET_SILENT = 11
NO_REPLY = -1  # in place of an exception code

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length of the rest, device id
_MAX_LENGTH = 254

# Takes the request's bytes after the function code and returns the reply's. None sends no reply.
Handler = Callable[[bytes], bytes | None]
Handlers = Mapping[int, Handler]


class ExceptionReply(Exception):
    """Raised by a handler to answer with a Modbus exception code."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


@dataclass(slots=True)
class Mishaps:
    """What goes wrong with requests from now on."""

    delay: float = 0.0  # seconds before each reply
    silent: bool = False  # requests are neither carried out nor answered
    silent_ids: set[int] = field(default_factory=set)
    reset: bool = False  # a request is met with a connection reset
    short_by: int = 0  # data bytes left out of each reply to a read, with its byte count to match
    # Given each whole reply frame, returns what to send in its place.
    rewrite: Callable[[bytes], bytes] | None = None
    lose_replies: int = 0  # so many of the next requests get none
    deaf_for: float = 0.0  # seconds at the start of a connection in which requests are ignored
    needs_gap: float = 0.0  # a request that comes sooner than this after a reply is ignored
    slow_release: float = 0.0  # seconds after a connection has ended in which a new one is turned away
    delays: dict[int, float] = field(default_factory=dict)  # by device id, in place of `delay`
    # As a bridge: how long it waits for a reply in vain, and what it does with requests meanwhile or after.
    bus_timeout: float = 0.0
    while_waiting: Literal["queue", "discard", "busy"] = "queue"
    after_waiting: Literal["nothing", "exception", "hang up", "stick"] = "nothing"


class ModbusServer:
    """Serves `handlers` to one device id, or to all. More ids can be put into `devices`."""

    def __init__(
        self, handlers: Handlers, host: str = "127.0.0.1", port: int = 0, device_id: int | None = None
    ) -> None:
        self.host = host
        self.port = port
        self.devices: dict[int | None, Handlers] = {device_id: handlers}
        self.mishaps = Mishaps()
        self.on_request: Callable[[int, bytes], None] | None = None  # device id, PDU
        self.max_connections: int | None = None
        self.accepted = 0
        self.released_at = self.replied_at = self.bus_free_at = -math.inf  # on the loop's clock
        self.connections: set[asyncio.Transport] = set()
        self._listener: asyncio.Server | None = None

    async def start(self) -> None:
        """Listen. After a close, the same port is taken again."""
        loop = asyncio.get_running_loop()
        self._listener = await loop.create_server(lambda: _Connection(self), self.host, self.port)
        self.port = self._listener.sockets[0].getsockname()[1]

    def stop(self) -> None:
        """Stop listening and cut every connection, as a power cut would."""
        if self._listener:
            self._listener.close()
            self._listener = None
        self.drop_connections()

    async def close(self) -> None:
        self.stop()
        await asyncio.sleep(0)  # transports let go of their sockets on the loop's next turn

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    def drop_connections(self) -> None:
        for transport in list(self.connections):
            transport.abort()

    def answer(self, device_id: int, pdu: bytes) -> bytes | None:
        """The reply PDU to a request PDU, or None for silence."""
        handlers = self.devices.get(device_id, self.devices.get(None))
        function = pdu[0]
        try:
            if handlers is None:
                raise ExceptionReply(TARGET_SILENT)
            if function not in handlers:
                raise ExceptionReply(ILLEGAL_FUNCTION)
            data = handlers[function](pdu[1:])
        except ExceptionReply as refusal:
            return None if refusal.code == NO_REPLY else bytes((function | 0x80, refusal.code))
        except struct.error:
            return bytes((function | 0x80, ILLEGAL_VALUE))
        if data is None:
            return None
        if self.mishaps.short_by and function <= 4:
            kept = data[1 : -self.mishaps.short_by]
            data = bytes((len(kept),)) + kept
        return pdu[:1] + data

    def answer_other_protocol(self, received: bytes) -> bytes | None:
        """For a unit with a second protocol on its port: the reply if `received` is a whole frame of it."""
        return None


class _Connection(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, server: ModbusServer) -> None:
        self._server = server
        self._buffer = b""
        self._loop = asyncio.get_running_loop()
        self._opened_at = self._loop.time()
        self._stuck = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        server = self._server
        self._transport = cast(asyncio.Transport, transport)
        full = server.max_connections is not None and len(server.connections) >= server.max_connections
        release = server.mishaps.slow_release
        held = release and self._opened_at < server.released_at + release
        if full or held or server._listener is None:
            self._transport.abort()
            return
        server.accepted += 1
        server.connections.add(self._transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._transport in self._server.connections:
            self._server.connections.discard(self._transport)
            self._server.released_at = self._loop.time()

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer + data
        if (reply := self._server.answer_other_protocol(buffer)) is not None:
            buffer = b""
            if not self._server.mishaps.silent:
                self._send(reply)
        while len(buffer) >= _HEADER.size and not self._transport.is_closing():
            transaction, protocol, length, device_id = _HEADER.unpack_from(buffer)
            if protocol or not 2 <= length <= _MAX_LENGTH:
                self._transport.abort()
                return
            if len(buffer) < 6 + length:
                break
            self._serve(transaction, device_id, buffer[7 : 6 + length])
            buffer = buffer[6 + length :]
        self._buffer = buffer

    def _serve(self, transaction: int, device_id: int, pdu: bytes) -> None:
        server, mishaps = self._server, self._server.mishaps
        if server.on_request:
            server.on_request(device_id, pdu)
        if mishaps.silent or self._stuck or self._transport.is_closing():
            return
        now = self._loop.time()
        if now < self._opened_at + mishaps.deaf_for or now < server.replied_at + mishaps.needs_gap:
            return
        if mishaps.lose_replies:
            mishaps.lose_replies -= 1
            return
        queued = max(0.0, server.bus_free_at - now)
        if queued and mishaps.while_waiting != "queue":
            if mishaps.while_waiting == "busy":
                self._send(_exception(transaction, device_id, pdu, DEVICE_BUSY))
            return
        if device_id in mishaps.silent_ids:
            self._wait_in_vain(queued, _exception(transaction, device_id, pdu, TARGET_SILENT))
            return
        if mishaps.reset:
            linger = struct.pack("ii", 1, 0)  # makes the close a reset
            self._transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
            self._transport.abort()
            return
        reply = server.answer(device_id, pdu)
        if reply is None:
            if mishaps.after_waiting != "nothing":
                self._wait_in_vain(queued, _exception(transaction, device_id, pdu, TARGET_SILENT))
            return
        frame = _HEADER.pack(transaction, 0, len(reply) + 1, device_id) + reply
        if mishaps.rewrite:
            frame = mishaps.rewrite(frame)
        if delay := queued + mishaps.delays.get(device_id, mishaps.delay):
            self._loop.call_later(delay, self._send, frame)
        else:
            self._send(frame)

    def _wait_in_vain(self, queued: float, refusal: bytes) -> None:
        mishaps = self._server.mishaps
        self._server.bus_free_at = self._loop.time() + queued + mishaps.bus_timeout
        self._loop.call_later(queued + mishaps.bus_timeout, self._give_up, refusal)
        self._stuck = mishaps.after_waiting == "stick"

    def _give_up(self, refusal: bytes) -> None:
        if self._server.mishaps.after_waiting == "exception":
            self._send(refusal)
        elif self._server.mishaps.after_waiting == "hang up":
            self._transport.abort()

    def _send(self, frame: bytes) -> None:
        if not self._transport.is_closing():
            self._server.replied_at = self._loop.time()
            self._transport.write(frame)


def _exception(transaction: int, device_id: int, pdu: bytes, code: int) -> bytes:
    return _HEADER.pack(transaction, 0, 3, device_id) + bytes((pdu[0] | 0x80, code))
