"""Staying connected to a broker, with one log line for each outage."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from itertools import cycle
from typing import Any

import structlog
from aiomqtt import MqttError, Will

from gateway.backoff import Backoff
from gateway.fleet.needs import Basics
from gateway.mqtt.link import Link
from gateway.settings.outputs import Broker

log = structlog.get_logger()

_FIRST_DELAY = 0.5
# A shorter connection does not reset the backoff: two clients with one id throw each other out.
_STEADY_AFTER = 30.0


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
        self._reported = False  # the present outage

    def figures(self) -> dict[str, float]:
        return {
            "connected": int(self._link is not None),
            "connections_total": self._connections,
            "messages_total": self._sent_before + (self._link.sent if self._link else 0),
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
        self._reported = False
        for broker in cycle(brokers):
            started, connections = clock.monotonic(), self._connections
            try:
                if self._fleet.lease.held:  # or we would throw out the gateway that took over
                    await self._connect(broker, client_id, will(), session)
            except (MqttError, OSError, ValueError) as error:
                self._report(broker, str(error), lost=connections != self._connections)
            except Exception:
                log.exception(f"{self._protocol} failed, and starts again")
            if connections != self._connections and clock.monotonic() - started > _STEADY_AFTER:
                backoff.reset()
            await clock.sleep(backoff.next_delay())

    async def _connect(
        self, broker: Broker, client_id: str, will: Will, session: Callable[[Link], Awaitable[None]]
    ) -> None:
        settings = self._fleet.settings.mqtt
        tls = await asyncio.to_thread(settings.tls_context) if broker.tls else None
        link = Link(broker, settings, tls, client_id, will)  # one that was used would not wait for CONNACK
        try:
            async with link.open():
                log.info(f"connected to the {self._protocol} broker", broker=str(broker))
                self._link, self._reported = link, False
                self._connections += 1
                await session(link)
        finally:
            self._link = None
            self._sent_before += link.sent
            self.attempts += link.reached

    def _report(self, broker: Broker, cause: str, lost: bool) -> None:
        if not self._reported:
            self._reported = True
            text = f"no connection to the {self._protocol} broker; trying again until it answers"
            log.warning(text, broker=str(broker), cause="the connection was lost" if lost else cause)
