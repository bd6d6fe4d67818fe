"""Sessions of the web console, and the one-time links that open them. Only hashes are stored."""

import secrets
from datetime import datetime, timedelta

from sqlmodel import Session, col, delete

from gateway.access.tokens import digest
from gateway.errors import Unauthenticated
from gateway.fleet.actors import Actor, Role
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.store.changes import Keys, changed
from gateway.store.tables.console import SessionRow

TOPIC = "sessions"
_LINK_LIFE = timedelta(minutes=15)
_SHIFT = timedelta(hours=12)
_WALL_DISPLAY = timedelta(days=30)  # a viewer can change nothing, and nobody stands by to sign it in


class Sessions:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._known: dict[str, SessionRow] = {}  # so that open pages outlive an outage of the database
        context.store.changes.subscribe(TOPIC, self._forget)

    async def _forget(self, _keys: Keys) -> None:
        self._known = {}

    async def token_of(self, secret: str) -> str | None:
        """The digest of the token behind a cookie, while its session lasts."""
        key, known = digest(secret), self._known
        row = known.get(key) or await self._context.store.read(lambda session: session.get(SessionRow, key))
        if row is None or row.link or row.expires_at <= self._context.clock.now():
            return None
        known[key] = row
        return row.token_sha256

    async def open(self, token_digest: str, actor: Actor) -> tuple[str, datetime]:
        """The cookie's value, and when it expires."""
        life = _WALL_DISPLAY if actor.roles == (Role.VIEWER,) else _SHIFT
        event = Event("session.opened", f"{actor.name} signed in to the console", actor=actor)
        return await self._issue(token_digest, life, event, link=False)

    async def link(self, token_digest: str, actor: Actor) -> tuple[str, datetime]:
        """A link's code, and when it expires."""
        event = Event("session.linked", f"{actor.name} made a sign-in link", actor=actor)
        return await self._issue(token_digest, _LINK_LIFE, event, link=True)

    async def redeem(self, code: str) -> str:
        """Use a link up. The digest of the token that made it."""

        def take(session: Session) -> str:
            row = session.get(SessionRow, digest(code))
            if row is None or not row.link or row.expires_at <= self._context.clock.now():
                raise Unauthenticated(
                    "this link was used already, or has expired. `xmgw console` prints another"
                )
            session.delete(row)
            return row.token_sha256

        return await self._context.store.write(take)

    async def close(self, secret: str) -> None:
        def remove(session: Session) -> None:
            session.exec(delete(SessionRow).where(col(SessionRow.sha256) == digest(secret)))
            changed(session, TOPIC)

        await self._context.store.write(remove)

    async def _issue(
        self, token_digest: str, life: timedelta, event: Event, *, link: bool
    ) -> tuple[str, datetime]:
        secret, now = secrets.token_urlsafe(32), self._context.clock.now()

        def store(session: Session) -> None:
            session.exec(delete(SessionRow).where(col(SessionRow.expires_at) <= now))
            session.add(
                SessionRow(sha256=digest(secret), token_sha256=token_digest, link=link, expires_at=now + life)
            )
            self._context.events.record(session, event)

        await self._context.store.write(store)
        return secret, now + life
