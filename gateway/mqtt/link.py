"""One connection to a broker. All that reaches below aiomqtt's public interface is here."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from aiomqtt import Client, MqttError, Will

from gateway.settings.outputs import Broker, Mqtt

T = TypeVar("T")

_FAREWELL_WITHIN = 2.0


class Link(Client):
    """Publishes without a task and a timer for each message, which cost more than the message does."""

    def __init__(
        self, broker: Broker, settings: Mqtt, tls: ssl.SSLContext | None, client_id: str, will: Will
    ) -> None:
        super().__init__(
            broker.host,
            broker.port,
            username=settings.username or broker.username,
            password=settings.password.get_secret_value() if settings.password else broker.password,
            identifier=client_id,
            will=will,
            clean_session=True,
            keepalive=round(settings.keepalive),
            max_inflight_messages=0,  # callers watch `in_flight`; paho's own queue is scanned at each PUBACK
            max_queued_incoming_messages=1000,
            tls_context=tls,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self.sent = 0
        self.in_flight = 0  # not yet acknowledged or, at QoS 0, not yet written
        self.progress = asyncio.Event()  # set whenever that number falls
        self.reached = False  # the socket opened, so the broker was sent CONNECT
        self._will = will
        self._awaited: dict[int, asyncio.Future[None]] = {}
        self._abandoned = False

    def send(self, topic: str, payload: bytes, qos: int = 1, retain: bool = False) -> int:
        info = self._client.publish(topic, payload, qos, retain)
        if info.rc:
            raise MqttError("the connection was lost")
        self.sent += 1
        self.in_flight += 1
        return info.mid

    async def deliver(self, messages: Iterable[tuple[str, bytes]], retain: bool = False) -> None:
        """Send in order at QoS 1, and return once the broker has taken them all."""
        receipts = []
        for topic, payload in messages:
            receipts.append(self._loop.create_future())
            self._awaited[self.send(topic, payload, 1, retain)] = receipts[-1]
        await asyncio.gather(*receipts)

    @asynccontextmanager
    async def open(self) -> AsyncIterator[None]:
        """However it is left, the will is published, and no socket or task stays behind."""
        try:
            await self.__aenter__()
            try:
                yield
            finally:
                await self._take_leave()
        finally:
            self._abandoned = True
            if self.reached:
                self._cut()

    async def _take_leave(self) -> None:
        # A broker discards the will at DISCONNECT. If this fails, cutting the socket releases it.
        will = self._will
        assert isinstance(will.payload, bytes)
        with suppress(MqttError, TimeoutError):
            async with asyncio.timeout(_FAREWELL_WITHIN):
                await self.deliver([(will.topic, will.payload)], will.retain)
                await self.__aexit__(None, None, None)

    def _cut(self) -> None:
        # aiomqtt leaves the socket open when CONNACK fails to come, or when it is cancelled.
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # or asyncio logs that nobody looked

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:
        # Before Python 3.12, asyncio.wait_for swallows a cancellation that comes with the answer.
        try:
            async with asyncio.timeout(self.timeout):
                return await fut
        except TimeoutError:
            raise MqttError(f"it did not answer within {self.timeout:g} s") from None

    def _client_connect(self) -> None:
        super()._client_connect()
        self._loop.call_soon_threadsafe(self._socket_opened)

    def _socket_opened(self) -> None:
        self.reached = True
        if self._abandoned:  # the thread that connects cannot be cancelled
            self._cut()

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        if self.reached:  # aiomqtt would do this a turn later, when the socket may be closed
            self._loop.add_writer(sock.fileno(), client.loop_write)
        else:
            super()._on_socket_register_write(client, userdata, sock)

    def _on_disconnect(self, *arguments: Any) -> None:
        if not self._connected.done():  # aiomqtt would wait out its time-out
            hint = "it closed the connection unanswered. It may want TLS (mqtts://) or a client certificate"
            self._connected.set_exception(MqttError(hint))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments)

    def _on_publish(self, _client: Any, _userdata: Any, mid: int, *_: Any) -> None:
        self.in_flight -= 1
        self.progress.set()
        if (receipt := self._awaited.pop(mid, None)) and not receipt.done():
            receipt.set_result(None)
