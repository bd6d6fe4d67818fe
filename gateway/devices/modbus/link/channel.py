"""Devices behind one host and port take turns on one socket, and a silent one gets only short, rare turns."""

import asyncio
import struct
from collections.abc import Callable, Sequence
from weakref import WeakValueDictionary

from gateway.devices.addressing import resolve
from gateway.devices.modbus.link.wire import ConnectionLost, NoReply, Wire
from gateway.devices.protocols import BadReply, Guards, Refused, Unreachable

# While its neighbours answer, a silent device waits this long for a reply, and then the line rests from
# silent devices three times as long. Every so often it gets the whole time-out, in case it is merely slow.
SILENT_TIMEOUT = 0.25
SILENT_REST = 3
FULL_TRY_EVERY = 8

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
_BRIDGE_CODES = {10: "has no path to", 11: "gets no reply from"}
_EXCEPTIONS = {
    ILLEGAL_FUNCTION: "function not supported",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    DEVICE_FAILURE: "device failure",
    5: "still working on an earlier request",
    6: "device busy",
    8: "memory parity error",
}


class ExceptionReply(Refused):
    """The device answered with a Modbus exception code."""

    def __init__(self, where: str, code: int) -> None:
        self.code = code
        self.cause = f"{_EXCEPTIONS.get(code, 'refused')} (Modbus exception {code})"
        super().__init__(f"{where}: {self.cause}")


class _Line:
    """What the devices behind one host and port share."""

    def __init__(self) -> None:
        self.wire: Wire | None = None
        self.users: set[Channel] = set()
        self.turn = asyncio.Lock()
        self.silent_turn = asyncio.Lock()
        self.rest_until = 0.0
        self.failed_connects = 0
        self.connect_failure = ""

    def drop(self) -> None:
        if self.wire:
            self.wire.drop()
            self.wire = None


class Channels:
    """Shares one socket for each host and port."""

    def __init__(self) -> None:
        self._lines: WeakValueDictionary[tuple[str, int], _Line] = WeakValueDictionary()

    def channel(self, host: str, port: int, device_id: int, guards: Guards, timeout: float) -> "Channel":
        line = self._lines.setdefault((host.lower(), port), _Line())
        return Channel(line, host, port, device_id, guards, timeout)

    def close(self) -> None:
        for line in list(self._lines.values()):
            line.drop()


class Channel:
    """One device's way to its line. Every reply is checked against its request."""

    def __init__(
        self, line: _Line, host: str, port: int, device_id: int, guards: Guards, timeout: float
    ) -> None:
        self.device_id = device_id
        self.name = f"{host}:{port} id {device_id}"
        self._line = line
        self._host = host
        self._port = port
        self._guards = guards
        self._timeout = timeout
        self._allowed: Wire | None = None  # the socket whose address our guards have passed
        self._misses = 0

    async def read(self, request: bytes, size: int) -> bytes:
        """Send a read's PDU, and return the `size` data bytes of its reply."""
        reply = await self._request(request, False)
        if len(reply) != size + 2 or reply[1] != size:
            raise self.bad_reply(f"asked for {size} bytes of data and got {max(len(reply) - 2, 0)}")
        return reply[2:]

    async def write_registers(self, start: int, values: Sequence[int]) -> None:
        """Sent once, whatever happens: a write without a reply may still have been carried out."""
        request = struct.pack(f">BHHB{len(values)}H", 16, start, len(values), 2 * len(values), *values)
        if await self._request(request, True) != request[:5]:
            raise self.bad_reply("the reply confirms another write than the one sent")

    async def request_foreign(self, frame: bytes, size: Callable[[bytes], int]) -> bytes:
        """A read-only exchange in a vendor's own protocol."""
        failed_connects = self._line.failed_connects
        async with self._line.turn:
            wire = await self._join(failed_connects)
            return await wire.request_foreign(frame, size, self._timeout)

    def bad_reply(self, cause: str) -> BadReply:
        """The error to raise. The socket is dropped, for nothing more on it can be trusted."""
        if not self._line.turn.locked():
            self._line.drop()
        return BadReply(f"{self.name}: {cause}")

    def close(self) -> None:
        """Leave the line. Its socket closes with its last user."""
        self._allowed = None
        self._line.users.discard(self)
        if not self._line.users:
            self._line.drop()

    async def _request(self, pdu: bytes, changes: bool) -> bytes:
        try:
            if self._misses and any(not other._misses for other in self._line.users):
                reply = await self._take_silent_turn(pdu, changes)
            else:
                reply = await self._take_turn(pdu, changes, self._timeout)
        except NoReply:
            self._misses += 1
            raise
        if reply[0] & 0x80:
            if len(reply) != 2:
                raise self.bad_reply(f"an exception reply of {len(reply)} bytes")
            if reply[1] in _BRIDGE_CODES:
                self._misses += 1
                raise Unreachable(f"{self.name}: the bridge {_BRIDGE_CODES[reply[1]]} this id")
            self._misses = 0
            raise ExceptionReply(self.name, reply[1])
        self._misses = 0
        return reply

    async def _take_silent_turn(self, pdu: bytes, changes: bool) -> bytes:
        line, loop = self._line, asyncio.get_running_loop()
        in_full = changes or self._misses % FULL_TRY_EVERY == 0
        timeout = self._timeout if in_full else min(self._timeout, SILENT_TIMEOUT)
        async with line.silent_turn:
            await asyncio.sleep(line.rest_until - loop.time())
            began = loop.time()
            try:
                return await self._take_turn(pdu, changes, timeout)
            finally:
                line.rest_until = loop.time() + SILENT_REST * min(timeout, loop.time() - began)

    async def _take_turn(self, pdu: bytes, changes: bool, timeout: float) -> bytes:
        line = self._line
        failed_connects = line.failed_connects
        await line.turn.acquire()
        try:
            wire = self._allowed
            if wire and wire.transport and not changes:
                try:
                    return await wire.request(self.device_id, pdu, timeout)
                except ConnectionLost:
                    pass  # devices and firewalls drop idle sockets, and a read is safe to ask again
            wire = await self._join(failed_connects)
            if changes:
                self._guards.before_write()
            return await wire.request(self.device_id, pdu, timeout)
        finally:
            line.turn.release()

    async def _join(self, failed_connects: int) -> Wire:
        """The line's socket, opened if need be. A failure to connect serves all who were waiting."""
        line = self._line
        if line.wire and line.wire.transport:
            wire = line.wire
            self._guards.before_contact(wire.ip)
        elif line.failed_connects != failed_connects:
            raise Unreachable(line.connect_failure)
        else:
            try:
                wire = Wire(await resolve(self._host, self._guards), self._port)
                await wire.open(self._timeout)
            except Unreachable as error:
                line.failed_connects += 1
                line.connect_failure = str(error)
                raise
            line.wire = wire
        line.users.add(self)
        self._allowed = wire
        return wire
