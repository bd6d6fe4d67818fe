"""Stored projects and their immutable revisions."""

import asyncio
from collections import OrderedDict

from sqlmodel import Session, col, select

from compiler.load import Loaded
from compiler.model.project import Project
from compiler.readers.source import Source
from gateway.errors import Forbidden, Invalid, NotFound
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.projects.sources import accept, checked, has_secrets, read_stored
from gateway.fleet.projects.sources import refused as refused
from gateway.fleet.projects.sources import unpack as unpack
from gateway.store.files import get_file, put_file
from gateway.store.ids import next_number
from gateway.store.tables.projects import RevisionRow
from gateway.store.tables.timing import ScheduleRow
from gateway.worker import DEPLOYMENTS, UPLOADS, VIEWS

_PROJECTS_KEPT = 32


async def load_source(source: Source, name: str = "") -> Loaded:
    return await UPLOADS.run(checked, source, name)


def label_of(revision: RevisionRow) -> str:
    return f"{revision.project}@{revision.number}"


def split_reference(reference: str) -> tuple[str, int | None]:
    name, at, number = reference.partition("@")
    if at and not (number.isascii() and number.isdecimal() and len(number) < 10):
        raise Invalid(f"{reference[:80]!r} is not a revision. Write NAME or NAME@NUMBER")
    return name, int(number) if at else None


def _refuse_if_followed_beyond(session: Session, name: str, actor: Actor) -> None:
    """A schedule sends the latest revision by itself, so a push reaches as far as the schedule does."""
    following = select(ScheduleRow.selector).where(ScheduleRow.project == name)
    if actor.selector and any(selector != actor.selector for selector in session.exec(following)):
        raise Forbidden(
            f"a schedule that is not limited to {actor.selector} sends the latest revision of {name}. "
            "Store it as another project, or use a token for the whole fleet"
        )


def find_revision(session: Session, name: str, number: int | None = None) -> RevisionRow:
    newest_first = (
        select(RevisionRow).where(RevisionRow.project == name).order_by(col(RevisionRow.number).desc())
    )
    latest = session.exec(newest_first.limit(1)).first() if name.isprintable() else None
    if latest is None:
        raise NotFound(f"there is no project {name[:80]!r}. See `xmgw project list`")
    if number is None:
        return latest
    numbered = newest_first.where(RevisionRow.number == number)
    if not (row := session.exec(numbered).first() if 1 <= number <= latest.number else None):
        raise NotFound(f"{name} has no revision {number}. Its latest is {latest.number}")
    return row


class Projects:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._store = context.store
        self._loaded: OrderedDict[int, Project] = OrderedDict()
        self._loading = asyncio.Lock()

    async def push(
        self, name: str, source: Source, actor: Actor, *, note: str = "", assume_unconditional: bool = False
    ) -> tuple[RevisionRow, bool]:
        """The revision, and whether it is new: the same source as the latest makes no other."""
        accepted = await UPLOADS.run(accept, source, name, assume_unconditional)
        digest, project = accepted.digest, accepted.project

        def store(session: Session) -> tuple[RevisionRow, bool]:
            try:
                latest = find_revision(session, name)
            except NotFound:
                latest = None
            if latest and latest.digest == digest:
                return latest, False
            _refuse_if_followed_beyond(session, name, actor)
            row = RevisionRow(
                project=name,
                number=next_number(session, "revisions", latest.number if latest else 0),
                digest=digest,
                source=put_file(session, accepted.packed),
                kind=accepted.kind,
                model=project.model,
                uses_mqtt=accepted.uses_mqtt,
                note=note,
                parameters=[parameter.name for parameter in project.parameters],
                warnings=accepted.warnings,
                scenarios=accepted.scenarios,
                memory=accepted.memory,
                created_at=self._context.clock.now(),
                created_by=actor.name,
            )
            session.add(row)
            assumed = ", taking every block as called unconditionally" * project.calls_unsettled
            message = f"{label_of(row)} was stored{assumed}"
            data = {"project": name, "revision": row.number, "sha256": digest}
            event = Event("project.pushed", message, actor=actor, data=data, target=label_of(row))
            self._context.events.record(session, event)
            return row, True

        row, new = await self._store.write(store)
        if row.id not in self._loaded:
            self._keep(row.id, project)
        return row, new

    async def revision(self, name: str, number: int | None = None) -> RevisionRow:
        return await self._store.read(lambda session: find_revision(session, name, number))

    async def by_id(self, revision_id: int) -> RevisionRow:
        return await self._store.read(lambda session: session.get_one(RevisionRow, revision_id))

    async def revisions(self, name: str | None = None) -> list[RevisionRow]:
        """Of one project or of all, by name and number."""
        query = select(RevisionRow).order_by(col(RevisionRow.project), col(RevisionRow.number))
        if name is not None:
            await self.revision(name)
            query = query.where(RevisionRow.project == name)
        return await self._store.read_long(lambda session: list(session.exec(query)))

    async def _packed(self, revision: RevisionRow) -> bytes:
        return await self._store.read(lambda session: get_file(session, revision.source))

    async def source(self, revision: RevisionRow) -> Source:
        return await DEPLOYMENTS.run(unpack, "source.zip", await self._packed(revision))

    async def pull(self, revision: RevisionRow, actor: Actor) -> bytes:
        """The source as a ZIP."""
        packed, label = await self._packed(revision), label_of(revision)
        if await VIEWS.run(has_secrets, packed):
            actor.require(Permission.ADMINISTER, f"{label} holds MQTT settings, so pulling it")
            message = f"{label} was pulled, with its MQTT settings"
            await self._context.events.write(Event("project.pulled", message, actor=actor, target=label))
        return packed

    async def project(self, revision_id: int) -> Project:
        """Read once, however many units ask at the same moment.

        Unavailable means that it may work later. Any other GatewayError means that it cannot be read.
        """
        if revision_id not in self._loaded:
            async with self._loading:
                if revision_id not in self._loaded:
                    row = await self.by_id(revision_id)
                    packed = await self._packed(row)
                    self._keep(row.id, await DEPLOYMENTS.run(read_stored, packed, row.project, label_of(row)))
        self._loaded.move_to_end(revision_id)
        return self._loaded[revision_id]

    def _keep(self, revision_id: int, project: Project) -> None:
        self._loaded[revision_id] = project
        if len(self._loaded) > _PROJECTS_KEPT:
            self._loaded.popitem(last=False)
