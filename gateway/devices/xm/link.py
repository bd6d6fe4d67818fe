"""One TCP connection to port 1169, with one request outstanding."""

import asyncio
import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

from gateway.devices.protocols import DeviceError, Unreachable
from gateway.devices.xm.endpoint import Timing
from gateway.devices.xm.frames import Request, show

T = TypeVar("T")
Trace = Callable[[str, bytes], None]

TRACE = 5  # below DEBUG: a fleet makes thousands of frames a second
logging.addLevelName(TRACE, "TRACE")
wire_log = logging.getLogger("gateway.devices.xm.wire")

# How long to wait for the unit to hang up after a frame that has no reply.
HANG_UP_WAIT = 0.3
CONNECT_TIMEOUT = 3.0
MAX_KEPT_BYTES = 1024  # more than any reply


class NoConnection(Unreachable):
    """No connection was made, so nothing was sent."""


class Dropped(Unreachable):
    """The unit closed or reset the connection."""


class Link(asyncio.Protocol):
    """Any failure closes it: frames are not numbered, so a late reply would answer the next request."""

    def __init__(self, place: str, timing: Timing) -> None:
        self.open = False
        self._place = place
        self._timing = timing
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport
        self._request: Request[Any]
        self._reply: asyncio.Future[Any] | None = None
        self.received = b""  # since the latest request

    async def connect(self, ip: str, port: int) -> None:
        try:
            async with asyncio.timeout(self._timing.tcp_wait(CONNECT_TIMEOUT)):
                await self._loop.create_connection(lambda: self, ip, port)
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno else "no answer"
            raise NoConnection(
                f"{self._place}: cannot connect: {cause}. Check the unit's power, cable and address"
            ) from None

    async def exchange(self, request: Request[T], trace: Trace | None) -> T:
        self._request, self.received = request, b""
        if not self.open:
            raise self._error(Dropped, "the unit closed the connection")
        reply = self._reply = self._loop.create_future()
        wait = request.timeout if request.parse else HANG_UP_WAIT
        timer = self._loop.call_later(self._timing.tcp_wait(wait), self._time_out, reply)
        try:
            self._transport.write(request.frame)
            if request.parse is None:
                # The unit's own close then shows that it has taken the frame.
                self._transport.write_eof()
            return cast(T, await reply)
        except OSError:
            self.close()
            raise self._error(Dropped, "the unit closed the connection") from None
        except BaseException:
            self.close()
            raise
        finally:
            timer.cancel()
            self._reply = None
            del reply  # its error refers to this frame, and the two would wait for a garbage collection
            if trace is not None or wire_log.isEnabledFor(TRACE):
                self._trace(trace)

    def close(self) -> None:
        if self.open:
            self.open = False
            self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.open = True

    def data_received(self, data: bytes) -> None:
        if len(self.received) < MAX_KEPT_BYTES:
            self.received += data[:MAX_KEPT_BYTES]
        reply = self._reply
        if reply is None or reply.done() or (parse := self._request.parse) is None:
            return
        try:
            if (value := parse(self.received)) is not None:
                reply.set_result(value)
        except DeviceError as error:
            reply.set_exception(self._error(type(error), str(error)))

    def connection_lost(self, exc: Exception | None) -> None:
        self.open = False
        if self._reply is not None:
            self._end(
                self._reply, Dropped, "the connection closed before the reply; the unit may be restarting"
            )

    def _time_out(self, reply: asyncio.Future[Any]) -> None:
        what = f"only part of a reply ({show(self.received[:24])})" if self.received else "no reply"
        self._end(reply, Unreachable, f"{what} within {self._timing.tcp_wait(self._request.timeout):g} s")

    def _end(self, reply: asyncio.Future[Any], kind: type[DeviceError], cause: str) -> None:
        if reply.done():
            return
        if self._request.parse is None:
            reply.set_result(None)
        else:
            reply.set_exception(self._error(kind, cause))

    def _error(self, kind: type[DeviceError], cause: str) -> DeviceError:
        return kind(f"{self._place}: {self._request.name}: {cause}")

    def _trace(self, trace: Trace | None) -> None:
        for direction, data in (("sent", self._request.frame), ("received", self.received)):
            if data:
                wire_log.log(TRACE, "%s %s %s", self._place, direction, show(data))
                if trace is not None:
                    trace(direction, data)
