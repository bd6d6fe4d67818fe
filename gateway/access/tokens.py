"""Access tokens. Only their hashes are stored."""

import asyncio
import hashlib
import secrets
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import structlog
from sqlmodel import Session, col, select

from gateway.access.groups import Grants, grants_of
from gateway.access.ongoing import Revocation, going_on, revocation
from gateway.errors import Conflict, Forbidden, GatewayError, Invalid, NotFound, Unauthenticated
from gateway.fleet.actors import GATEWAY, Actor, Role
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.permissions import fewest_roles
from gateway.fleet.selectors import limit_of
from gateway.locations import write_private
from gateway.store.changes import Keys, changed
from gateway.store.tables.access import PersonRow, TokenRow
from gateway.tasks import Tasks

log = structlog.get_logger()

_USE_NOTED_EVERY = timedelta(hours=1)
TOPIC = "tokens"
_NAMED = select(TokenRow).where(~col(TokenRow.signed_in))
_LIVE = _NAMED.where(col(TokenRow.revoked_at).is_(None))


def digest(secret: str) -> str:
    # A token is 256 random bits, so a fast hash is enough.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def admitted_person(session: Session, name: str) -> PersonRow:
    """Their record, which is made if there is none. Raises if they are revoked."""
    person = session.get(PersonRow, name.casefold()) or PersonRow(key=name.casefold(), name=name)
    if person.revoked_at:
        raise Forbidden(f"{person.name} is revoked. An admin can undo that with `xmgw person allow`")
    session.add(person)
    return person


def _title(row: TokenRow) -> str:
    return f"the sign-in of {row.person}" if row.signed_in else f"the token {row.name}"


