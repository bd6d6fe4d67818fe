"""One Modbus TCP socket. The only module of the polling code that knows pymodbus.

It builds on pymodbus's transaction layer rather than on its client, which resends writes, hides why a
connection failed, and waits out the time-out on a socket that has closed. Nothing here retries or
reconnects, and any failure drops the socket, so that a late reply can never answer a later request.
"""

import asyncio
import logging
import os
from collections.abc import Callable

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.transaction import TransactionManager
from pymodbus.transport import CommParams, CommType

from gateway.devices.protocols import BadReply, DeviceError, Unreachable

# It logs every failed request; our callers log an outage once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class ConnectionLost(Unreachable):
    """The peer closed or reset the socket."""


class NoReply(Unreachable):
    """The request went out, and the device did not answer."""


class _RawPdu(ModbusPDU):
    """A PDU kept as bytes: decoding straight from them is far cheaper than through lists of registers."""

    def __init__(self, pdu: bytes, dev_id: int = 0, transaction_id: int = 0) -> None:
        self.pdu = pdu
        self.function_code = pdu[0]
        self.dev_id = dev_id
        self.transaction_id = transaction_id

    def x_encode(self) -> bytes:
        return self.pdu[1:]

    def x_decode(self, data: bytes) -> None:
        self.pdu = self.pdu[:1] + data

    @classmethod
    def x_calculateRtuFrameSize(cls, data: bytes) -> int:
        return 0  # never framed as RTU


class _RawDecoder(DecodePDU):
    def decode(self, frame: bytes) -> ModbusPDU:
        return _RawPdu(frame)


_FRAMER = FramerSocket(_RawDecoder(is_server=False))


class Wire(TransactionManager):
    """Carries one request at a time. Once `transport` is None it is dead for good."""

    def __init__(self, ip: str, port: int) -> None:
        where = CommParams(comm_type=CommType.TCP, host=ip, port=port, reconnect_delay=0)
        super().__init__(where, _FRAMER, 0, False, None, None, None)
        self.ip = ip
        self._peer = f"{ip}:{port}"
        self._foreign_size: Callable[[bytes], int] | None = None
        self.response_future.cancel()

    async def open(self, timeout: float) -> None:
        try:
            async with asyncio.timeout(timeout):
                await self.call_create()
        except TimeoutError:
            raise Unreachable(f"{self._peer}: no connection within {timeout:g} s") from None
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise Unreachable(f"{self._peer}: cannot connect: {cause.lower()}") from None

    async def request(self, device_id: int, pdu: bytes, timeout: float) -> bytes:
        """The reply's PDU, which may be an exception reply."""
        timer = self._expect(timeout)
        try:
            self.pdu_send(_RawPdu(pdu, device_id, self.getNextTID()))
            reply: _RawPdu = await self.response_future
        except BaseException:
            self.close()
            raise
        finally:
            timer.cancel()
        return reply.pdu

    async def request_foreign(self, frame: bytes, size: Callable[[bytes], int], timeout: float) -> bytes:
        """Exchange frames of a vendor's protocol on the same socket. `size` reads a reply's full length."""
        timer = self._expect(timeout)
        self._foreign_size = size
        try:
            self.send(frame)
            reply: bytes = await self.response_future
        except BaseException:
            self.close()
            raise
        finally:
            self._foreign_size = None
            timer.cancel()
        return reply

    def drop(self) -> None:
        self.close()
        self._fail(Unreachable(f"{self._peer}: the gateway closed the connection"))

    def _expect(self, timeout: float) -> asyncio.TimerHandle:
        if not self.transport:
            raise ConnectionLost(f"{self._peer}: the device closed the connection")
        self.recv_buffer = b""
        self.response_future = self.loop.create_future()
        return self.loop.call_later(timeout, self._time_out, timeout)

    def _time_out(self, timeout: float) -> None:
        self._fail(NoReply(f"{self._peer}: no reply within {timeout:g} s"))

    def _fail(self, error: DeviceError) -> None:
        if not self.response_future.done():
            self.response_future.set_exception(error)

    def callback_disconnected(self, exc: Exception | None) -> None:
        self._fail(ConnectionLost(f"{self._peer}: the device closed the connection"))

    def callback_data(self, data: bytes, addr: tuple[object, ...] | None = None) -> int:
        if self.response_future.done():
            return len(data)
        if self._foreign_size:
            if len(data) < self._foreign_size(data):
                return 0
            self.response_future.set_result(data)
            return len(data)
        if len(data) >= 6 and (data[2] or data[3] or data[4] or data[5] < 2):
            self._fail(BadReply(f"{self._peer}: the reply is not Modbus TCP. Check the port"))
            return len(data)
        used = super().callback_data(data, addr)
        if used and not self.response_future.done() and data[0] << 8 | data[1] == self.request_transaction_id:
            self._fail(
                BadReply(
                    f"{self._peer}: asked id {self.request_dev_id} for function {self.request_function_code},"
                    f" but id {data[6]} answered function {data[7] & 0x7F}"
                )
            )
        return used
