"""One Modbus TCP socket.

It does not use pymodbus's client, which resends writes, hides why a connection failed, and waits out the
time-out on a socket that has closed. Nothing here retries or reconnects.

A time-out keeps the socket, which a bridge may be slow to give again: the transaction id tells a late reply
from the one that is awaited.
"""

import asyncio
import os
import socket
import struct
from collections.abc import Callable
from typing import cast

from gateway.devices.protocols import BadReply, DeviceError, Unreachable

_HEADER = struct.Struct(">HxxHB")  # the transaction id, protocol 0, the length of the rest, and the device id
_LAST_TRANSACTION = 65000
_MOST_UNREAD = 516  # bytes: two of the longest frames
_MOST_ABANDONED = 64
_UNACKNOWLEDGED_FOR = 5.0  # seconds, at least, after which the kernel gives up on a peer that has vanished


class ConnectionLost(Unreachable):
    """The peer closed, reset or refused the socket."""


class NoReply(Unreachable):
    """The request went out, and the device did not answer."""


def shown(data: bytes) -> str:
    """The start of what came back, as text if it is text."""
    line = data[:40].splitlines()[0] if data else b""
    if len(line) >= 4 and line.isascii() and line.decode().isprintable():
        return repr(line.decode())
    return data[:16].hex(" ").upper() + " ..." * (len(data) > 16)


