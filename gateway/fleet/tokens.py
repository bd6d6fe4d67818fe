"""Access tokens. Only their hashes are stored."""

import hashlib
import secrets
from datetime import datetime
from pathlib import Path

from sqlmodel import Session, col, select

from gateway.errors import Conflict, NotFound, Unauthenticated
from gateway.fleet.actors import GATEWAY, Actor, Role
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.selectors import parse_selector
from gateway.locations import write_private
from gateway.store.changes import Keys, changed
from gateway.store.tables.access import TokenRow

TOPIC = "tokens"
_LIVE = select(TokenRow).where(col(TokenRow.revoked_at).is_(None))


def digest(secret: str) -> str:
    # A token is 256 random bits, so a fast hash is enough.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Tokens:
    def __init__(self, context: Context) -> None:
        self.by_digest: dict[str, TokenRow] = {}
        self._context = context
        context.store.changes.subscribe(TOPIC, self.load)

    async def load(self, _keys: Keys = None) -> None:
        rows = await self._context.store.read(lambda session: list(session.exec(_LIVE)))
        self.by_digest = {row.sha256: row for row in rows}

    def actor_of(self, token_digest: str, origin: str) -> Actor:
        row = self.by_digest.get(token_digest)
        if row is None:
            raise Unauthenticated("the token is not known, or was revoked")
        if row.expires_at and row.expires_at <= self._context.clock.now():
            raise Unauthenticated(f"the token {row.name} has expired")
        return Actor(row.name, Role(row.role), row.selector, origin)

    async def create(
        self,
        name: str,
        role: Role,
        actor: Actor,
        selector: str | None = None,
        expires_at: datetime | None = None,
    ) -> tuple[TokenRow, str]:
        """The token's record, and its secret, which is not kept."""
        actor.require_whole_fleet("creating a token")
        if selector is not None:
            parse_selector(selector)
        secret = "xmgw_" + secrets.token_urlsafe(32)

        def store(session: Session) -> TokenRow:
            if session.exec(_LIVE.where(TokenRow.name == name)).first():
                raise Conflict(f"there is already a token {name}. Revoke it, or choose another name")
            row = TokenRow(
                name=name,
                sha256=digest(secret),
                role=role,
                selector=selector,
                created_at=self._context.clock.now(),
                created_by=actor.name,
                expires_at=expires_at,
            )
            session.add(row)
            self._record(
                session, name, "created", f" as {role}" + (f" of {selector}" if selector else ""), actor
            )
            return row

        return await self._context.store.write(store), secret

    async def revoke(self, name: str, actor: Actor) -> None:
        actor.require_whole_fleet("revoking a token")

        def store(session: Session) -> None:
            row = next((row for row in session.exec(_LIVE) if row.name == name), None)
            if row is None:
                raise NotFound(f"there is no token {name[:80]!r}. See `xmgw token list`")
            row.revoked_at = self._context.clock.now()
            self._record(session, name, "revoked", "", actor)

        await self._context.store.write(store)

    async def provide_admin(self, file: Path) -> None:
        """Write an admin token, unless the file holds one that this database has ever issued."""
        if file.exists():
            issued = select(TokenRow.id).where(
                TokenRow.sha256 == digest(file.read_text(errors="replace").strip())
            )
            if await self._context.store.read(lambda session: session.exec(issued).first()):
                return
        # Another gateway on the same database, or a lost file, may have the plain name.
        try:
            _, secret = await self.create("admin", Role.ADMIN, GATEWAY)
        except Conflict:
            _, secret = await self.create(f"admin-{secrets.token_hex(3)}", Role.ADMIN, GATEWAY)
        write_private(file, secret + "\n")

    def _record(self, session: Session, name: str, what: str, detail: str, actor: Actor) -> None:
        event = Event(f"token.{what}", f"the token {name} was {what}{detail}", actor=actor, target=name)
        self._context.events.record(session, event)
        changed(session, TOPIC)
