"""Tells this gateway, and the others on a PostgreSQL, what a transaction changed."""

import asyncio
import json
import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping

import structlog
from sqlalchemy import func
from sqlmodel import Session, select

from gateway.backoff import Backoff
from gateway.errors import Unavailable
from gateway.tasks import Tasks

log = structlog.get_logger()

Keys = set[int] | None  # None: anything may have changed
Subscriber = Callable[[Keys], Awaitable[None]]

_CHANNEL = "xmgw"
MOST_KEYS = 400  # a NOTIFY carries 8,000 bytes


def changed(session: Session, topic: str, *keys: int) -> None:
    """Note a change, of these keys or of any. Its topic's subscribers hear of it after the commit."""
    merge(session.info.setdefault("changes", {}), {topic: set(keys) or None})


def merge(changes: dict[str, Keys], more: Mapping[str, Keys]) -> None:
    for topic, keys in more.items():
        known = changes.setdefault(topic, set())
        if known is None or keys is None:
            changes[topic] = None
        else:
            known.update(keys)


class Changes:
    def __init__(self) -> None:
        self._origin = secrets.token_hex(8)
        self._subscribers: dict[str, list[tuple[Subscriber, asyncio.Lock]]] = defaultdict(list)
        self._missed: set[str] = set()

    def subscribe(self, topic: str, subscriber: Subscriber) -> None:
        """The writer waits for its subscribers, so that it reads what it wrote. They may only read."""
        self._subscribers[topic].append((subscriber, asyncio.Lock()))

    def wake(self, event: asyncio.Event, *topics: str) -> None:
        async def set_event(_keys: Keys) -> None:
            event.set()

        for topic in topics:
            self.subscribe(topic, set_event)

    async def dispatch(self, changes: Mapping[str, Keys]) -> None:
        for topic, keys in changes.items():
            for subscriber, lock in self._subscribers.get(topic, ()):
                try:
                    async with lock:  # an older reload must not finish after a newer one
                        await subscriber(keys or None)
                except Unavailable:
                    self._missed.add(topic)
                except Exception:
                    log.exception("a change could not be applied", topic=topic)

    async def catch_up(self) -> None:
        missed, self._missed = self._missed, set()
        # In the order of subscription: units need their profiles.
        await self.dispatch({topic: None for topic in self._subscribers if topic in missed})

    async def reload(self) -> None:
        """Have every subscriber read everything again. Raises Unavailable unless all could."""
        self._missed.update(self._subscribers)
        await self.catch_up()
        if self._missed:
            raise Unavailable("the database cannot be read")

    def notify(self, session: Session, changes: Mapping[str, Keys]) -> None:
        for topic, keys in changes.items():
            payload = json.dumps([self._origin, topic, list(keys) if keys and len(keys) <= MOST_KEYS else []])
            session.exec(select(func.pg_notify(_CHANNEL, payload)))

    async def listen(self, conninfo: str, options: Mapping[str, int]) -> None:
        import psycopg

        backoff, tasks = Backoff(first=0.2, cap=3), Tasks()
        try:
            while True:
                try:
                    dsn = psycopg.conninfo.make_conninfo(conninfo, **options)
                    async with await psycopg.AsyncConnection.connect(dsn, autocommit=True) as link:
                        await link.execute(f"LISTEN {_CHANNEL}")
                        backoff.reset()
                        # Nothing was heard until now.
                        tasks.start(self.dispatch(dict.fromkeys(self._subscribers)))
                        async for notice in link.notifies():
                            origin, topic, keys = json.loads(notice.payload)
                            if origin != self._origin:
                                tasks.start(self.dispatch({topic: set(keys)}))
                except (psycopg.Error, OSError, ValueError):
                    await asyncio.sleep(backoff.next_delay())
        finally:
            await tasks.cancel()