class Wire(asyncio.Protocol):
    """Once `transport` is None it is dead for good."""

    def __init__(self, ip: str, port: int) -> None:
        self.transport: asyncio.Transport | None = None
        self._loop = asyncio.get_running_loop()
        self._number = 0  # the last transaction id
        self._unread = b""
        self._port = port
        self.ip = ip
        self._peer = f"{ip}:{port}"
        # Both by transaction id: the device id, function and reply; and the device id of a request given up.
        self._awaited: dict[int, tuple[int, int, asyncio.Future[bytes]]] = {}
        self._abandoned: dict[int, int] = {}
        self._stray = b""  # the last frame that answered no request
        self._foreign: tuple[Callable[[bytes], int], asyncio.Future[bytes]] | None = None

    async def open(self, timeout: float) -> None:
        try:
            async with asyncio.timeout(timeout):
                transport, _ = await self._loop.create_connection(lambda: self, self.ip, self._port)
        except TimeoutError:
            raise Unreachable(f"{self._peer}: no connection within {timeout:g} s") from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            kind = ConnectionLost if isinstance(error, ConnectionError) else Unreachable
            raise kind(f"{self._peer}: cannot connect: {cause.lower()}") from None
        if hasattr(socket, "TCP_USER_TIMEOUT") and not transport.is_closing():
            limit = round(1000 * min(max(_UNACKNOWLEDGED_FOR, 2 * timeout), 3600))
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, limit)

    async def request(self, device_id: int, pdu: bytes, timeout: float) -> bytes:
        """The reply's PDU, which may be an exception reply."""
        transport, reply = self._prepare(), self._loop.create_future()
        number = self._number = self._number % _LAST_TRANSACTION + 1
        self._awaited[number] = device_id, pdu[0], reply
        timer = self._loop.call_later(timeout, self._time_out, reply, timeout)
        try:
            transport.write(_HEADER.pack(number, len(pdu) + 1, device_id) + pdu)
            answer: bytes = await reply
            return answer
        finally:
            timer.cancel()
            del reply  # its error refers to this frame, and the two would wait for a garbage collection
            if self._awaited.pop(number, None):
                self._abandoned[number] = device_id
                if len(self._abandoned) > _MOST_ABANDONED:
                    del self._abandoned[next(iter(self._abandoned))]

    async def request_foreign(self, frame: bytes, size: Callable[[bytes], int], timeout: float) -> bytes:
        """Exchange frames of a vendor's protocol on the same socket. `size` reads a reply's full length."""
        transport = self._prepare()
        reply: asyncio.Future[bytes] = self._loop.create_future()
        self._foreign = size, reply
        timer = self._loop.call_later(timeout, self._time_out, reply, timeout)
        try:
            transport.write(frame)
            return await reply
        except BaseException:
            self.drop()  # such a frame has no transaction id, so a late one could not be told apart
            raise
        finally:
            self._foreign = None
            timer.cancel()

    def owes_another_than(self, device_id: int) -> bool:
        """Whether a request to another id has never been answered."""
        asked = [*self._abandoned.values(), *(other for other, *_ in self._awaited.values())]
        return any(other != device_id for other in asked)

    def drop(self) -> None:
        self._end(ConnectionLost(f"{self._peer}: the gateway closed the connection"))

    def _prepare(self) -> asyncio.Transport:
        if not self.transport:
            raise ConnectionLost(f"{self._peer}: the device closed the connection")
        self._stray = b""
        if self._unread and not (self._awaited or self._abandoned):
            self._unread = b""
        return self.transport

    def _time_out(self, reply: "asyncio.Future[bytes]", timeout: float) -> None:
        if reply.done():
            return
        if part := self._unread:
            self._end(BadReply(f"{self._peer}: the reply broke off after {len(part)} bytes: {shown(part)}"))
        elif self._stray:
            cause = f"the only reply within {timeout:g} s had another transaction id: {shown(self._stray)}"
            reply.set_exception(NoReply(f"{self._peer}: {cause}"))
        else:
            reply.set_exception(NoReply(f"{self._peer}: no reply within {timeout:g} s"))

    def _end(self, error: DeviceError) -> None:
        replies = [reply for *_, reply in self._awaited.values()]
        for reply in [*replies, self._foreign[1]] if self._foreign else replies:
            if not reply.done():
                reply.set_exception(error)
        self.close()

    def close(self) -> None:
        transport, self.transport, self._unread = self.transport, None, b""
        if transport:
            transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if self.transport:
            self.callback_disconnected(exc)

    def data_received(self, data: bytes) -> None:
        data = self._unread + data
        rest = data[self.callback_data(data) :]
        self._unread = rest if len(rest) <= _MOST_UNREAD else b""

    def callback_disconnected(self, exc: Exception | None) -> None:
        cause = "stopped acknowledging" if isinstance(exc, TimeoutError) else "closed"
        self._end(ConnectionLost(f"{self._peer}: the device {cause} the connection"))

    def callback_data(self, data: bytes, addr: tuple[object, ...] | None = None) -> int:
        """Takes the whole frames, and returns how many bytes they were."""
        if self._foreign:
            size, reply = self._foreign
            if len(data) < size(data):
                return 0
            if not reply.done():
                reply.set_result(data)
            return len(data)
        used = 0
        while len(data) - used >= 6 and (self._awaited or self._abandoned):
            if data[used + 2] or data[used + 3] or data[used + 4] or data[used + 5] < 2:
                self._end(BadReply(f"{self._peer}: {_not_modbus(data[used:])}"))
                return len(data)
            end = used + 6 + data[used + 5]
            if end > len(data):
                return used
            self._take(data[used:end])
            used = end
        return used if self._awaited or self._abandoned else len(data)

    def _take(self, frame: bytes) -> None:
        number, sender = frame[0] << 8 | frame[1], frame[6]
        if not number:  # some devices do not echo it
            if sender in self._abandoned.values():
                self.drop()  # this may be the late reply
                return
            number = next((n for n, (asked, *_) in self._awaited.items() if asked in (0, sender)), 0)
        if (awaited := self._awaited.get(number)) is None:
            if self._abandoned.pop(number, None) is None:
                self._stray = frame
            return
        device_id, function, reply = awaited
        right_id = sender == device_id or not device_id
        if not right_id and (sender in self._abandoned.values() or len(self._awaited) > 1):
            return  # a simple bridge puts the newest transaction id on a neighbour's late reply
        del self._awaited[number]
        if reply.done():
            return
        if right_id and frame[7] & 0x7F == function:
            reply.set_result(frame[7:])
        else:
            asked = f"asked id {device_id} for function {function}"
            answered = f"id {sender} answered function {frame[7] & 0x7F}"
            reply.set_exception(BadReply(f"{self._peer}: {asked}, but {answered}"))


def _not_modbus(data: bytes) -> str:
    advice = "Check the port, and that a bridge is set to convert to Modbus TCP"
    if data.startswith((b"HTTP/", b"<")):
        advice = "A web server answers there. Check the port"
    return f"the reply is not Modbus TCP: {shown(data)}. {advice}"
