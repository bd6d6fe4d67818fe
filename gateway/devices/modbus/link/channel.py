"""Devices behind one host and port take turns on one socket, and none pays for another's silence."""

import asyncio
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import monotonic
from weakref import WeakValueDictionary

from gateway.devices.addressing import resolve
from gateway.devices.modbus.link.line import RECOVERY_SECONDS, Line, ShortTurn
from gateway.devices.modbus.link.wire import ConnectionLost, NoReply, Wire, shown
from gateway.devices.protocols import BadReply, DeviceError, Guards, Refused, Unreachable

# A silent device always gets the whole time-out, but its neighbours go ahead after this long. Then the line
# rests from silent devices three times as long. Every so often they wait longer, in case their requests are
# what cuts its reply off.
SILENT_TIMEOUT = 0.25
SILENT_REST = 3
_LONG_REST = 9  # where the neighbours must wait out the whole time-out
FULL_TRY_EVERY = 8
_LONG_TURN = 0.75
_REST_AFTER_HANG_UP = 20.0  # of a bridge that closes its connection over a silent id
_RETRY_PAUSE = 0.1
_MOST_TRIES = 3
_TURNED_AWAY_WITHIN = 0.2  # a bridge that has no connection to give closes it sooner than this
_TIMER_SLACK = 0.001
_CONNECT_SLACK = 0.05  # the device begins to count later than we do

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
        self._hung_up = False  # the bridge has closed the connection over a request to this id
        self.cut_off = False  # it did so over the last request, or had no connection to give
        self._was_taken = False  # that request, or one that got no reply, had a connection to spoil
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

    async def write_coil(self, address: int, on: bool) -> None:
        """Sent once, like registers."""
        request = struct.pack(">BHH", 5, address, 0xFF00 * on)
        if await self._request(request, True, False) != request:
            raise self.bad_reply("the reply confirms another write than the one sent")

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
                line.used_at = monotonic()

    async def reconnect(self) -> None:
        """After a failed request, wait for a connection that lasts. With neighbours, they see to that."""
        line, failed, patient = self._line, self.cut_off or self._was_taken, self._was_taken
        self.cut_off = self._was_taken = False
        if not failed:
            return
        if len(line.users) > 1:
            give_up = monotonic() + RECOVERY_SECONDS
            while self in line.unanswered and self._has_neighbours() and monotonic() < give_up:
                await asyncio.sleep(_RETRY_PAUSE)
            return
        give_up = monotonic() + RECOVERY_SECONDS * patient
        async with line.turn:
            line.drop()
            while True:
                with suppress(ConnectionLost):
                    wire = await self._join(line.failed_connects)
                    await asyncio.sleep(_TURNED_AWAY_WITHIN)
                    if wire.transport:
                        return
                if monotonic() >= give_up:
                    raise ConnectionLost(f"{self._host}:{self._port}: the device closed the connection")
                await asyncio.sleep(_TURNED_AWAY_WITHIN)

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
        finally:
            line.retrying.discard(self)
        if self._misses:
            self._misses, self._hung_up = 0, False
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
        line, tries, retried = self._line, 1, False
        replies, wire = line.replies, line.wire
        while True:
            try:
                reply = await self._take_turn(pdu, self._short_turn() if doubtful else None)
            except DeviceError as error:
                our_doing = line.gave_up and isinstance(error, ConnectionLost)
                if not our_doing and (self._misses or self._hung_up or not line.troubled_by_another(self)):
                    raise
                if isinstance(error, NoReply | BadReply):
                    if (tries := tries + 1) > _MOST_TRIES:
                        raise
                    if tries == _MOST_TRIES and line.replies == replies and self._reply_time:
                        line.drop()
                elif not line.may_recover(monotonic()):
                    raise
            else:
                if not (line.unanswered and self._turned_away(reply, retried)):
                    # A third id may have been answered meanwhile, which ends the line's trouble.
                    if (
                        retried
                        and reply[0] < 0x80
                        and (line.replies != replies or line.troubled_by_another(self))
                    ):
                        line.one_at_a_time = True
                        if wire and not wire.transport:  # the trouble has cost the socket
                            line.hung_up(monotonic() + _REST_AFTER_HANG_UP)
                            if tries > 1:
                                line.sticks(monotonic())
                    return reply
            retried = True
            if not self._misses:
                line.retrying.add(self)
            # An id that may be the cause lets the others go first.
            await asyncio.sleep(_RETRY_PAUSE * (4 if self in line.unanswered else 1))

    def _turned_away(self, reply: bytes, retried: bool) -> bool:
        """Whether the bridge may have refused only because it still waits for an earlier reply."""
        line = self._line
        if not reply[0] & 0x80 or len(reply) != 2:
            return False
        waiting = line.wire is not None and line.wire.owes_another_than(self.device_id)
        if reply[1] == _BUSY or (reply[1] == _NO_PATH and waiting and self._reply_time):
            return line.may_recover(monotonic())
        return reply[1] in (_NO_PATH, _TARGET_SILENT) and waiting and not retried

    def _short_turn(self) -> float | None:
        """How long its neighbours wait for a device that may not answer. None: as long as it takes."""
        if self._line.one_at_a_time or not self._has_neighbours():
            return None
        long = self._misses and self._misses % FULL_TRY_EVERY == 0
        return max(_LONG_TURN if long else SILENT_TIMEOUT, 1.5 * self._reply_time)

    async def _take_silent_turn(self, pdu: bytes) -> bytes:
        line = self._line
        if self._misses == 1 and self._hung_up:
            while not (line.wire and line.wire.transport) and line.may_recover(monotonic()):
                await asyncio.sleep(_RETRY_PAUSE)  # the neighbours reconnect first
        if self._misses <= (1 if self._hung_up else 2):  # a lost reply is no reason to queue behind the dead
            # This id could spoil a new connection before the neighbours get to use it.
            while line.retrying and not (self._allowed and self._allowed.transport):
                await asyncio.sleep(_RETRY_PAUSE)
            if self._misses == 1 or not line.one_at_a_time:
                return await self._take_turn(pdu, self._short_turn())
        async with line.silent_turn:
            while (rest := line.rest_until - monotonic()) > 0 or line.retrying:
                await asyncio.sleep(rest if rest > 0 else _RETRY_PAUSE)
            began, turn = monotonic(), self._short_turn()
            try:
                return await self._take_turn(pdu, turn)
            finally:
                rests = _LONG_REST if line.one_at_a_time else SILENT_REST
                rest = rests * min(turn or self._timeout, monotonic() - began)
                line.rest_until = max(line.rest_until, monotonic() + rest)

    async def _take_turn(self, pdu: bytes, turn: float | None = None, *, changes: bool = False) -> bytes:
        line = self._line
        failed_connects = line.failed_connects
        await line.turn.acquire()
        short = None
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
                sent, alone = monotonic(), not (line.unanswered and line.troubled_by_another(self))
                short = ShortTurn(line, self, turn) if turn else None
                try:
                    reply = await wire.request(self.device_id, pdu, self._timeout)
                except DeviceError as error:
                    line.used_at = monotonic()
                    self._note(error, wire, fresh, alone, line.used_at - sent)
                    # Devices and firewalls drop idle sockets, and a read is safe to ask again.
                    idle = isinstance(error, ConnectionLost) and not fresh and not short
                    if not idle or ((self._misses or self._hung_up) and self._has_neighbours()):
                        raise
                else:
                    line.used_at = now = monotonic()
                    self.cut_off = self._was_taken = False
                    if reply[0] < 0x80:
                        self._reply_time, self._hung_up = now - sent, False
                    return reply
        finally:
            if short is None or short.end():
                line.turn.release()

    def _note(self, error: DeviceError, wire: Wire, fresh: bool, alone: bool, waited: float) -> None:
        """`alone`: no other id's trouble was open when the request left."""
        line = self._line
        self.cut_off = isinstance(error, ConnectionLost)
        self._was_taken |= not (self.cut_off and fresh and waited <= _TURNED_AWAY_WITHIN)
        if isinstance(error, NoReply):
            line.timed_out(self, line.used_at)
            if line.is_sticky(line.used_at):  # from here on it is like a bridge that has hung up
                self.cut_off, self._hung_up = True, self._has_neighbours()
                line.hung_up(line.used_at + _REST_AFTER_HANG_UP)
        elif not isinstance(error, ConnectionLost):
            line.unanswered.add(self)
            if not self._has_neighbours():
                wire.drop()
        elif alone or not fresh or waited > _TURNED_AWAY_WITHIN:
            line.unanswered.add(self)
            waited_long = waited > _TURNED_AWAY_WITHIN
            if self._has_neighbours() and (
                (waited_long or not fresh) if self._misses else alone and waited_long
            ):
                self._hung_up = True
                line.hung_up(line.used_at + _REST_AFTER_HANG_UP)

    async def _pause(self) -> None:
        while (wait := self._line.used_at + self._request_pause - monotonic()) > 0:
            await asyncio.sleep(wait + _TIMER_SLACK)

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
            line.wire, line.opened_at = wire, monotonic()
        line.users[self] = self._connect_pause
        if not self._misses:
            line.answering.add(self)
        pause = max(line.users.values())
        if pause and (wait := line.opened_at + pause + _CONNECT_SLACK - monotonic()) > 0:
            await asyncio.sleep(wait)
        self._allowed = wire
        return wire
