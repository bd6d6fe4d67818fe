"""One Modbus TCP connection for a download. The only module of this driver that knows pymodbus.

It is imported only where it is used, once the transport has preloaded it.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any, Self

from gateway.devices.protocols import BadReply, Refused, Unreachable
from gateway.devices.xm.endpoint import Timing
from gateway.devices.xm.staging import Records

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

REPLY_TIMEOUT = 3.0
COMMAND_TIMEOUT = 10.0


class ExceptionReply(Refused):
    """The unit answered with a Modbus exception."""


class ModbusLink:
    def __init__(self, ip: str, port: int, timing: Timing, before_write: Callable[[], None]) -> None:
        from pymodbus.client import AsyncModbusTcpClient

        self.place = f"{ip}:{port}"
        self._timing = timing
        self._before_write = before_write
        # By default pymodbus repeats an unanswered write, even across a reconnect. Our time-outs end first.
        self._client = AsyncModbusTcpClient(
            ip,
            port=port,
            retries=0,
            reconnect_delay=0,
            timeout=2 * timing.tcp_wait(COMMAND_TIMEOUT),
            trace_connect=self._connection_changed,
        )

    async def __aenter__(self) -> Self:
        try:
            if not await self._call("connect", self._client.connect, REPLY_TIMEOUT):
                raise Unreachable(
                    f"{self.place}: cannot connect. If the unit has no Modbus download, use tftp"
                )
        except BaseException:
            self._client.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._client.close()

    async def read_registers(self, name: str, address: int, count: int) -> list[int]:
        reply = await self._request(name, lambda: self._client.read_holding_registers(address, count=count))
        if len(reply.registers) != count:  # pymodbus lets a short reply pass
            raise BadReply(f"{self.place}: {name}: {len(reply.registers)} registers came for {count} asked")
        return list(reply.registers)

    async def write_registers(self, name: str, address: int, values: list[int]) -> None:
        self._before_write()
        reply = await self._request(
            name, lambda: self._client.write_registers(address, values), COMMAND_TIMEOUT
        )
        if (reply.address, reply.count) != (address, len(values)):
            raise BadReply(f"{self.place}: {name}: the reply names other registers")

    async def write_records(self, name: str, records: Records) -> None:
        from pymodbus.pdu.file_message import FileRecord

        self._before_write()
        record = FileRecord(records.file_number, records.record_number, records.data)
        await self._request(name, lambda: self._client.write_file_record([record]))

    async def read_records(self, name: str, like: Records) -> bytes:
        from pymodbus.pdu.file_message import FileRecord

        # pymodbus takes this length in bytes, not in records.
        record = FileRecord(like.file_number, like.record_number, record_length=len(like.data))
        reply = await self._request(name, lambda: self._client.read_file_record([record]))
        return b"".join(record.record_data for record in reply.records)

    async def _request(
        self, name: str, send: Callable[[], Awaitable[Any]], timeout: float = REPLY_TIMEOUT
    ) -> Any:
        reply = await self._call(name, send, timeout)
        if reply.isError():
            raise ExceptionReply(
                f"{self.place}: {name}: the unit answered Modbus exception {reply.exception_code}"
            )
        return reply

    async def _call(self, name: str, start: Callable[[], Awaitable[Any]], timeout: float) -> Any:
        from pymodbus.exceptions import ModbusException

        task = asyncio.current_task()
        cancels = task.cancelling() if task else 0
        timeout = self._timing.tcp_wait(timeout)
        try:
            async with asyncio.timeout(timeout):
                return await start()
        except TimeoutError:
            raise Unreachable(f"{self.place}: {name}: no reply within {timeout:g} s") from None
        except (ModbusException, OSError):
            raise Unreachable(f"{self.place}: {name}: the connection broke before a sound reply") from None
        finally:
            # pymodbus waits with wait_for, which on Python 3.11 swallows a cancel that meets a reply.
            if task and task.cancelling() > cancels:
                raise asyncio.CancelledError

    def _connection_changed(self, connected: bool) -> None:
        # Left alone, pymodbus waits out its time-out on a connection that has closed.
        waiting = self._client.ctx.response_future
        if not connected and not waiting.done():
            waiting.set_exception(ConnectionResetError())
            waiting.exception()  # no request may be waiting for it
