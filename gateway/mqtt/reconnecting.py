"""Staying connected to a broker, with one log line for each outage."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from itertools import cycle
from typing import Any

import structlog
from aiomqtt import MqttError, ProtocolVersion, Will

from gateway.backoff import Backoff
from gateway.fleet.needs import Basics
from gateway.mqtt.link import Link
from gateway.mqtt.terms import NO_QOS, OLD_PROTOCOL, SHUTTING_DOWN, TOO_LARGE, Refusals, Terms
from gateway.settings.outputs import Broker

log = structlog.get_logger()

_FIRST_DELAY = 0.5
# A shorter connection does not reset the backoff: two clients with one id throw each other out.
_STEADY_AFTER = 30.0
_SUSPECT_FROM = 4096  # bytes; hardly any broker refuses a smaller packet
_VERSIONS = {
    "auto": (ProtocolVersion.V5, ProtocolVersion.V311),
    "5": (ProtocolVersion.V5,),
    "3.1.1": (ProtocolVersion.V311,),
}


async def until_one_ends(*work: Coroutine[Any, Any, object]) -> None:
    """Run these side by side. The first to end stops the others, and its error is raised as it is."""
    tasks = [asyncio.create_task(one) for one in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


class Reconnecting:
    def __init__(self, fleet: Basics, protocol: str) -> None:
        self.attempts = 0  # those that came as far as CONNECT
        self._fleet, self._protocol = fleet, protocol
        self._link: Link | None = None
        self._connections = self._sent_before = 0
        self._refusals = Refusals(protocol)
        self._reported: set[int | None] = set()  # of the present outage: the broker's reason codes
        self._short_lived = 0  # connections in a row that were lost with no reason given

    def figures(self) -> dict[str, float]:
        return {
            "connected": int(self._link is not None),
            "connections_total": self._connections,
            "messages_total": self._sent_before + (self._link.sent if self._link else 0),
            "refused_total": self._refusals.count,
        }

    async def run(
        self,
        brokers: Sequence[Broker],
        client_id: str,
        will: Callable[[], Will],
        session: Callable[[Link], Awaitable[None]],
    ) -> None:
        """Run a session on each broker in turn, for ever."""
        clock, backoff = self._fleet.clock, Backoff(_FIRST_DELAY, self._fleet.settings.mqtt.backoff_cap)
        terms = {broker: Terms() for broker in brokers}
        self._reported.clear()
        for broker in cycle(brokers):
            started, connections = clock.monotonic(), self._connections
            try:
                if self._fleet.lease.held:  # or we would throw out the gateway that took over
                    await self._connect(broker, terms[broker], client_id, will, session)
            except (OSError, ValueError) as error:
                self._report(broker, str(error))
            except Exception:
                log.exception(f"{self._protocol} failed, and starts again")
            if connections != self._connections and clock.monotonic() - started > _STEADY_AFTER:
                backoff.reset()
                terms[broker], self._short_lived = Terms(), 0  # it may come back with other limits
            await clock.sleep(backoff.next_delay())

    async def _connect(
        self,
        broker: Broker,
        terms: Terms,
        client_id: str,
        will: Callable[[], Will],
        session: Callable[[Link], Awaitable[None]],
    ) -> None:
        """With the newest version of MQTT that the broker has."""
        settings = self._fleet.settings.mqtt
        tls = await asyncio.to_thread(settings.tls_context) if broker.tls else None
        for version in _VERSIONS[settings.protocol]:
            started = self._fleet.clock.monotonic()
            # A link that was used would not wait for CONNACK.
            link = Link(broker, settings, tls, client_id, will(), version, terms, self._refusals)
            try:
                return await self._use(link, broker, session)
            except MqttError as error:
                cause = "the connection was lost" if link.accepted else str(error)
            # Brokers without MQTT 5 say so, hang up, stay silent, or answer what cannot be read.
            if link.accepted or not link.reached or (link.verdict and link.verdict[0] != OLD_PROTOCOL):
                break
        if self._fleet.clock.monotonic() - started > _STEADY_AFTER:
            self._short_lived = 0
        return self._learn_from(link, broker, cause)

    async def _use(self, link: Link, broker: Broker, session: Callable[[Link], Awaitable[None]]) -> None:
        try:
            async with link.open():
                version = "5" if link.is_v5 else "3.1.1"
                log.info(f"connected to the {self._protocol} broker", broker=str(broker), mqtt=version)
                if not link.terms.qos:
                    log.warning(f"the {self._protocol} broker takes only QoS 0, and so confirms no message")
                self._link = link
                self._reported.clear()
                self._connections += 1
                await session(link)
        finally:
            self._link = None
            self._sent_before += link.sent
            self.attempts += link.reached

    def _learn_from(self, link: Link, broker: Broker, cause: str) -> None:
        code, cause = link.verdict or (None, cause)
        if code and code != SHUTTING_DOWN:
            self._refusals.count += 1
        if code == NO_QOS:
            link.terms.qos = 0
        elif code == TOO_LARGE:
            link.terms.shrink_below(link.largest)
        elif link.accepted and not code and link.largest > _SUSPECT_FROM:
            # MQTT 3.1.1 can refuse a packet only by hanging up.
            self._short_lived += 1
            if self._short_lived > 1 and not link.is_v5 and link.terms.shrink_below(link.largest):
                self._refusals.count += 1
                cause += (
                    f" again, perhaps for a packet of {link.largest} bytes. Messages are split smaller "
                    "from now on. Set mqtt.max_packet_size to the broker's limit"
                )
        self._report(broker, cause, code)

    def _report(self, broker: Broker, cause: str, code: int | None = None) -> None:
        if not self._reported or (code and code not in self._reported):
            self._reported.add(code)
            text = f"no connection to the {self._protocol} broker; trying again until it answers"
            log.warning(text, broker=str(broker), cause=cause)
