"""Following the site's events, with a stored cursor for each receiver: in order, and at least once."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from sqlalchemy import func
from sqlmodel import Session, col, select

from gateway.fleet.events import TOPIC as EVENTS
from gateway.fleet.needs import Basics
from gateway.store.changes import Keys
from gateway.store.tables.events import CursorRow, EventRow
from gateway.tasks import Tasks, repeat

LONGEST_PAUSE = 300.0
_ROUND = 30.0
_MOST_UNSAVED = 500  # events that were passed over; a write for each would wear the flash

T = TypeVar("T")


class Follower(ABC):
    def __init__(self, fleet: Basics, cursor: str, position: int) -> None:
        self.wake = asyncio.Event()
        self.trouble = ""  # why its last try failed
        self._fleet, self._cursor = fleet, cursor
        self._position = self._saved = position

    @abstractmethod
    async def _catch_up(self) -> None: ...

    async def run(self) -> None:
        try:
            await repeat(self._catch_up, _ROUND, self.wake)
        finally:
            self._save()

    def _advance(self, position: int, sent: bool) -> None:
        self._position = position
        if sent or position - self._saved >= _MOST_UNSAVED:
            self._save()

    def _save(self) -> None:
        position = self._position

        def store(session: Session) -> None:
            # Never back: by now another gateway may hold the site.
            if row := session.get(CursorRow, self._cursor):
                row.position = max(row.position, position)

        if position != self._saved:
            self._saved = position
            self._fleet.store.defer(store)


class Followers(Generic[T]):
    """One for each receiver in the settings. `make` gets its name, its settings, its cursor and position."""

    def __init__(
        self,
        fleet: Basics,
        kind: str,
        wanted: Callable[[], Mapping[str, T]],
        make: Callable[[str, T, str, int], Follower],
    ) -> None:
        self.by_name: dict[str, Follower] = {}
        self._fleet, self._prefix, self._wanted, self._make = fleet, f"{kind}:{fleet.site}:", wanted, make
        self._reloaded = asyncio.Event()
        fleet.signals.settings.connect(self._reloaded.set)
        fleet.store.changes.subscribe(EVENTS, self._wake)

    async def _wake(self, _keys: Keys) -> None:
        for follower in self.by_name.values():
            follower.wake.set()

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        tasks = Tasks()
        following: Mapping[str, T] | None = None

        async def follow_settings() -> None:
            nonlocal following
            if (wanted := self._wanted()) != following:
                await tasks.cancel()
                await self._fleet.store.flush()
                positions = await self._fleet.store.write(lambda session: self._cursors(session, wanted))
                self.by_name = {
                    name: self._make(name, one, self._prefix + name, positions[name])
                    for name, one in wanted.items()
                }
                for follower in self.by_name.values():
                    tasks.start(follower.run())
                following = wanted

        try:
            await repeat(follow_settings, _ROUND, self._reloaded)
        finally:
            await tasks.cancel()

    def _cursors(self, session: Session, wanted: Mapping[str, T]) -> dict[str, int]:
        """A new receiver begins with the next event, and one that is gone is forgotten."""
        prefix, positions = self._prefix, {}
        ours = select(CursorRow).where(col(CursorRow.name).startswith(prefix, autoescape=True))
        for row in session.exec(ours).all():
            if (name := row.name.removeprefix(prefix)) in wanted:
                positions[name] = row.position
            elif row.name.startswith(prefix):  # SQLite's LIKE ignores case
                session.delete(row)
        for name in wanted.keys() - positions.keys():
            positions[name] = session.exec(select(func.max(EventRow.id))).one() or 0
            session.add(CursorRow(name=prefix + name, position=positions[name]))
        return positions
