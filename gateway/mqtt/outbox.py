"""Events on their way to the broker. The events table holds them; the outbox is a cursor into it."""

import asyncio

import orjson
import structlog
from sqlalchemy import func
from sqlmodel import Session, col, select

from gateway.devices.protocols import Severity
from gateway.errors import Unavailable
from gateway.fleet.events import TOPIC, Event, event_document
from gateway.fleet.needs import Basics
from gateway.mqtt.link import Link
from gateway.store.tables.events import CursorRow, EventRow
from gateway.tasks import repeat, wait_for

log = structlog.get_logger()

_BATCH = 100
_COUNT_PAUSE = 0.5  # counting a full outbox is not free
_GATHER = 0.25  # after one event, those that follow it closely go together
_LOOK_EVERY = 60.0


class Outbox:
    def __init__(self, fleet: Basics) -> None:
        self.waiting = 0
        self.dropped = 0
        self._fleet, self._store = fleet, fleet.store
        self._name = f"mqtt:{fleet.site}"
        self._ours = col(EventRow.site) == fleet.site
        self._position: int | None = None  # the last event delivered or dropped
        self._untold = 0  # dropped since the cursor was stored
        self._turn = asyncio.Lock()
        self._connected = False
        self._to_count, self._to_deliver = asyncio.Event(), asyncio.Event()
        self._store.changes.wake(self._to_count, TOPIC)
        self._store.changes.wake(self._to_deliver, TOPIC)
        fleet.signals.site.connect(self._start_over)

    def _start_over(self, _held: bool) -> None:
        """Another gateway moves the cursor while it holds the site."""
        self._position, self._untold, self.waiting = None, 0, 0

    async def watch(self) -> None:
        """Keep the count and the limit while there is no broker."""

        async def count() -> None:
            if not self._connected:
                async with self._turn:
                    await self._trim()
            await asyncio.sleep(_COUNT_PAUSE)

        await repeat(count, _LOOK_EVERY, self._to_count)

    async def deliver(self, link: Link, topic: str) -> None:
        self._connected = True
        try:
            while True:
                try:
                    async with self._turn:
                        await self._drain(link, topic)
                except Unavailable:
                    await asyncio.sleep(1)  # the store logs its own outage
                else:
                    await asyncio.sleep(_GATHER)
                    await wait_for(self._to_deliver, _LOOK_EVERY)
        finally:
            self._connected = False
            self._to_count.set()

    async def _drain(self, link: Link, topic: str) -> None:
        before, position = self._position, await self._trim()
        if not self.waiting and position != before:  # past the events of other sites
            self._save(position)
        while self.waiting:
            rows = await self._after(position)
            done = await link.deliver([(topic, orjson.dumps(event_document(row))) for row in rows])
            if not all(done):  # they stay in the outbox until the broker has been mended
                taken = done.index(False)
                self.waiting -= taken
                if taken:
                    self._position = rows[taken - 1].id
                    self._save(self._position)
                await self._fleet.clock.sleep(self._fleet.settings.mqtt.backoff_cap)
                self._to_deliver.set()
                return
            self.waiting = max(0, self.waiting - len(rows)) if rows else 0
            position = self._position = rows[-1].id if rows else position
            self._save(position)

    async def _after(self, position: int) -> list[EventRow]:
        query = select(EventRow).where(self._ours, EventRow.id > position).order_by(col(EventRow.id))
        return await self._store.read(lambda session: list(session.exec(query.limit(_BATCH))))

    async def _trim(self) -> int:
        """Count what waits, and give up the oldest beyond the limit. Returns the position."""
        start = self._position if self._position is not None else await self._store.write(self._open)
        limit = self._fleet.settings.mqtt.outbox_limit

        def measure(session: Session) -> tuple[int, int, int]:
            first, last = (session.exec(select(end(EventRow.id))).one() or 0 for end in (func.min, func.max))
            position = max(start, first - 1)  # the history's own limits deleted those between
            dropped, ours = position - start, (self._ours, EventRow.id > position, EventRow.id <= last)
            waiting = session.exec(select(func.count()).select_from(EventRow).where(*ours)).one()
            if (excess := waiting - limit) > 0:
                oldest = select(EventRow.id).where(*ours).order_by(col(EventRow.id))
                newest_dropped = session.exec(oldest.offset(excess - 1).limit(1)).first()
                return newest_dropped or position, limit, dropped + excess
            return position if waiting else max(position, last), waiting, dropped

        self._position, self.waiting, dropped = await self._store.read(measure)
        if dropped and not self._untold:
            log.warning("the MQTT outbox is full; its oldest events are dropped", outbox_limit=limit)
        self.dropped += dropped
        self._untold += dropped
        return self._position

    def _open(self, session: Session) -> int:
        """A new outbox starts empty: history from before MQTT was set up is not replayed."""
        if (cursor := session.get(CursorRow, self._name)) is None:
            last = session.exec(select(func.max(EventRow.id))).one()
            session.add(cursor := CursorRow(name=self._name, position=last or 0))
        return cursor.position

    def _save(self, position: int) -> None:
        # Drops are stored only here, with their notice. After a restart before it, they are found again.
        dropped, self._untold = self._untold, 0

        def store(session: Session) -> None:
            session.merge(CursorRow(name=self._name, position=position))
            if dropped:
                message = f"{dropped} events were not sent to MQTT, because its outbox was full"
                event = Event("mqtt.dropped", message, Severity.WARNING, data={"count": dropped})
                self._fleet.events.record(session, event)

        self._store.defer(store)
