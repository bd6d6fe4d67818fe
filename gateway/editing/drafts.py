"""Drafts: text projects that are being edited, and are no revision yet."""

import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import func, update
from sqlalchemy.orm import defer
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.editing.workspace import EDITING, Stored, changed_meanwhile, job
from gateway.errors import Conflict, NotFound
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.events import Event
from gateway.fleet.needs import HasProjects
from gateway.fleet.projects.revisions import Push, label_of, newest_revision
from gateway.fleet.projects.sources import accept, has_secrets
from gateway.store.files import get_file
from gateway.store.tables.projects import DraftRow, RevisionRow
from gateway.worker import UPLOADS, VIEWS

MOST_DRAFTS = 500


class DraftDocument(TypedDict):
    id: str
    project: str
    origin: str  # what it started from, in words
    base: int | None  # the project's newest revision when it started, or the last that it became
    notice: str
    version: str
    created_by: str
    updated_at: datetime
    updated_by: str


def _document(row: DraftRow) -> DraftDocument:
    return {
        "id": row.id,
        "project": row.project,
        "origin": row.origin,
        "base": row.base,
        "notice": row.notice,
        "version": row.version,
        "created_by": row.created_by,
        "updated_at": row.updated_at,
        "updated_by": row.updated_by,
    }


def _find(session: Session, id: str, actor: Actor) -> DraftRow:
    """A token for some units must not see what was taken from the archive of another."""
    row = session.get(DraftRow, id)
    if row is None or actor.selector not in (None, row.selector):
        raise NotFound(f"there is no draft {id[:80]!r}. It may have been discarded. See `xmgw draft list`")
    return row


def _stored(row: DraftRow) -> Stored:
    return Stored(row.source, row.version, dict(_document(row)))


class Drafts:
    def __init__(self, fleet: HasProjects) -> None:
        self._fleet = fleet

    async def listed(self, actor: Actor) -> list[DraftDocument]:
        source: Any = DraftRow.source
        query = select(DraftRow).options(defer(source)).order_by(col(DraftRow.updated_at).desc())
        if actor.selector:
            query = query.where(DraftRow.selector == actor.selector)
        return await self._fleet.store.read(lambda session: [_document(row) for row in session.exec(query)])

    async def from_revision(self, name: str, revision: RevisionRow, actor: Actor) -> DraftDocument:
        packed = await self._fleet.store.read(lambda session: get_file(session, revision.source))
        base = revision.number if revision.project == name else None
        return await self.create(name, actor, label_of(revision), packed, base=base)

    async def create(
        self,
        name: str,
        actor: Actor,
        origin: str,
        packed: bytes | None,
        *,
        model: str = "",
        base: int | None = None,
    ) -> DraftDocument:
        """Without `packed`, an empty project."""
        source, version, notice = await EDITING.run(job, "start", packed, name, model)

        def add(session: Session) -> DraftDocument:
            if session.exec(select(func.count()).select_from(DraftRow)).one() >= MOST_DRAFTS:
                raise Conflict(f"there are {MOST_DRAFTS} drafts already. Discard some")
            row = DraftRow(
                id=secrets.token_hex(6),
                project=name,
                origin=origin,
                base=base,
                notice=notice,
                source=source,
                version=version,
                selector=actor.selector,
                created_by=actor.name,
                updated_at=self._fleet.clock.now(),
                updated_by=actor.name,
            )
            session.add(row)
            self._record(session, "created", row, actor, f"was started from {origin}")
            return _document(row)

        return await self._fleet.store.write(add)

    async def discard(self, id: str, actor: Actor) -> None:
        def remove(session: Session) -> None:
            session.delete(row := _find(session, id, actor))
            self._record(session, "discarded", row, actor, "was discarded")

        await self._fleet.store.write(remove)

    async def pull(self, id: str, actor: Actor) -> Stored:
        stored = await Draft(self._fleet, id, actor).read()
        if await VIEWS.run(has_secrets, stored.packed):
            actor.require(Permission.ADMINISTER, "this draft holds MQTT settings, so pulling it")
            message = f"draft {id} was pulled, with its MQTT settings"
            await self._fleet.events.write(Event("draft.pulled", message, actor=actor, target=f"draft {id}"))
        return stored

    async def store(
        self, id: str, actor: Actor, push: Push, version: str | None, after: int | None
    ) -> tuple[RevisionRow, bool]:
        """As a revision. `version` is what the person saw; `after` is a revision that it may ignore."""
        stored = await Draft(self._fleet, id, actor).read()
        if version not in (None, stored.version):
            raise changed_meanwhile(stored)
        name, source = stored.about["project"], await EDITING.run(job, "finished", stored.packed)
        accepted = await UPLOADS.run(accept, source, name, False)

        def add(session: Session) -> tuple[RevisionRow, bool]:
            row, newest = _find(session, id, actor), newest_revision(session, name)
            if newest and newest.number not in (row.base, after) and newest.digest != accepted.digest:
                raise Conflict(
                    f"this draft did not start from {label_of(newest)}, which {newest.created_by} stored, "
                    f"so it may lack its changes. To store it all the same, pass --after {newest.number}"
                )
            revision, new = self._fleet.projects.add(session, name, accepted, actor, push)
            if new:
                revision.editors = row.editors
            if row.version == stored.version:
                row.editors = None
            row.base = max(revision.number, newest.number if newest else 0)
            return revision, new

        return await self._fleet.store.write(add)

    def _record(self, session: Session, kind: str, row: DraftRow, actor: Actor, what: str) -> None:
        message, data = f"draft {row.id} of {row.project} {what}", {"draft": row.id, "project": row.project}
        event = Event(f"draft.{kind}", message, actor=actor, data=data, target=f"draft {row.id}")
        self._fleet.events.record(session, event)


@dataclass(frozen=True, slots=True)
class Draft:
    """One draft as a `Workspace`, for one person."""

    fleet: HasProjects
    id: str
    actor: Actor

    async def read(self) -> Stored:
        return await self.fleet.store.read(lambda session: _stored(_find(session, self.id, self.actor)))

    async def write(self, old: Stored, packed: bytes, version: str) -> None:
        unchanged = update(DraftRow).where(col(DraftRow.id) == self.id, col(DraftRow.version) == old.version)
        values = {"source": packed, "version": version, "updated_by": self.actor.name}

        def replace(session: Session) -> None:
            change = unchanged.values(**values, updated_at=self.fleet.clock.now())
            saved = session.connection().execute(change).rowcount
            row = _find(session, self.id, self.actor)
            if not saved:
                raise changed_meanwhile(_stored(row))
            row.editors = sorted({*(row.editors or ()), self.actor.person})

        await self.fleet.store.write(replace)
