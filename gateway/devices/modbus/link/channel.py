"""Devices behind one host and port take turns on one socket, and none pays for another's silence."""

import asyncio
import struct
from collections.abc import Callable, Sequence
from weakref import WeakValueDictionary

from gateway.devices.addressing import resolve
from gateway.devices.modbus.link.line import Line
from gateway.devices.modbus.link.wire import ConnectionLost, NoReply, Wire, shown
from gateway.devices.protocols import BadReply, DeviceError, Guards, Refused, Unreachable

# A silent device always gets the whole time-out, but its neighbours go ahead after this long. Then the line
# rests from silent devices three times as long. Every so often they wait longer, in case their requests are
# what cuts its reply off.
SILENT_TIMEOUT = 0.25
SILENT_REST = 3
FULL_TRY_EVERY = 8
_LONG_TURN = 0.75
_REST_AFTER_HANG_UP = 20.0  # of a bridge that closes its connection over a silent id
_RETRY_PAUSE = 0.1
_MOST_TRIES = 3

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
_BUSY, _NO_PATH, _TARGET_SILENT = 6, 10, 11
_EXCEPTIONS = {
    ILLEGAL_FUNCTION: "function not supported",
    ILLEGAL_ADDRESS: "illegal address",
    ILLEGAL_VALUE: "illegal value",
    DEVICE_FAILURE: "device failure",
    5: "still working on an earlier request",
    6: "device busy",
    7: "negative acknowledge",
    8: "memory parity error",
}


class ExceptionReply(Refused):
    """The device answered with a Modbus exception code."""

    def __init__(self, where: str, code: int) -> None:
        self.code = code
        self.cause = f"{_EXCEPTIONS.get(code, 'refused')} (Modbus exception {code})"
        super().__init__(f"{where}: {self.cause}")


class BridgeGotNoReply(NoReply):
    """The bridge answered for a device that was silent."""


class Channels:
    """Shares one socket for each host and port."""

    def __init__(self) -> None:
        self._lines: WeakValueDictionary[tuple[str, int], Line] = WeakValueDictionary()

    def channel(self, host: str, port: int, device_id: int, guards: Guards, timeout: float) -> "Channel":
        line = self._lines.setdefault((host.lower(), port), Line())
        return Channel(line, host, port, device_id, guards, timeout)

    def close(self) -> None:
        for line in list(self._lines.values()):
            line.drop()


