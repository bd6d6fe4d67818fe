"""TFTP to and from a unit. The only module that knows tftpy.

tftpy builds the packets and keeps the block count. Waiting and receiving are ours, because tftpy blocks,
obeys packets from strangers, gives up on one malformed datagram, and drops the text of an ERROR.
"""

import asyncio
import io
import logging
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from tftpy.TftpContexts import TftpContextClientDownload, TftpContextClientUpload

from gateway.devices.addressing import resolve
from gateway.devices.protocols import Refused, Unreachable
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.endpoint import TFTP_REPEAT_AFTER
from gateway.devices.xm.frames import BLOCK_SIZE, show
from gateway.devices.xm.link import TRACE, wire_log
from gateway.errors import TooLarge
from gateway.tasks import wait_for

logging.getLogger("tftpy").setLevel(logging.CRITICAL)

DATA, ACK, ERROR = 3, 4, 5

# The vendor's tool waits this long and never repeats a packet, so firmware may never have seen one twice.
FIRST_REPEAT = TFTP_REPEAT_AFTER
REQUEST_REPEAT = 0.5  # at least: a repeated request opens a second session on the unit
QUICK_REPEAT = 0.04  # a block that the unit repeats sooner than this has crossed our ACK on the way
GIVE_UP = 5.0  # seconds without progress, however soon packets are repeated
MIN_SENDS = 6
MIN_READ_REQUESTS = 3  # reads are also made to find out whether TFTP gets through at all
LAST_ACK_WAIT = 0.01
MOST_UNREAD = 100  # packets


class ErrorPacket(Refused):
    """The unit ended the transfer with a TFTP ERROR."""

    def __init__(self, message: str, *, in_mid_file: bool) -> None:
        super().__init__(message)
        self.in_mid_file = in_mid_file


@dataclass(frozen=True, slots=True)
class Server:
    ip: str
    port: int
    timeout_scale: float = 1.0
    repeat_after: float = FIRST_REPEAT


async def server_of(client: XmClient) -> Server:
    ip = await resolve(client.endpoint.host, client.guards)
    timing = client.timing
    return Server(ip, client.endpoint.tftp_port, timing.timeout_scale, timing.tftp_repeat_after)


class _Wire:
    """Stands in for tftpy's socket, so that every packet passes the guard, repeats included."""

    def __init__(
        self, sock: socket.socket, server: Server, name: str, guard: Callable[[], None] | None
    ) -> None:
        self.place = f"{server.ip}:{server.port}: TFTP {name}"
        self.server = server
        self.peer: tuple[str, int] | None = None  # fixed by the unit's first sound answer
        self.sent_at = 0.0
        self._sock = sock
        self._guard = guard
        self._unread: deque[tuple[bytes, tuple[str, int]]] = deque(maxlen=MOST_UNREAD)
        self._arrived = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        sock.setblocking(False)
        self._loop.add_reader(sock.fileno(), self._collect)

    @property
    def repeat_at(self) -> float:
        """When the last packet counts as lost."""
        wait = max(self.server.repeat_after, 0 if self.peer else REQUEST_REPEAT)
        return self.sent_at + wait * self.server.timeout_scale

    def sendto(self, packet: bytes, address: tuple[str, int]) -> None:
        if self._guard is not None:
            self._guard()
        try:
            with suppress(BlockingIOError):  # as good as lost on the way, and so repeated
                self._sock.sendto(packet, address)
        except OSError as error:
            raise Unreachable(f"{self.place}: cannot send: {error.strerror or error}") from None
        self.sent_at = time.monotonic()
        self._trace("sent", packet)

    async def receive(
        self, opcode: int, blocks: tuple[int, ...], deadline: float
    ) -> tuple[int, bytes] | None:
        """The unit's next packet of this kind, with its block number. Everything else is dropped."""
        while not (found := self._take(opcode, blocks)):
            if (left := deadline - time.monotonic()) <= 0:
                self._collect()  # a busy loop may not have seen an answer that came in time
                return self._take(opcode, blocks)
            await wait_for(self._arrived, left)
        return found

    def close(self) -> None:
        self._loop.remove_reader(self._sock.fileno())
        self._sock.close()

    def _collect(self) -> None:
        with suppress(OSError):
            packet, sender = self._sock.recvfrom(2048)
            if self._from_unit(sender) and 4 <= len(packet) <= 4 + BLOCK_SIZE:
                self._unread.append((packet, sender))
                self._arrived.set()

    def _take(self, opcode: int, blocks: tuple[int, ...]) -> tuple[int, bytes] | None:
        while self._unread:
            packet, sender = self._unread.popleft()
            if not self._from_unit(sender):  # it came before the unit's port was known
                continue
            self._trace("received", packet)
            kind, number = struct.unpack_from(">HH", packet)
            if kind == ERROR:
                text = packet[4:].split(b"\0")[0].decode("ascii", "replace")[:100]
                message = f"{self.place}: the unit answered error {number}, {text!r}"
                raise ErrorPacket(message, in_mid_file=self.peer is not None)
            if kind == opcode and number in blocks:
                self.peer = sender
                return number, packet
        return None

    def _from_unit(self, sender: tuple[str, int]) -> bool:
        return sender == self.peer if self.peer else sender[0] == self.server.ip

    def _trace(self, direction: str, packet: bytes) -> None:
        # The header alone: the MQTT file holds a password.
        if wire_log.isEnabledFor(TRACE):
            wire_log.log(TRACE, "%s %s %s (%d bytes)", self.place, direction, show(packet[:4]), len(packet))


