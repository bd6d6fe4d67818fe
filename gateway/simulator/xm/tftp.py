"""A unit's TFTP server (RFC 1350): octet mode, no options, one transfer at a time."""

import asyncio
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass, field

from gateway.simulator.xm.download import Download
from gateway.simulator.xm.frames import SHORT_NAMES
from gateway.simulator.xm.quirks import Quirks
from gateway.simulator.xm.steps import Interrupted, Steps

READ, WRITE, DATA, ACK, ERROR = range(1, 6)
NOT_FOUND, ACCESS_VIOLATION, DISK_FULL, ILLEGAL_OPERATION, UNKNOWN_TRANSFER = range(1, 6)
BLOCK = 512

_RESEND_SECONDS = 0.25
_GIVE_UP_SECONDS = 60.0

Peer = tuple[str, int]


@dataclass
class _Transfer:
    name: str
    peer: Peer
    sock: socket.socket
    writing: bool
    room: int = 0
    data: bytearray = field(default_factory=bytearray)
    block: int = 0  # the latest one received or sent
    finished: bool = False
    timer: asyncio.TimerHandle | None = None


def _header(opcode: int, number: int) -> bytes:
    return struct.pack(">HH", opcode, number & 0xFFFF)


class TftpServer:
    """Plain sockets, not transports: a transfer's own port must exist before the request is answered."""

    def __init__(self, download: Download, steps: Steps) -> None:
        self._download = download
        self._steps = steps
        self._sock: socket.socket | None = None
        self._transfer: _Transfer | None = None

    @property
    def _quirks(self) -> Quirks:
        return self._download.quirks

    def start(self, host: str, port: int) -> int:
        self._sock = self._open(host, port)
        return int(self._sock.getsockname()[1])

    def stop(self) -> None:
        self.abandon()
        if self._sock:
            self._close(self._sock)
            self._sock = None

    def abandon(self) -> None:
        """Forget the transfer in progress."""
        transfer, self._transfer = self._transfer, None
        if transfer and transfer.timer:
            transfer.timer.cancel()
        if transfer and transfer.sock is not self._sock:
            self._close(transfer.sock)

    def _open(self, host: str, port: int) -> socket.socket:
        sock = socket.socket(type=socket.SOCK_DGRAM)
        try:
            sock.bind((host, port))
        except OSError:
            sock.close()
            raise
        sock.setblocking(False)
        asyncio.get_running_loop().add_reader(sock.fileno(), self._read, sock)
        return sock

    @staticmethod
    def _close(sock: socket.socket) -> None:
        asyncio.get_running_loop().remove_reader(sock.fileno())
        sock.close()

    def _read(self, sock: socket.socket) -> None:
        try:
            packet, peer = sock.recvfrom(2 * BLOCK)
        except OSError:
            return
        if len(packet) < 4 or not self._steps.listening or self._steps.faults.loses_packet():
            return
        opcode, number = struct.unpack_from(">HH", packet)
        transfer = self._transfer
        try:
            if opcode in (READ, WRITE) and sock is self._sock:
                self._request(sock, peer, packet[2:], writing=opcode == WRITE)
            elif not transfer or (transfer.sock, transfer.peer) != (sock, peer):
                if opcode != ERROR:
                    self._refuse(sock, peer, UNKNOWN_TRANSFER, "unknown transfer")
            elif opcode == DATA and transfer.writing and len(packet) <= 4 + BLOCK:
                self._data(transfer, number, packet[4:])
            elif opcode == ACK and not transfer.writing:
                self._acknowledged(transfer, number)
            elif opcode == ERROR:
                self.abandon()
            else:
                self._fail(transfer, ILLEGAL_OPERATION, "illegal operation")
        except Interrupted as interrupted:
            if interrupted.reset:
                self.abandon()

    def _request(self, sock: socket.socket, peer: Peer, fields: bytes, *, writing: bool) -> None:
        name, mode, *_ = [*fields.decode("latin-1").split("\0"), ""]
        if mode.lower() != "octet":
            return self._refuse(sock, peer, ILLEGAL_OPERATION, "octet mode only")
        room, content = self._download.room_for(name), self._download.readable(name)
        if writing and room is None:
            return self._refuse(sock, peer, ACCESS_VIOLATION, "not announced")
        if not writing and content is None:
            return self._refuse(sock, peer, NOT_FOUND, "file not found")

        def begin() -> _Transfer:
            # A repeated request keeps its port, or the client could be answered from two.
            old = self._transfer
            same = old and (old.name, old.peer, old.writing) == (name, peer, writing)
            if old and same and old.block == (0 if writing else 1):
                return old
            self.abandon()
            own = self._open(sock.getsockname()[0], 0) if self._quirks.tftp_answers_from_new_port else sock
            self._transfer = new = _Transfer(name, peer, own, writing, room or 0)
            if not writing:
                new.data, new.block = bytearray(content or b""), 1
            self._wait(new)
            return new

        transfer = self._steps.perform(f"open_{SHORT_NAMES[name]}", begin)
        return self._send(transfer.sock, peer, _header(ACK, 0)) if writing else self._offer(transfer)

    def _data(self, transfer: _Transfer, number: int, data: bytes) -> None:
        step = f"block_{SHORT_NAMES[transfer.name]}"

        def store() -> None:
            transfer.data += self._steps.faults.corrupted(step, data)
            transfer.block += 1
            transfer.finished = len(data) < BLOCK
            if transfer.finished:
                self._download.receive(transfer.name, bytes(transfer.data))
            self._wait(transfer)

        if number == (transfer.block + 1) & 0xFFFF and not transfer.finished:
            if len(transfer.data) + len(data) > transfer.room:
                return self._fail(transfer, DISK_FULL, "file too large")
            self._steps.perform(step, store)
        elif not self._quirks.tolerates_retransmission:
            return self._fail(transfer, ILLEGAL_OPERATION, "unexpected block")
        if self._quirks.acks_last_block or not transfer.finished:
            self._send(transfer.sock, transfer.peer, _header(ACK, transfer.block))
        return None

    def _acknowledged(self, transfer: _Transfer, number: int) -> None:
        if number != transfer.block & 0xFFFF:
            return
        if transfer.block * BLOCK > len(transfer.data):
            self.abandon()
        else:
            transfer.block += 1
            self._offer(transfer)

    def _offer(self, transfer: _Transfer, tries: int = int(_GIVE_UP_SECONDS / _RESEND_SECONDS)) -> None:
        """Send the present block of a read, and again until it is acknowledged."""
        if not tries:
            return self.abandon()
        if transfer.timer:
            transfer.timer.cancel()
        pause = _RESEND_SECONDS + self._steps.faults.delay
        transfer.timer = asyncio.get_running_loop().call_later(pause, self._offer, transfer, tries - 1)
        step = f"block_{SHORT_NAMES[transfer.name]}"
        data = bytes(transfer.data[(transfer.block - 1) * BLOCK : transfer.block * BLOCK])
        try:
            data = self._steps.perform(step, lambda: self._steps.faults.corrupted(step, data))
        except Interrupted as interrupted:
            return self.abandon() if interrupted.reset else None
        return self._send(transfer.sock, transfer.peer, _header(DATA, transfer.block) + data)

    def _wait(self, transfer: _Transfer) -> None:
        if transfer.timer:
            transfer.timer.cancel()
        transfer.timer = asyncio.get_running_loop().call_later(_GIVE_UP_SECONDS, self.abandon)

    def _fail(self, transfer: _Transfer, code: int, text: str) -> None:
        self._refuse(transfer.sock, transfer.peer, code, text)
        self.abandon()

    @staticmethod
    def _refuse(sock: socket.socket, peer: Peer, code: int, text: str) -> None:
        _send_now(sock, peer, _header(ERROR, code) + text.encode() + b"\0")

    def _send(self, sock: socket.socket, peer: Peer, packet: bytes) -> None:
        faults = self._steps.faults
        if faults.loses_packet():
            return
        if faults.delay:
            asyncio.get_running_loop().call_later(faults.delay, _send_now, sock, peer, packet)
        else:
            _send_now(sock, peer, packet)


def _send_now(sock: socket.socket, peer: Peer, packet: bytes) -> None:
    with suppress(OSError):  # the socket may have been closed while the packet was held back
        sock.sendto(packet, peer)
