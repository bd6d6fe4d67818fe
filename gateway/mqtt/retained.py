"""The retained topics that we have published, stored so that none outlives its unit."""

from collections.abc import Callable, Set
from itertools import compress

from sqlmodel import Session, col, delete, select

from gateway.fleet.needs import Basics
from gateway.mqtt.link import Link
from gateway.store.engine import insert_into
from gateway.store.tables.outputs import RetainedRow

_BATCH = 50


class Retained:
    def __init__(self, fleet: Basics) -> None:
        self._store, self._site = fleet.store, fleet.site
        self._topics: set[str] = set()
        self._loaded = False

    def note(self, *topics: str) -> None:
        """Call it before publishing them."""
        if rows := [{"topic": topic, "site": self._site} for topic in topics if topic not in self._topics]:
            self._topics.update(topics)
            insert = insert_into(self._store.engine, RetainedRow)
            self._store.defer(
                lambda session: session.connection().execute(insert.on_conflict_do_nothing(), rows)
            )

    async def sweep(self, link: Link, wanted: Callable[[], Set[str]]) -> None:
        """Clear every other topic on the broker."""
        if not self._loaded:
            await self._load()
        while stale := sorted(self._topics - wanted())[:_BATCH]:
            # Taken out first: one that is published again meanwhile is noted again.
            self._topics.difference_update(stale)
            try:
                done = await link.deliver([(topic, b"") for topic in stale], retain=True)
            except BaseException:
                self._topics.update(stale)
                raise
            # One that the broker refused stays stored, and is tried again at the next start.
            self._forget([topic for topic in compress(stale, done) if topic not in self._topics])

    async def _load(self) -> None:
        await self._store.flush()  # what was noted just before a reload
        query = select(RetainedRow.topic)
        if self._store.shared:  # otherwise all are ours, even if the site had another name then
            query = query.where(RetainedRow.site == self._site)
        self._topics.update(await self._store.read(lambda session: session.exec(query).all()))
        self._loaded = True

    def _forget(self, topics: list[str]) -> None:
        def store(session: Session) -> None:
            session.exec(delete(RetainedRow).where(col(RetainedRow.topic).in_(topics)))

        self._store.defer(store)