class Channel:
    """One device's way to its line. Every reply is checked against its request."""

    def __init__(
        self, line: Line, host: str, port: int, device_id: int, guards: Guards, timeout: float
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
        self._reply_time = 0.0
        self._connect_pause = self._request_pause = 0.0
        line.users[self] = 0.0
        line.answering.add(self)

    def pace(self, connect_pause: float, request_pause: float) -> None:
        """The seconds that the device needs after a connection is made, and before each request."""
        self._connect_pause = self._line.users[self] = connect_pause
        self._request_pause = request_pause

    async def read(self, request: bytes, size: int, doubtful: bool = False) -> bytes:
        """The `size` data bytes of the reply to a read's PDU. Neighbours do not wait for a `doubtful` one."""
        reply = await self._request(request, False, doubtful)
        if len(reply) != size + 2:
            raise self.bad_reply(f"asked for {size} bytes of data and got {max(len(reply) - 2, 0)}")
        if reply[1] != size:
            raise self.bad_reply(f"the reply has {size} bytes of data and says {reply[1]}: {shown(reply)}")
        return reply[2:]

    async def write_registers(self, start: int, values: Sequence[int]) -> None:
        """Sent once, whatever happens: a write without a reply may still have been carried out."""
        request = struct.pack(f">BHHB{len(values)}H", 16, start, len(values), 2 * len(values), *values)
        if (reply := await self._request(request, True, False)) != request[:5]:
            raise self.bad_reply(f"the reply confirms another write than the one sent: {shown(reply)}")

    async def request_foreign(self, frame: bytes, size: Callable[[bytes], int]) -> bytes:
        """A read-only exchange in a vendor's own protocol."""
        line = self._line
        failed_connects = line.failed_connects
        async with line.turn:
            wire = await self._join(failed_connects)
            await self._pause()
            try:
                return await wire.request_foreign(frame, size, self._timeout)
            except DeviceError:
                line.unanswered.add(self)
                raise
            finally:
                line.used_at = wire.loop.time()

    def bad_reply(self, cause: str) -> BadReply:
        """The error to raise. The socket is dropped for a fresh start, unless neighbours depend on it."""
        if not self._line.turn.locked() and not self._has_neighbours():
            self._line.drop()
        return BadReply(f"{self.name}: {cause}")

    def close(self) -> None:
        """Leave the line. Its socket closes with its last user."""
        self._allowed = None
        self._line.users.pop(self, None)
        self._line.answering.discard(self)
        if not self._line.users:
            self._line.drop()

    def _has_neighbours(self) -> bool:
        """That answer."""
        return len(self._line.answering) > (self in self._line.answering)

    async def _request(self, pdu: bytes, changes: bool, doubtful: bool) -> bytes:
        line = self._line
        try:
            if changes:
                reply = await self._take_turn(pdu, changes=True)
            elif self._misses and self._has_neighbours():
                reply = await self._take_silent_turn(pdu)
            else:
                reply = await self._ask_past_neighbours(pdu, doubtful)
            if reply[0] & 0x80:
                self._check_exception(reply)
        except DeviceError as error:
            # A failure to connect says nothing about this id.
            if self in line.unanswered or isinstance(error, NoReply):
                self._misses += 1
                line.answering.discard(self)
            raise
        if self._misses:
            self._misses = 0
            line.answering.add(self)
        if line.unanswered:
            line.heard()
        if reply[0] & 0x80:
            raise ExceptionReply(self.name, reply[1])
        return reply

    def _check_exception(self, reply: bytes) -> None:
        """Raises unless it is the device itself that refuses."""
        if len(reply) != 2:
            raise self.bad_reply(f"an exception reply of {len(reply)} bytes: {shown(reply)}")
        if reply[1] == _BUSY and self._misses and self._line.unanswered:
            raise NoReply(f"{self.name}: no reply, and the bridge is still busy (Modbus exception 6)")
        if reply[1] in (_NO_PATH, _TARGET_SILENT):
            self._line.heard()
            self._line.unanswered.add(self)  # some bridges hang up next
            if reply[1] == _NO_PATH:
                raise Unreachable(f"{self.name}: the bridge has no path to this id (Modbus exception 10)")
            raise BridgeGotNoReply(
                f"{self.name}: the bridge gets no reply from this id (Modbus exception 11)"
            )

    async def _ask_past_neighbours(self, pdu: bytes, doubtful: bool) -> bytes:
        """After another id's failure a bridge may be busy, stuck or gone for a while. So ask again."""
        line, tries, retried, replies = self._line, 1, False, self._line.replies
        while True:
            try:
                reply = await self._take_turn(pdu, self._short_turn() if doubtful else None)
            except DeviceError as error:
                if self._misses or not line.troubled_by_another(self):
                    raise
                if isinstance(error, NoReply | BadReply):
                    if (tries := tries + 1) > _MOST_TRIES:
                        raise
                    if tries == _MOST_TRIES and line.replies == replies and self._reply_time:
                        line.drop()
                elif not line.may_recover(asyncio.get_running_loop().time()):
                    raise
            else:
                if not (line.unanswered and self._turned_away(reply, retried)):
                    line.one_at_a_time |= retried and not reply[0] & 0x80
                    return reply
            retried = True
            await asyncio.sleep(_RETRY_PAUSE)

    def _turned_away(self, reply: bytes, retried: bool) -> bool:
        """Whether the bridge may have refused only because it still waits for an earlier reply."""
        line = self._line
        if not reply[0] & 0x80 or len(reply) != 2:
            return False
        waiting = line.wire is not None and line.wire.owes_another_than(self.device_id)
        if reply[1] == _BUSY or (reply[1] == _NO_PATH and waiting and self._reply_time):
            return line.may_recover(asyncio.get_running_loop().time())
        return reply[1] in (_NO_PATH, _TARGET_SILENT) and waiting and not retried

    def _short_turn(self) -> float | None:
        """How long its neighbours wait for a device that may not answer. None: as long as it takes."""
        if self._line.one_at_a_time or not self._has_neighbours():
            return None
        long = self._misses and self._misses % FULL_TRY_EVERY == 0
        return max(_LONG_TURN if long else SILENT_TIMEOUT, 1.5 * self._reply_time)

    async def _take_silent_turn(self, pdu: bytes) -> bytes:
        line, loop = self._line, asyncio.get_running_loop()
        if self._misses == 1:  # one lost reply is no reason to queue behind the dead
            return await self._take_turn(pdu, self._short_turn())
        async with line.silent_turn:
            await asyncio.sleep(line.rest_until - loop.time())
            began, turn, wire = loop.time(), self._short_turn(), line.wire
            try:
                return await self._take_turn(pdu, turn)
            finally:
                rest = SILENT_REST * min(turn or self._timeout, loop.time() - began)
                hung_up = wire and not wire.transport and self in line.unanswered and self._has_neighbours()
                line.rest_until = loop.time() + (_REST_AFTER_HANG_UP if hung_up else rest)

    async def _take_turn(self, pdu: bytes, turn: float | None = None, *, changes: bool = False) -> bytes:
        line = self._line
        failed_connects = line.failed_connects
        await line.turn.acquire()
        holding, timer = True, None

        def let_others_go() -> None:
            nonlocal holding
            holding = False
            line.unanswered.add(self)
            line.turn.release()

        try:
            wire = self._allowed
            while True:
                if fresh := changes or not (wire and wire.transport):
                    wire = await self._join(failed_connects)
                assert wire is not None
                if self._request_pause:
                    await self._pause()
                if changes:
                    self._guards.before_write()
                sent = wire.loop.time()
                timer = wire.loop.call_later(turn, let_others_go) if turn else None
                try:
                    reply = await wire.request(self.device_id, pdu, self._timeout)
                except DeviceError as error:
                    line.used_at = wire.loop.time()
                    # Devices and firewalls drop idle sockets, and a read is safe to ask again.
                    again = isinstance(error, ConnectionLost) and not fresh and holding
                    self._note(error, wire, again)
                    if not again or (self._misses and self._has_neighbours()):
                        raise
                else:
                    line.used_at = wire.loop.time()
                    if not reply[0] & 0x80:
                        self._reply_time = line.used_at - sent or 1e-6
                    return reply
                finally:
                    if timer:
                        timer.cancel()
        finally:
            if holding:
                line.turn.release()

    def _note(self, error: DeviceError, wire: Wire, reused: bool) -> None:
        line = self._line
        if isinstance(error, NoReply):
            line.timed_out(self, line.used_at)
        elif reused or not isinstance(error, ConnectionLost) or not line.troubled_by_another(self):
            line.unanswered.add(self)
        if isinstance(error, BadReply) and not self._has_neighbours():
            wire.drop()

    async def _pause(self) -> None:
        await asyncio.sleep(self._line.used_at + self._request_pause - asyncio.get_running_loop().time())

    async def _join(self, failed_connects: int) -> Wire:
        """The line's socket, opened if need be. A failure to connect serves all who were waiting."""
        line = self._line
        if line.wire and line.wire.transport:
            wire = line.wire
            self._guards.before_contact(wire.ip)
        elif line.failed_connects != failed_connects:
            raise Unreachable(line.connect_failure)
        else:
            if line.wire and line.wire.owes_another_than(self.device_id):
                line.unanswered.add(None)  # that may be why it was closed
            line.wire = None
            try:
                wire = Wire(await resolve(self._host, self._guards), self._port)
                await wire.open(self._timeout)
            except Unreachable as error:
                line.failed_connects += 1
                line.connect_failure = str(error)
                raise
            line.wire, line.opened_at = wire, wire.loop.time()
        line.users[self] = self._connect_pause
        if not self._misses:
            line.answering.add(self)
        if (wait := line.opened_at + max(line.users.values()) - wire.loop.time()) > 0:
            await asyncio.sleep(wait)
        self._allowed = wire
        return wire
