"""Signed calls about the site's events, one for each."""

import hashlib
import itertools
from collections import Counter
from collections.abc import Sequence

import structlog
from sqlmodel import Session

from gateway.backoff import Backoff
from gateway.devices.protocols import Severity
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.monitoring.silences import Silences
from gateway.notifications.filtering import Sieve
from gateway.notifications.following import LONGEST_PAUSE, Follower, Followers
from gateway.notifications.webhook_calls import Undelivered, call
from gateway.settings.webhooks import Webhook
from gateway.store.tables.events import CursorRow, EventRow

log = structlog.get_logger()

_TRIES_IF_REFUSED = 3
_GAVE_UP = "webhook.failed"
_GONE = "it answered 410, and gets no more calls. Change its URL, or pass `xmgw notify test`"


def _digest(hook: Webhook) -> str:
    return hashlib.sha256(hook.url.get_secret_value().encode()).hexdigest()[:8]


def named(hooks: Sequence[Webhook]) -> dict[str, Webhook]:
    """By a name that shows nothing of the URL, and does not depend on the other webhooks."""
    names, seen = {}, Counter[str]()
    for hook in hooks:
        name = hook.name or _digest(hook)
        seen[name] += 1
        names[name if seen[name] == 1 else f"{name}#{seen[name]}"] = hook
    return names


def _gone_mark(site: str, name: str, hook: Webhook) -> str:
    """The name of the cursor that stays at the event for which this URL answered 410."""
    return f"webhook-gone:{site}:{name}:{_digest(hook)}"


class Webhooks:
    def __init__(self, fleet: HasUnits, silences: Silences | None = None) -> None:
        self._fleet = fleet
        self._senders = Followers(
            fleet,
            "webhook",
            lambda: named(fleet.settings.webhooks),
            lambda name, hook, *place: _Sender(fleet, name, hook, Sieve(fleet, hook, silences), *place),
        )

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        await self._senders.run()

    def trouble(self, name: str) -> str:
        return sender.trouble if (sender := self._senders.by_name.get(name)) else ""

    async def test(self, name: str, hook: Webhook, text: str) -> str:
        """Returns why it failed, or nothing. A receiver that was gone and answers again gets calls again."""
        site, now = self._fleet.site, self._fleet.clock.now()
        event = EventRow(id=0, time=now, site=site, kind="webhook.test", severity="info", message=text)
        try:
            await call(hook, event, now)
        except Undelivered as error:
            return str(error)

        def revive(session: Session) -> None:
            if mark := session.get(CursorRow, _gone_mark(site, name, hook)):
                session.delete(mark)

        await self._fleet.store.write(revive)
        if sender := self._senders.by_name.get(name):
            sender.trouble = ""
            sender.wake.set()
        return ""


class _Sender(Follower):
    def __init__(
        self, fleet: HasUnits, name: str, hook: Webhook, sieve: Sieve, cursor: str, position: int
    ) -> None:
        super().__init__(fleet, cursor, position)
        self._name, self._hook, self._sieve = name, hook, sieve
        self._mark = _gone_mark(fleet.site, name, hook)

    async def _catch_up(self) -> None:
        while True:
            events = await self._fleet.events.after(self._position)
            # Only now, or an event from after a passed test could meet the mark from before it.
            if await self._fleet.store.read(lambda session: session.get(CursorRow, self._mark)):
                self.trouble = _GONE
            elif self.trouble == _GONE:
                self.trouble = ""
            if not events:
                return
            for event in events:
                if wanted := self.trouble != _GONE and await self._wants(event):
                    await self._deliver(event)
                self._advance(event.id, wanted)

    async def _wants(self, event: EventRow) -> bool:
        if event.site != self._fleet.site or (event.kind == _GAVE_UP and event.data["webhook"] == self._name):
            return False
        return await self._sieve.passes(event)

    async def _deliver(self, event: EventRow) -> None:
        hook, clock = self._hook, self._fleet.clock
        backoff = Backoff(hook.retry_interval, max(hook.retry_interval, LONGEST_PAUSE))
        for tries in itertools.count(1):
            try:
                await call(hook, event, clock.now())
            except Undelivered as error:
                if error.gone:
                    await self._disable(event)
                    return
                too_old = (clock.now() - event.time).total_seconds() >= hook.retry_for
                if too_old or (error.refused and tries >= _TRIES_IF_REFUSED):
                    self._give_up(event, error)
                    await clock.sleep(error.retry_after)  # it holds for the next event too
                    return
                if not self.trouble:
                    log.warning("a webhook fails, and is retried", webhook=self._name, cause=str(error))
                self.trouble = str(error)
                await clock.sleep(max(backoff.next_delay(), error.retry_after))
            else:
                if self.trouble:
                    log.info("a webhook works again", webhook=self._name)
                self.trouble = ""
                return

    async def _disable(self, event: EventRow) -> None:
        def store(session: Session) -> None:
            session.merge(CursorRow(name=self._mark, position=event.id))
            message, data = f"webhook {self._name}: {_GONE}", {"webhook": self._name, "event": event.id}
            self._fleet.events.record(
                session, Event("webhook.disabled", message, Severity.WARNING, data=data)
            )

        log.warning("a webhook is gone", webhook=self._name, cause=_GONE)
        await self._fleet.store.write(store)
        self.trouble = _GONE

    def _give_up(self, event: EventRow, error: Undelivered) -> None:
        log.warning("a webhook was given up for one event", webhook=self._name, id=event.id, cause=str(error))
        if event.kind != _GAVE_UP:  # two broken webhooks would tell of each other for ever
            message = f"webhook {self._name} never took event {event.id} ({event.kind}): {error}"
            data = {"webhook": self._name, "event": event.id}
            self._fleet.events.emit(Event(_GAVE_UP, message, Severity.WARNING, data=data))
