"""The TCP server for a unit's command frames."""

import asyncio
import socket
import struct
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import cast

from gateway.simulator.xm import frames
from gateway.simulator.xm.commands import Commands
from gateway.simulator.xm.controller import Controller
from gateway.simulator.xm.steps import Interrupted, Steps

# Long enough for the pieces of a split reply to arrive apart.
_SEGMENT_GAP = 0.002
# The reference gives the error frame for a monitoring request that never ends, but not how soon.
_INCOMPLETE_SECONDS = 1.0


def cut(transports: Iterable[asyncio.Transport]) -> None:
    """End connections with a reset."""
    for transport in list(transports):
        if not transport.is_closing():
            with suppress(OSError):
                sock = transport.get_extra_info("socket")
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            transport.abort()


class CommandPort:
    def __init__(self, controller: Controller, commands: Commands, steps: Steps) -> None:
        self.controller = controller
        self.commands = commands
        self.steps = steps
        self.connections: list[asyncio.Transport] = []  # oldest first
        self.accepted = 0
        self.listener: asyncio.Server | None = None

    async def start(self, host: str, port: int) -> int:
        self.listener = await asyncio.get_running_loop().create_server(lambda: _Connection(self), host, port)
        return int(self.listener.sockets[0].getsockname()[1])

    def stop(self) -> None:
        if self.listener:
            self.listener.close()
            self.listener = None
        cut(self.connections)


class _Connection(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, port: CommandPort) -> None:
        self._port = port
        self._stream = b""
        self._waiting: deque[tuple[float, bytes]] | None = None  # late segments, each after its pause
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        port = self._port
        self._transport = cast(asyncio.Transport, transport)
        if not port.controller.answering or port.listener is None:
            cut([self._transport])
            return
        port.accepted += 1
        port.connections.append(self._transport)
        if limit := port.controller.quirks.max_connections:
            cut(port.connections[:-limit])
        self._watch()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._timer:
            self._timer.cancel()
        if self._transport in self._port.connections:
            self._port.connections.remove(self._transport)

    def data_received(self, data: bytes) -> None:
        stream, padded = self._stream + data, self._port.controller.quirks.needs_padding
        while stream and not self._transport.is_closing():
            frame, stream = frames.take_frame(stream, padded=padded)
            if frame is None:
                break
            self._serve(frame)
        self._stream = stream
        self._watch()

    def _serve(self, frame: bytes) -> None:
        port = self._port
        request = frames.parse(frame)
        if request is None:
            if frame[0] == 0xFC:
                self._refuse_poll()
            return
        try:
            reply = port.steps.perform(request.step, lambda: port.commands.answer(request))
        except Interrupted as interrupted:
            if interrupted.reset:
                cut([self._transport])
            return
        if reply:
            self._send(port.steps.faults.corrupted(request.step, reply))

    def _watch(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self._stream[:1] == b"\xfc":
            self._timer = asyncio.get_running_loop().call_later(_INCOMPLETE_SECONDS, self._give_up)
        elif idle := self._port.controller.quirks.idle_seconds:
            self._timer = asyncio.get_running_loop().call_later(idle, self._transport.close)

    def _give_up(self) -> None:
        self._stream = b""
        self._refuse_poll()
        self._watch()

    def _refuse_poll(self) -> None:
        if self._port.steps.listening:
            self._send(frames.POLL_ERROR)

    def _send(self, reply: bytes) -> None:
        faults = self._port.steps.faults
        lag = faults.tcp_lag()
        if not (lag or faults.split_replies or self._waiting):
            self._write(reply)
            return
        first, *rest = faults.segments(reply)
        pieces = [(lag, first), *((_SEGMENT_GAP, piece) for piece in rest)]
        if self._waiting:
            self._waiting += pieces
        else:
            self._waiting = deque(pieces)
            asyncio.get_running_loop().call_later(lag, self._send_next, self._waiting)

    def _send_next(self, waiting: deque[tuple[float, bytes]]) -> None:
        self._write(waiting.popleft()[1])
        if waiting:
            asyncio.get_running_loop().call_later(waiting[0][0], self._send_next, waiting)

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