class Tokens:
    def __init__(self, context: Context) -> None:
        self.by_digest: dict[str, TokenRow] = {}
        self._revoked: dict[str, str] = {}  # names, so that the audit log can say whose was tried
        self._context = context
        self._tasks, self._providing = Tasks(), asyncio.Lock()
        context.store.changes.subscribe(TOPIC, self.load)

    async def load(self, _keys: Keys = None) -> None:
        rows = await self._context.store.read(lambda session: list(session.exec(select(TokenRow))))
        self.by_digest = {row.sha256: row for row in rows if not row.revoked_at}
        self._revoked = {row.sha256: _title(row) for row in rows if row.revoked_at}

    def actor_of(self, token_digest: str, origin: str) -> Actor:
        row = self.by_digest.get(token_digest)
        if row is None:
            name = self._revoked.get(token_digest)
            raise Unauthenticated(f"{name} was revoked" if name else "the token is not known")
        now = self._context.clock.now()
        if row.expires_at and row.expires_at <= now:
            raise Unauthenticated(f"{_title(row)} has expired")
        if row.signed_in:
            grants = self.grants_of(token_digest)
            if not (roles := grants.get(row.selector) or grants.get(None)):
                raise Unauthenticated(f"{row.person} is no longer in a group that gives this sign-in a role")
            return Actor(str(row.person), roles[0], row.selector, origin, roles[1:])
        if not row.used_at or now - row.used_at > _USE_NOTED_EVERY:
            row.used_at = now
            self._context.store.defer(
                lambda session: session.get_one(TokenRow, row.id).sqlmodel_update({"used_at": now})
            )
        more = tuple(map(Role, row.more_roles))
        return Actor(row.name, Role(row.role), row.selector, origin, more, row.person or "")

    def grants_of(self, token_digest: str) -> Grants:
        """What a sign-in's groups give under today's settings. Any other token has no groups."""
        row, settings = self.by_digest.get(token_digest), self._context.settings.oidc
        return grants_of(settings.groups, row.groups) if row and settings.issuer else {}

    async def listed(self, actor: Actor, revoked: bool = False) -> list[TokenRow]:
        actor.require_whole_fleet("the list of tokens")
        query = _NAMED if revoked else _LIVE
        rows = await self._context.store.read(lambda session: list(session.exec(query)))
        for row in rows:
            if held := self.by_digest.get(row.sha256):  # its latest use may not be stored yet
                row.used_at = max(filter(None, (row.used_at, held.used_at)), default=None)
        return sorted(rows, key=lambda row: (row.name, row.id))

    async def create(
        self,
        name: str,
        role: Role,
        actor: Actor,
        selector: str | None = None,
        expires_at: datetime | None = None,
        more_roles: Sequence[Role] = (),
        person: str | None = None,
    ) -> tuple[TokenRow, str]:
        """The token's record, and its secret, which is not kept.

        Unless it is given to a `person`, a token that a known person makes is one more of their own.
        """
        actor.require_whole_fleet("creating a token")
        selector, roles = limit_of(selector), fewest_roles(role, *more_roles)
        if expires_at and expires_at <= self._context.clock.now():
            raise Invalid(f"the token would have expired already, at {expires_at:%Y-%m-%dT%H:%M:%SZ}")
        detail = f" as {' and '.join(roles)}" + (f" of {selector}" if selector else "")
        detail += f" until {expires_at:%Y-%m-%dT%H:%M:%SZ}" if expires_at else ""
        secret = "xmgw_" + secrets.token_urlsafe(32)

        def store(session: Session) -> TokenRow:
            if session.exec(_LIVE.where(TokenRow.name == name)).first():
                raise Conflict(f"there is already a token {name}. Revoke it, or choose another name")
            known = (one for one in (actor.person, name) if session.get(PersonRow, one.casefold()))
            owner = person or next(known, None)
            row = TokenRow(
                name=name,
                sha256=digest(secret),
                role=roles[0],
                more_roles=[*roles[1:]],
                person=admitted_person(session, owner).name if owner else None,
                selector=selector,
                created_at=self._context.clock.now(),
                created_by=actor.name,
                expires_at=expires_at,
            )
            session.add(row)
            self._record(session, name, "created", detail + (f", for {row.person}" if owner else ""), actor)
            return row

        return await self._context.store.write(store), secret

    async def revoke(self, name: str, actor: Actor) -> Revocation:
        actor.require_whole_fleet("revoking a token")

        def store(session: Session) -> Revocation:
            row = next((row for row in session.exec(_LIVE) if row.name == name), None)
            if row is None:
                raise NotFound(f"there is no token {name[:80]!r}. See `xmgw token list`")
            row.revoked_at = self._context.clock.now()
            revoked = revocation(session, name, [name], {name})
            self._record(session, name, "revoked", going_on(revoked), actor)
            return revoked

        return await self._context.store.write(store)

    async def provide_admin(self, file: Path) -> None:
        """Now and at each reload, so that whoever can delete the file can always get back in."""
        await self._write_admin(file)

        async def again() -> None:
            try:
                async with self._providing:
                    await self._write_admin(file)
            except (GatewayError, OSError) as error:
                log.error("no admin token could be written", file=str(file), cause=str(error))

        self._context.signals.settings.connect(lambda: self._tasks.start(again()))

    async def _write_admin(self, file: Path) -> None:
        """Unless the file holds a token that this database has ever issued: a revoked one stays revoked."""
        if file.exists():
            issued = select(TokenRow.id).where(
                TokenRow.sha256 == digest(file.read_text(errors="replace").strip())
            )
            if await self._context.store.read(lambda session: session.exec(issued).first()):
                return
        # Another gateway on the same database, a lost file or a revoked person may have the plain name.
        try:
            _, secret = await self.create("admin", Role.ADMIN, GATEWAY)
        except (Conflict, Forbidden):
            _, secret = await self.create(f"admin-{secrets.token_hex(3)}", Role.ADMIN, GATEWAY)
        write_private(file, secret + "\n")

    def _record(self, session: Session, name: str, what: str, detail: str, actor: Actor) -> None:
        event = Event(f"token.{what}", f"the token {name} was {what}{detail}", actor=actor, target=name)
        self._context.events.record(session, event)
        changed(session, TOPIC)
