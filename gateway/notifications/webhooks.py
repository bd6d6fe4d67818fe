"""Signed calls about the site's events. Each webhook follows the events table with a cursor of its own."""

import asyncio
import hashlib
import itertools
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

import structlog
from sqlalchemy import func
from sqlmodel import Session, col, select

from gateway.backoff import Backoff
from gateway.devices.protocols import Severity
from gateway.fleet.events import TOPIC as EVENTS
from gateway.fleet.events import Event
from gateway.fleet.needs import Basics
from gateway.notifications.webhook_calls import Undelivered, call
from gateway.settings.webhooks import Webhook
from gateway.store.changes import Keys
from gateway.store.tables.events import CursorRow, EventRow
from gateway.tasks import Tasks, repeat

log = structlog.get_logger()

_ROUND = 30.0
_LONGEST_PAUSE = 300.0
_TRIES_IF_REFUSED = 3
_MOST_UNSAVED = 500  # events that were passed over; a write for each would wear the flash
_GAVE_UP = "webhook.failed"


def named(hooks: Sequence[Webhook]) -> dict[str, Webhook]:
    """By a name that shows nothing of the URL, and does not depend on the other webhooks."""
    names, seen = {}, Counter[str]()
    for hook in hooks:
        name = hook.name or hashlib.sha256(hook.url.get_secret_value().encode()).hexdigest()[:8]
        seen[name] += 1
        names[name if seen[name] == 1 else f"{name}#{seen[name]}"] = hook
    return names


class Webhooks:
    def __init__(self, fleet: Basics) -> None:
        self._fleet = fleet
        self._reloaded = asyncio.Event()
        self._senders: list[_Sender] = []
        fleet.signals.settings.connect(self._reloaded.set)
        fleet.store.changes.subscribe(EVENTS, self._wake_senders)

    async def _wake_senders(self, _keys: Keys) -> None:
        for sender in self._senders:
            sender.wake.set()

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        tasks = Tasks()
        following: dict[str, Webhook] | None = None

        async def follow_settings() -> None:
            nonlocal following
            if (hooks := named(self._fleet.settings.webhooks)) != following:
                await tasks.cancel()
                positions = await self._fleet.store.write(lambda session: self._cursors(session, hooks))
                self._senders = [_Sender(self._fleet, name, hooks[name], positions[name]) for name in hooks]
                for sender in self._senders:
                    tasks.start(sender.run())
                following = hooks

        try:
            await repeat(follow_settings, _ROUND, self._reloaded)
        finally:
            await tasks.cancel()

    def _cursors(self, session: Session, hooks: dict[str, Webhook]) -> dict[str, int]:
        """A new webhook begins with the next event, and one that is gone is forgotten."""
        prefix, positions = _cursor_name(self._fleet, ""), {}
        ours = select(CursorRow).where(col(CursorRow.name).startswith(prefix, autoescape=True))
        for row in session.exec(ours).all():
            if (name := row.name.removeprefix(prefix)) in hooks:
                positions[name] = row.position
            elif row.name.startswith(prefix):  # SQLite's LIKE ignores case
                session.delete(row)
        for name in hooks.keys() - positions.keys():
            positions[name] = session.exec(select(func.max(EventRow.id))).one() or 0
            session.add(CursorRow(name=prefix + name, position=positions[name]))
        return positions


def _cursor_name(fleet: Basics, name: str) -> str:
    return f"webhook:{fleet.site}:{name}"


class _Sender:
    """In order, and at least once."""

    def __init__(self, fleet: Basics, name: str, hook: Webhook, position: int) -> None:
        self.wake = asyncio.Event()
        self._fleet, self._name, self._hook = fleet, name, hook
        self._position = self._saved = position
        self._failing = False

    async def run(self) -> None:
        try:
            await repeat(self._catch_up, _ROUND, self.wake)
        finally:
            self._save()

    async def _catch_up(self) -> None:
        while events := await self._fleet.events.after(self._position):
            for event in events:
                if wanted := self._wants(event):
                    await self._deliver(event)
                self._position = event.id
                if wanted or self._position - self._saved >= _MOST_UNSAVED:
                    self._save()

    def _wants(self, event: EventRow) -> bool:
        if event.site != self._fleet.site or (event.kind == _GAVE_UP and event.data["webhook"] == self._name):
            return False
        return any(fnmatchcase(event.kind, glob) for glob in self._hook.events)

    async def _deliver(self, event: EventRow) -> None:
        hook, clock = self._hook, self._fleet.clock
        backoff = Backoff(hook.retry_interval, max(hook.retry_interval, _LONGEST_PAUSE))
        for tries in itertools.count(1):
            try:
                await call(hook, event, clock.now())
            except Undelivered as error:
                too_old = (clock.now() - event.time).total_seconds() >= hook.retry_for
                if too_old or (error.refused and tries >= _TRIES_IF_REFUSED):
                    self._give_up(event, error)
                    return
                if not self._failing:
                    log.warning("a webhook fails, and is retried", webhook=self._name, cause=str(error))
                self._failing = True
                await clock.sleep(backoff.next_delay())
            else:
                if self._failing:
                    log.info("a webhook works again", webhook=self._name)
                self._failing = False
                return

    def _give_up(self, event: EventRow, error: Undelivered) -> None:
        log.warning("a webhook was given up for one event", webhook=self._name, id=event.id, cause=str(error))
        if event.kind != _GAVE_UP:  # two broken webhooks would tell of each other for ever
            message = f"webhook {self._name} never took event {event.id} ({event.kind}): {error}"
            data = {"webhook": self._name, "event": event.id}
            self._fleet.events.emit(Event(_GAVE_UP, message, Severity.WARNING, data=data))

    def _save(self) -> None:
        name, position = _cursor_name(self._fleet, self._name), self._position

        def store(session: Session) -> None:
            # Never back: by now another gateway may hold the site.
            if row := session.get(CursorRow, name):
                row.position = max(row.position, position)

        if position != self._saved:
            self._saved = position
            self._fleet.store.defer(store)
