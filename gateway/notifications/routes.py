"""Messages to people. Each receiver follows the events by itself, so a broken one delays no other."""

import asyncio
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import structlog
from pydantic import SecretStr

from gateway.backoff import Backoff
from gateway.devices.protocols import Severity
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.monitoring.alarm_log import ESCALATED
from gateway.monitoring.silences import Silences
from gateway.notifications.filtering import Sieve
from gateway.notifications.following import LONGEST_PAUSE, Follower
from gateway.notifications.messages import Message, compose
from gateway.settings.notifications import Route
from gateway.store.tables.events import EventRow

log = structlog.get_logger()

_FAILED = "notification.failed"
_LONGEST_BURST = 6  # times `group_wait`, so that a steady trickle is sent too
_MOST_EVENTS = 10_000  # in one message
_TRIES_BEFORE_TELLING = 3


@dataclass(frozen=True, slots=True)
class Receiver:
    route: Route
    url: SecretStr
    number: int
    escalation: bool  # it hears of nothing else

    @property
    def label(self) -> str:
        scheme = self.url.get_secret_value().strip().partition("://")[0]
        return f"{'escalation ' * self.escalation}{self.number} ({scheme})"

    async def send(self, message: Message) -> str:
        """Returns why it failed, or nothing."""

        def work() -> str:
            from gateway.apprise_services import send

            return send(self.url.get_secret_value(), message.title, message.body, message.severity)

        # On a thread of its own: a silent mail server must not use up those that other work shares.
        thread = ThreadPoolExecutor(1, "notify")
        try:
            return await asyncio.wrap_future(thread.submit(work))
        finally:
            thread.shutdown(wait=False)


def receivers_of(routes: Sequence[Route]) -> dict[str, Receiver]:
    """Named by their place, so that one whose URL is corrected keeps what it has still to send."""
    return {
        f"{route.name}#{'escalation-' * escalation}{number}": Receiver(route, url, number, escalation)
        for route in routes
        for escalation, urls in ((False, route.urls), (True, route.escalate_to))
        for number, url in enumerate(urls, 1)
    }


class RouteSender(Follower):
    def __init__(
        self, fleet: HasUnits, silences: Silences, receiver: Receiver, cursor: str, position: int
    ) -> None:
        super().__init__(fleet, cursor, position)
        self._receiver, self._route = receiver, receiver.route
        self._sieve = Sieve(fleet, receiver.route, silences)

    async def _catch_up(self) -> None:
        clock, wait = self._fleet.clock, self._route.group_wait
        while True:
            burst: list[EventRow] = []
            position = await self._gather(burst, self._position)
            if not burst:
                self._advance(position, sent=False)
                return
            for _ in range(_LONGEST_BURST):
                await clock.sleep(wait)
                before, position = len(burst), await self._gather(burst, position)
                if len(burst) == before:
                    break
            self._advance(await self._deliver(burst, position), sent=True)

    async def _gather(self, burst: list[EventRow], position: int) -> int:
        while len(burst) < _MOST_EVENTS and (events := await self._fleet.events.after(position)):
            burst += [event for event in events if await self._wants(event)]
            position = events[-1].id
        return position

    async def _wants(self, event: EventRow) -> bool:
        if event.site != self._fleet.site:
            return False
        ours, escalation = event.data.get("route") == self._route.name, self._receiver.escalation
        if event.kind == ESCALATED and ours:
            return escalation or not self._route.escalate_to
        return not (escalation or (event.kind == _FAILED and ours)) and await self._sieve.passes(event)

    async def _deliver(self, burst: list[EventRow], position: int) -> int:
        """What happens while it fails joins the message. Returns the position after it."""
        route, clock = self._route, self._fleet.clock
        backoff = Backoff(route.retry_interval, max(route.retry_interval, LONGEST_PAUSE))
        names = {"route": route.name, "receiver": self._receiver.label}
        while cause := await self._receiver.send(compose(self._fleet.site, burst)):
            if not self.trouble:
                log.warning("a notification fails, and is retried", cause=cause, **names)
            self.trouble = cause
            if backoff.failures + 1 == _TRIES_BEFORE_TELLING:
                self._tell(burst, f"fails, and is retried: {cause}")
            now = clock.now()
            fresh = [event for event in burst if (now - event.time).total_seconds() < route.retry_for]
            if dropped := len(burst) - len(fresh):
                log.warning("a notification was given up", events=dropped, cause=cause, **names)
                self._tell(burst, f"never took {dropped} events: {cause}")
            if not (burst := fresh):
                return position
            await clock.sleep(backoff.next_delay())
            position = await self._gather(burst, position)
        if self.trouble:
            log.info("a notification works again", **names)
        self.trouble = ""
        return position

    def _tell(self, burst: Sequence[EventRow], what: str) -> None:
        # Two broken routes would tell of each other for ever.
        if any(event.kind not in (_FAILED, "webhook.failed") for event in burst):
            message = f"receiver {self._receiver.label} of the route {self._route.name} {what}"
            self._fleet.events.emit(
                Event(_FAILED, message, Severity.WARNING, data={"route": self._route.name})
            )
