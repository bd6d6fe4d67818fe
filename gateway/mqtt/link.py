"""One connection to a broker. With `paho_repairs`, all that reaches below aiomqtt's public interface."""

import asyncio
import socket
import ssl
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Iterable
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

from aiomqtt import Client, MqttError, ProtocolVersion, Will
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from gateway.mqtt.paho_repairs import (
    explain,
    keep_half_written_frames,
    read_acknowledgements,
    read_ahead,
    write_together,
)
from gateway.mqtt.terms import (
    ADVICE,
    BAD_PAYLOAD,
    LARGEST_PACKET,
    NO_RETAIN,
    TOO_LARGE,
    USUAL_PACKET,
    Refusals,
    Terms,
)
from gateway.settings.outputs import Broker, Mqtt

T = TypeVar("T")
Receipt = asyncio.Future[bool] | None

_FAREWELL_WITHIN = 2.0
_HEADER = 10  # bytes of a PUBLISH beside its topic and payload, at most
_WITH_WILL = 4  # a reason code of DISCONNECT
_MOST_IDS = 65_000


class Link(Client):
    """aiomqtt's `publish` hides the broker's verdict, and its task and timer cost more than the message."""

    def __init__(
        self,
        broker: Broker,
        settings: Mqtt,
        tls: ssl.SSLContext | None,
        client_id: str,
        will: Will,
        version: ProtocolVersion = ProtocolVersion.V311,
        terms: Terms | None = None,
        refusals: Refusals | None = None,
    ) -> None:
        self.terms, self.refusals = terms or Terms(), refusals or Refusals("MQTT")
        self.is_v5 = version is ProtocolVersion.V5
        self._will = replace(will, qos=min(will.qos, self.terms.qos), retain=will.retain and settings.retain)
        super().__init__(
            broker.host,
            broker.port,
            username=settings.username or broker.username,
            password=settings.password.get_secret_value() if settings.password else broker.password,
            identifier=client_id,
            protocol=version,
            will=self._will,
            clean_session=None if self.is_v5 else True,  # MQTT 5 starts clean by default
            keepalive=round(settings.keepalive),
            max_inflight_messages=0,  # paho's own queue is scanned at each PUBACK, so `_held` stands for it
            max_queued_incoming_messages=1000,
            tls_context=tls,
            transport="websockets" if broker.path else "tcp",
            websocket_path=broker.path,
        )
        read_acknowledgements(self._client, self._on_acknowledgement, self._on_refusal)
        if broker.path:
            keep_half_written_frames(self._client)
        else:
            write_together(self._client)
            read_ahead(self._client)
        self.sent = 0
        self.largest = 0  # of the packets sent, in bytes
        self.in_flight = 0  # not yet acknowledged or, at QoS 0, not yet written
        self.quota = _MOST_IDS  # how many unacknowledged messages the broker allows
        self.progress = asyncio.Event()  # set whenever `in_flight` falls
        self.shrunk = asyncio.Event()  # the broker found a message too large, and the next are smaller
        self.reached = False  # the socket opened, so the broker was sent CONNECT
        self.accepted = False
        self.verdict: tuple[int, str] | None = None  # why the broker refused or ended the connection
        self._retains = settings.retain
        self._limit = settings.max_packet_size or LARGEST_PACKET
        self._part = settings.max_packet_size or USUAL_PACKET
        self._unacknowledged: dict[int, tuple[str, int, Receipt]] = {}
        self._held: deque[tuple[str, bytes, bool, Receipt]] = deque()  # beyond the quota
        self._unwritten = 0  # at QoS 0
        self._abandoned = False

    def room(self, topic: str, whole: bool = False) -> int:
        """The bytes for one payload. `whole` is for what is split only if the broker leaves no choice."""
        packet = min(self._limit, self.terms.packet, LARGEST_PACKET if whole else self._part)
        return packet - len(topic.encode()) - _HEADER

    def send(
        self, topic: str, payload: bytes, qos: int = 1, retain: bool = False, receipt: Receipt = None
    ) -> int:
        """Returns the packet's id, or 0 if it has not left."""
        size = len(payload) + len(topic.encode()) + _HEADER
        if size > self._limit:  # the broker would hang up
            self.refusals.note("message", explain(TOO_LARGE), topic, size=size, limit=self._limit)
            _settle(receipt, True)
            return 0
        if size > self.largest:
            self.largest = size
        self.in_flight += 1
        if qos and self.terms.qos and len(self._unacknowledged) >= self.quota:
            self._held.append((topic, payload, retain, receipt))
            return 0
        return self._write(topic, payload, qos and self.terms.qos, retain, receipt)

    def _write(self, topic: str, payload: bytes, qos: int, retain: bool, receipt: Receipt) -> int:
        info = self._client.publish(topic, payload, qos, retain and self._retains)
        if info.rc:
            raise MqttError("the connection was lost")
        self.sent += 1
        if qos:
            self._unacknowledged[info.mid] = (topic, len(payload), receipt)
        else:
            self._unwritten += 1
            _settle(receipt, True)
        return info.mid

    async def deliver(self, messages: Iterable[tuple[str, bytes]], retain: bool = False) -> list[bool]:
        """Send in order at QoS 1, and wait for the broker. False marks a refusal worth another try."""
        receipts: list[asyncio.Future[bool]] = []
        for topic, payload in messages:
            receipts.append(asyncio.Future())
            self.send(topic, payload, 1, retain, receipts[-1])
        return await asyncio.gather(*receipts)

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
        # A broker discards the will at a plain DISCONNECT. If this fails, cutting the socket releases it.
        will = self._will
        assert isinstance(will.payload, bytes)
        with suppress(MqttError, TimeoutError):
            async with asyncio.timeout(_FAREWELL_WITHIN):
                if not self.is_v5:
                    await self.deliver([(will.topic, will.payload)], will.retain)
                while self.in_flight and not self._disconnected.done():
                    self.progress.clear()
                    await self.progress.wait()
                # Sparkplug requires this reason code, and aiomqtt can send none.
                reason = ReasonCode(PacketTypes.DISCONNECT, identifier=_WITH_WILL) if self.is_v5 else None
                if not self._client.disconnect(reason):
                    await asyncio.wait([self._disconnected])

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
        # aiomqtt does not tell when the socket opens, and sets no `socket_options` on a WebSocket.
        super()._client_connect()
        if opened := self._client.socket():
            with socket.fromfd(opened.fileno(), socket.AF_INET, socket.SOCK_STREAM) as same:
                same.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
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

    def _on_connect(self, client: Any, userdata: Any, flags: Any, code: Any, properties: Any = None) -> None:
        # aiomqtt drops the properties of CONNACK, in which a broker states its limits.
        self._limit = min(self._limit, getattr(properties, "MaximumPacketSize", LARGEST_PACKET))
        self.quota = min(self.quota, getattr(properties, "ReceiveMaximum", _MOST_IDS))
        self.terms.qos = min(self.terms.qos, getattr(properties, "MaximumQoS", 1))
        if code.is_failure:
            self._note_verdict(code.value, properties)
        elif self._will.retain and not getattr(properties, "RetainAvailable", True):
            self._note_verdict(NO_RETAIN, None)
            code = ReasonCode(PacketTypes.CONNACK, identifier=NO_RETAIN)
        self.accepted = self.verdict is None
        super()._on_connect(client, userdata, flags, code, properties)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, code: Any, properties: Any = None
    ) -> None:
        # aiomqtt does not tell the broker's own reason from one that paho made up.
        if flags.is_disconnect_packet_from_server and code.is_failure:
            self._note_verdict(code.value, properties)
        if not self._connected.done():  # aiomqtt would wait out its time-out
            self._connected.set_exception(MqttError(self._why_unanswered()))
        elif not self._connected.cancelled():
            super()._on_disconnect(client, userdata, flags, code, properties)
        self.progress.set()

    def _note_verdict(self, code: int, properties: Any) -> None:
        self.verdict = code, ". ".join(filter(None, (explain(code, properties), ADVICE.get(code))))

    def _why_unanswered(self) -> str:
        retain = "forbid retained messages (set mqtt.retain = false), or " * self._will.retain
        return (
            f"it closed the connection unanswered. It may {retain}"
            "want TLS (mqtts://), WebSockets (ws://) or a client certificate"
        )

    def _on_refusal(self, mid: int, code: int, properties: Any) -> None:
        topic, size, receipt = self._unacknowledged[mid]
        self.refusals.note("message", explain(code), topic, size=size, answer=explain(code, properties))
        if code == TOO_LARGE and self.terms.shrink_below(size):
            self.shrunk.set()
        _settle(receipt, code in (TOO_LARGE, BAD_PAYLOAD))

    def _on_acknowledgement(self, mid: int) -> None:
        self.in_flight -= 1
        self.progress.set()
        _settle(self._unacknowledged.pop(mid)[2], True)
        if self._held:
            topic, payload, retain, receipt = self._held.popleft()
            self._write(topic, payload, 1, retain, receipt)

    def _on_socket_unregister_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # All is written. To be told of each message at QoS 0 would cost more than sending it.
        super()._on_socket_unregister_write(client, userdata, sock)
        if self._unwritten:
            self.in_flight, self._unwritten = self.in_flight - self._unwritten, 0
            self.progress.set()


def _settle(receipt: Receipt, done_with: bool) -> None:
    if receipt and not receipt.done():
        receipt.set_result(done_with)
