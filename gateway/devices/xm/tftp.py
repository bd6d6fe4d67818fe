"""TFTP to and from a unit. The only module that knows tftpy, which blocks and so runs on threads.

tftpy builds the packets and keeps the block count. Receiving is ours, because tftpy obeys packets
from strangers, gives up on one malformed datagram, and drops the text of an ERROR.
"""

import asyncio
import io
import logging
import select
import socket
import struct
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from tftpy.TftpContexts import TftpContextClientDownload, TftpContextClientUpload
from tftpy.TftpShared import TftpTimeout

from gateway.devices.addressing import resolve
from gateway.devices.protocols import Refused, Unreachable
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.frames import BLOCK_SIZE, show
from gateway.devices.xm.link import TRACE, wire_log
from gateway.errors import TooLarge

T = TypeVar("T")

logging.getLogger("tftpy").setLevel(logging.CRITICAL)

DATA, ACK, ERROR = 3, 4, 5

# The vendor's tool never repeats a packet, so a unit that is only busy with its flash gets a long
# wait. Once the line has lost a packet, repeats come quickly.
FIRST_REPEAT = 1.0
QUICK_REPEAT = 0.04
REQUEST_REPEAT = 0.5  # a repeated request opens a second session on the unit: never hurry it
GIVE_UP = 5.0  # seconds without progress
MIN_SENDS = 8
LAST_ACK_WAIT = 0.01
CANCEL_CHECK = 0.05

# Threads start on demand. A pool of its own keeps a large wave from starving the database and DNS.
_pool = ThreadPoolExecutor(256, thread_name_prefix="tftp")


class ErrorPacket(Refused):
    """The unit ended the transfer with a TFTP ERROR."""

    def __init__(self, message: str, *, in_mid_file: bool) -> None:
        super().__init__(message)
        self.in_mid_file = in_mid_file