class _Session:
    """One tftpy context, with its socket replaced and its states stepped by us."""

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
        self.state: Any = None  # tftpy's; None once it takes the file to be through

    def request(self) -> None:
        """Have tftpy send its request. It would then loop for as long as its context has a state."""

        def take_over() -> None:
            self.state, self.context.state = self.context.state, None

        self.context.cycle = take_over
        self.context.start()

    async def advance(self, opcode: int, block: int) -> None:
        """Hand tftpy the packet that it waits for, and have it repeat its last one until that comes."""
        wire, sends, since = self.wire, 1, self.wire.sent_at
        enough = MIN_READ_REQUESTS if opcode == DATA and wire.peer is None else MIN_SENDS
        # A unit that repeats the block before has missed our ACK, and is asking for it.
        wanted = (block, block - 1) if opcode == DATA and wire.peer else (block,)
        while not (found := await wire.receive(opcode, wanted, wire.repeat_at)) or found[0] != block:
            if found and time.monotonic() - wire.sent_at < QUICK_REPEAT:
                continue
            if sends >= enough and time.monotonic() - since >= GIVE_UP * wire.server.timeout_scale:
                raise Unreachable(
                    f"{wire.place}: no answer at block {block}. Check the line, and that UDP is let through"
                )
            self.state.resendLast()
            sends += 1
        packet = found[1] if opcode == DATA else found[1][:4]
        self.state = self.state.handle(self.context.factory.parse(packet), *(wire.peer or ()))

    def close(self) -> None:
        self.wire.close()
        self.context.cycle = None  # it refers back to the session


class Upload:
    """One file going to a unit, which may never acknowledge the last block.

    So `send` returning proves nothing, and the session stays open until the unit has confirmed the file.
    """

    def __init__(self, server: Server, name: str, data: bytes, before_write: Callable[[], None]) -> None:
        self.acknowledged = False
        self._session = _Session(TftpContextClientUpload, server, name, io.BytesIO(data), before_write)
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
        session = self._session
        session.request()
        await session.advance(ACK, 0)
        while not session.context.pending_complete:
            await session.advance(ACK, session.context.next_block)
        await self._listen(LAST_ACK_WAIT)

    async def wait_for_last_ack(self) -> None:
        """Until it comes, or the last block may be repeated."""
        wire = self._session.wire
        await self._listen(0)
        while not self.acknowledged and (left := wire.repeat_at - time.monotonic()) > 0:
            await self._listen(left)

    async def repeat_last_block(self) -> None:
        """Send the last block again, unless it is acknowledged in the time that any packet is given."""
        await self.wait_for_last_ack()
        if not self.acknowledged:
            self._repeated = True
            self._session.state.resendLast()
            await self._listen(LAST_ACK_WAIT)

    async def last_block_missed(self) -> bool:
        """Whether the unit has since asked for the last block, by repeating the ACK before it."""
        return await self._listen(0) and not self.acknowledged

    async def _listen(self, seconds: float) -> bool:
        wire, last, asked = self._session.wire, self._session.context.next_block, False
        deadline = time.monotonic() + seconds
        try:
            for _ in range(2 * MOST_UNREAD):
                if self.acknowledged or not (found := await wire.receive(ACK, (last - 1, last), deadline)):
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
    try:
        session.request()
        while session.state:
            await session.advance(DATA, session.context.next_block)
            if file.tell() > limit:
                raise TooLarge(f"{session.wire.place}: the file is larger than the limit of {limit:,} bytes")
    finally:
        session.close()
    return file.getvalue()
