"""People: those who sign in through the identity provider, and those to whom tokens belong."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sqlmodel import Session, col, delete, select
from typing_extensions import TypedDict

from gateway.access.groups import grants_of
from gateway.access.ongoing import Revocation, going_on, revocation
from gateway.access.tokens import TOPIC, admitted_person
from gateway.errors import Conflict, Forbidden, NotFound
from gateway.fleet.actors import Actor
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.selectors import limit_of
from gateway.names import check_person
from gateway.store.changes import changed
from gateway.store.tables.access import PersonRow, TokenRow


@dataclass(frozen=True, slots=True)
class Account:
    """What the identity provider vouches for."""

    subject: str  # with the issuer. Unlike the name, it never changes
    name: str
    groups: tuple[str, ...]


class GrantDocument(TypedDict):
    selector: str | None
    roles: list[str]


class PersonDocument(TypedDict):
    name: str
    state: str  # allowed or revoked
    grants: list[GrantDocument]  # from the groups that they had at their last sign-in
    tokens: list[str]
    sign_ins: int  # that have not ended
    signed_in_at: datetime | None
    revoked_at: datetime | None


def _owner(token: TokenRow) -> str:
    return (token.person or token.name).casefold()


class People:
    def __init__(self, context: Context) -> None:
        self._context = context

    async def sign_in(self, account: Account, sha256: str, selector: str | None, origin: str) -> TokenRow:
        """Make the token with this digest theirs. Without a selector, it gets the grant that allows most."""
        settings, now = self._context.settings.oidc, self._context.clock.now()
        groups = sorted({group.name for group in settings.groups} & {*account.groups})
        grants = grants_of(settings.groups, groups)
        try:
            name = check_person(account.name)
        except ValueError as error:
            raise Forbidden(f"{error}. Set oidc.name_claim to another claim") from None
        if not grants:
            sent = f"{len(account.groups)} in the claim {settings.groups_claim}"
            raise Forbidden(f"{name} is in no group that has a role here. The provider named {sent}")
        limit = limit_of(selector) if selector else next(iter(grants))
        if limit not in grants:
            choices = " or ".join(one or "all" for one in grants)
            raise Forbidden(f"{name} has no role of its own for {selector}. Choose {choices}")
        actor = Actor(name, grants[limit][0], limit, origin, grants[limit][1:])

        def store(session: Session) -> TokenRow:
            person = _person_of(session, account.subject, name)
            person.groups, person.signed_in_at = groups, now
            session.exec(delete(TokenRow).where(col(TokenRow.signed_in), col(TokenRow.expires_at) <= now))
            if session.exec(select(TokenRow.id).where(TokenRow.sha256 == sha256)).first():
                raise Conflict("this login is complete already. Run `xmgw login` again for another")
            # An earlier sign-in must not outlast a group that the provider is known to have taken away.
            for earlier in session.exec(select(TokenRow).where(col(TokenRow.signed_in))):
                if earlier.person == person.name:
                    earlier.groups = groups
            token = TokenRow(
                name=f"(sign-in {sha256[:16]})",
                sha256=sha256,
                role=actor.role,
                selector=limit,
                person=person.name,
                signed_in=True,
                groups=groups,
                created_at=now,
                created_by=person.name,
                expires_at=now + timedelta(seconds=settings.lifetime),
            )
            session.add(token)
            what = f"signed in as {' and '.join(actor.roles)}" + (f" of {limit}" if limit else "")
            self._record(session, person, "signed_in", what, replace(actor, name=person.name))
            return token

        return await self._context.store.write(store)

    async def listed(self, actor: Actor) -> list[PersonDocument]:
        actor.require_whole_fleet("the list of people")
        now, mapping = self._context.clock.now(), self._context.settings.oidc.groups

        def read(session: Session) -> list[PersonDocument]:
            valid: dict[str, list[TokenRow]] = {}
            for token in session.exec(select(TokenRow).where(col(TokenRow.revoked_at).is_(None))):
                if not token.expires_at or token.expires_at > now:
                    valid.setdefault(_owner(token), []).append(token)
            return [
                {
                    "name": row.name,
                    "state": "revoked" if row.revoked_at else "allowed",
                    "grants": [
                        {"selector": selector, "roles": [*roles]}
                        for selector, roles in grants_of(mapping, row.groups).items()
                    ],
                    "tokens": sorted(one.name for one in valid.get(row.key, ()) if not one.signed_in),
                    "sign_ins": sum(one.signed_in for one in valid.get(row.key, ())),
                    "signed_in_at": row.signed_in_at,
                    "revoked_at": row.revoked_at,
                }
                for row in session.exec(select(PersonRow).order_by(PersonRow.key))
            ]

        return await self._context.store.read(read)

    async def revoke(self, name: str, actor: Actor) -> Revocation:
        """End all their tokens and sign-ins, and refuse new ones."""
        actor.require_whole_fleet("revoking a person")
        now = self._context.clock.now()

        def store(session: Session) -> Revocation:
            tokens = [token for token in session.exec(select(TokenRow)) if _owner(token) == name.casefold()]
            if tokens and not session.get(PersonRow, name.casefold()):
                admitted_person(session, name)
            person = _find(session, name)
            person.revoked_at = person.revoked_at or now
            live = [token for token in tokens if not token.revoked_at]
            for token in live:
                token.revoked_at = now
            ended = sorted(token.name for token in live if not token.signed_in)
            revoked = revocation(session, person.name, ended, {person.name, *(one.name for one in tokens)})
            what = "was revoked" + (f", with the tokens {', '.join(ended)}" if ended else "")
            self._record(session, person, "revoked", what + going_on(revoked), actor)
            return revoked

        return await self._context.store.write(store)

    async def allow(self, name: str, actor: Actor, new_account: bool = False) -> None:
        """Let them sign in again. Revoked tokens stay revoked."""
        actor.require_whole_fleet("allowing a person")

        def store(session: Session) -> None:
            person = _find(session, name)
            person.revoked_at = None
            if new_account:
                person.subject = None
                theirs = col(TokenRow.signed_in) & (col(TokenRow.person) == person.name)
                session.exec(delete(TokenRow).where(theirs))
            self._record(
                session, person, "allowed", "may sign in" + " with a new account" * new_account, actor
            )

        await self._context.store.write(store)

    async def sign_out(self, sha256: str, actor: Actor) -> None:
        def store(session: Session) -> None:
            session.exec(delete(TokenRow).where(col(TokenRow.signed_in), col(TokenRow.sha256) == sha256))
            self._record(session, _find(session, actor.person), "signed_out", "signed out", actor)

        await self._context.store.write(store)

    def _record(self, session: Session, person: PersonRow, kind: str, what: str, actor: Actor) -> None:
        event = Event(f"person.{kind}", f"{person.name} {what}", actor=actor, target=person.name)
        self._context.events.record(session, event)
        changed(session, TOPIC)


def _find(session: Session, name: str) -> PersonRow:
    if (person := session.get(PersonRow, name.casefold())) is None:
        raise NotFound(f"there is no person {name[:80]!r}. See `xmgw person list`")
    return person


def _person_of(session: Session, subject: str, name: str) -> PersonRow:
    """An account keeps the name that it first had here, so that a new name makes no second person."""
    known = session.exec(select(PersonRow).where(PersonRow.subject == subject)).first()
    person = admitted_person(session, known.name if known else name)
    if person.subject not in (None, subject):
        raise Forbidden(
            f"another account has signed in as {name}. If this is the same person, "
            f"an admin can run `xmgw person allow {name} --new-account`"
        )
    person.subject = subject
    return person