class _Cancelled(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Server:
    ip: str
    port: int
    timeout_scale: float = 1.0


async def server_of(client: XmClient) -> Server:
    ip = await resolve(client.endpoint.host, client.guards)
    return Server(ip, client.endpoint.tftp_port, client.timing.timeout_scale)


class _Wire:
    """Stands in for tftpy's socket, so that every packet passes the guard, repeats included."""

    def __init__(
        self, sock: socket.socket, server: Server, name: str, guard: Callable[[], None] | None
    ) -> None:
        self.place = f"{server.ip}:{server.port}: TFTP {name}"
        self.server = server
        self.peer: tuple[str, int] | None = None  # fixed by the unit's first sound answer
        self.cancelled = threading.Event()
        self.sent_at = 0.0
        self.lossy = False
        self._sock = sock
        self._guard = guard
        # Each call on a socket with a time-out is two system calls, and two waits for the interpreter.
        sock.setblocking(False)
        self._readable = select.poll()
        self._readable.register(sock, select.POLLIN)

    def sendto(self, packet: bytes, address: tuple[str, int]) -> None:
        if self.cancelled.is_set():
            raise _Cancelled
        if self._guard is not None:
            self._guard()
        try:
            with suppress(BlockingIOError):  # as good as lost on the way, and so repeated
                self._sock.sendto(packet, address)
        except OSError as error:
            raise Unreachable(f"{self.place}: cannot send: {error.strerror or error}") from None
        self.sent_at = time.monotonic()
        self._trace("sent", packet)

    def receive(self, opcode: int, blocks: tuple[int, ...], deadline: float) -> tuple[int, bytes] | None:
        """The unit's next packet of this kind, with its block number. Everything else is dropped."""
        while not self.cancelled.is_set():
            left = deadline - time.monotonic()
            self._readable.poll(1000 * min(max(left, 0), CANCEL_CHECK))
            try:
                packet, sender = self._sock.recvfrom(2048)
            except OSError:
                if left <= 0:
                    return None
                continue
            if self._from_unit(sender) and 4 <= len(packet) <= 4 + BLOCK_SIZE:
                self._trace("received", packet)
                kind, number = struct.unpack_from(">HH", packet)
                if kind == ERROR:
                    text = packet[4:].split(b"\0")[0].decode("ascii", "replace")[:100]
                    message = f"{self.place}: the unit answered error {number}, {text!r}"
                    raise ErrorPacket(message, in_mid_file=self.peer is not None)
                if kind == opcode and number in blocks:
                    self.peer = sender
                    return number, packet
            if left < -CANCEL_CHECK:  # a stream of strays must not hold off the time-out
                return None
        raise _Cancelled

    def close(self) -> None:
        self._sock.close()

    def _from_unit(self, sender: tuple[str, int]) -> bool:
        return sender == self.peer if self.peer else sender[0] == self.server.ip

    def _trace(self, direction: str, packet: bytes) -> None:
        # The header alone: the MQTT file holds a password.
        if wire_log.isEnabledFor(TRACE):
            wire_log.log(TRACE, "%s %s %s (%d bytes)", self.place, direction, show(packet[:4]), len(packet))


class _Session:
    """One tftpy context, with its socket and its receive cycle replaced."""

    def __init__(
        self, kind: Any, server: Server, name: str, file: io.BytesIO, guard: Callable[[], None] | None = None
    ) -> None:
        try:
            # No options: tftpy keeps a block size that the server ignored. Locking fails on a BytesIO.
            self.context = kind(server.ip, server.port, name, file, {}, None, GIVE_UP, 2**31, flock=False)
        except OSError as error:
            raise Unreachable(f"{server.ip}:{server.port}: TFTP {name}: no socket: {error}") from None
        self.wire = self.context.sock = _Wire(self.context.sock, server, name, guard)
        self.context.metrics.add_dup = lambda packet: None  # it aborts at the 20th repeat
        self._sends = 0
        self._waiting_since = 0.0
        self._round_trip = 0.0

    def advance(self, opcode: int, block: int) -> None:
        """Hand tftpy the packet that it waits for, or raise TftpTimeout to have it repeat its last one."""
        wire, context = self.wire, self.context
        if self._sends == 0:
            self._waiting_since = wire.sent_at
        self._sends += 1
        if (found := wire.receive(opcode, (block,), wire.sent_at + self._patience())) is None:
            waited = time.monotonic() - self._waiting_since
            if self._sends >= MIN_SENDS and waited >= GIVE_UP * wire.server.timeout_scale:
                raise Unreachable(
                    f"{wire.place}: no answer at block {block}. Check the line, and that UDP is let through"
                )
            raise TftpTimeout
        if self._sends == 1:
            self._round_trip = time.monotonic() - wire.sent_at
        wire.lossy |= self._sends > 1
        self._sends = 0
        packet = found[1] if opcode == DATA else found[1][:4]
        context.state = context.state.handle(context.factory.parse(packet), *(wire.peer or ()))

    def _patience(self) -> float:
        scale = self.wire.server.timeout_scale
        if self._sends == 1 and not self.wire.lossy:
            return FIRST_REPEAT * scale
        if self.wire.peer is None:
            return REQUEST_REPEAT * scale
        quick = QUICK_REPEAT * scale + 2 * self._round_trip
        return min(quick * 2.0 ** (self._sends - 1), FIRST_REPEAT * scale)

    async def on_thread(self, work: Callable[[], T]) -> T:
        job = asyncio.get_running_loop().run_in_executor(_pool, work)
        try:
            return await asyncio.shield(job)
        except asyncio.CancelledError:
            # Cancelling a task does not stop a thread. Once this returns, nothing more is sent.
            self.wire.cancelled.set()
            with suppress(Exception):
                await job
            raise

    def close(self) -> None:
        self.wire.close()
        self.context.cycle = self.context.state = None  # both refer back to the context


class Upload:
    """One file going to a unit, which may never acknowledge the last block.

    So `send` returning proves nothing, and the session stays open until the unit has confirmed the file.
    """

    def __init__(self, server: Server, name: str, data: bytes, before_write: Callable[[], None]) -> None:
        self.acknowledged = False
        self._session = _Session(TftpContextClientUpload, server, name, io.BytesIO(data), before_write)
        self._session.context.cycle = self._cycle
        self._repeated = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._session.close()

    @property
    def idle_for(self) -> float:
        """Seconds since the last DATA packet left."""
        return time.monotonic() - self._session.wire.sent_at

    async def send(self) -> None:
        await self._session.on_thread(self._send)

    async def repeat_last_block(self) -> None:
        """Send the last block again, unless it has been acknowledged."""
        await self._session.on_thread(self._repeat)

    def last_block_missed(self) -> bool:
        """Whether the unit has since asked for the last block, by repeating the ACK before it."""
        return self._listen(0) and not self.acknowledged

    def _cycle(self) -> None:
        context = self._session.context
        self._session.advance(ACK, context.next_block if self._session.wire.peer else 0)
        if context.pending_complete:
            context.state, self._state = None, context.state

    def _send(self) -> None:
        self._session.context.start()
        self._listen(LAST_ACK_WAIT)
        if self._session.wire.lossy:
            for _ in range(3):
                self._repeat()

    def _repeat(self) -> None:
        self._listen(0)
        if not self.acknowledged:
            self._repeated = True
            self._state.resendLast()
            self._listen(LAST_ACK_WAIT)

    def _listen(self, seconds: float) -> bool:
        last, asked = self._session.context.next_block, False
        deadline = time.monotonic() + seconds
        try:
            for _ in range(100):
                if self.acknowledged or not (
                    found := self._session.wire.receive(ACK, (last - 1, last), deadline)
                ):
                    break
                self.acknowledged = found[0] == last
                asked = True
        except ErrorPacket:
            # A unit that has the whole file may answer a repeat with "unknown transfer".
            if not self._repeated:
                raise
        return asked


async def read_file(server: Server, name: str, limit: int) -> bytes:
    """Fetch a file of at most `limit` bytes."""
    file = io.BytesIO()
    session = _Session(TftpContextClientDownload, server, name, file)

    def cycle() -> None:
        session.advance(DATA, session.context.next_block)
        if file.tell() > limit:
            raise TooLarge(f"{session.wire.place}: the file is larger than the limit of {limit:,} bytes")

    session.context.cycle = cycle
    try:
        await session.on_thread(session.context.start)
    finally:
        session.close()
    return file.getvalue()
