"""Stored projects and their immutable revisions."""

import asyncio
from collections import OrderedDict
from typing import Any

from sqlmodel import Session, col, select

from compiler.checks import memory_use
from compiler.load import Loaded, load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Project
from compiler.readers.source import Source, holds_secrets, pack_source, source_digest, source_from_upload
from compiler.scenarios import run_scenarios
from gateway.errors import Forbidden, Invalid, NotFound
from gateway.fleet.actors import Actor, Role
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.store.files import get_file, put_file
from gateway.store.tables.projects import RevisionRow
from gateway.store.tables.timing import ScheduleRow

_PROJECTS_KEPT = 32


def refused(error: CompileError, what: str = "the source") -> Invalid:
    count = len(error.diagnostics)
    message = f"{what} has {count} error{'s' * (count != 1)}"
    return Invalid(message, errors=[found.as_dict() for found in error.diagnostics])


def unpack(file_name: str, data: bytes) -> Source:
    """An upload: a ZIP, or one file."""
    try:
        return source_from_upload(file_name, data)
    except CompileError as error:
        raise refused(error) from None


async def load_source(source: Source, name: str = "") -> Loaded:
    try:
        return await asyncio.to_thread(load, source, name)
    except CompileError as error:
        raise refused(error) from None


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
    if not 1 <= number <= latest.number:
        raise NotFound(f"{name} has no revision {number}. Its latest is {latest.number}")
    return session.exec(newest_first.where(RevisionRow.number == number)).one()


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
        loaded = await load_source(source, name)
        _require_deployable(loaded.project, assume_unconditional)
        scenarios = await _passed_scenarios(loaded.project, source)
        packed = await asyncio.to_thread(pack_source, source)
        digest, project = source_digest(source), loaded.project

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
                number=latest.number + 1 if latest else 1,
                digest=digest,
                source=put_file(session, packed),
                kind=loaded.kind,
                model=project.model,
                uses_mqtt=project.uses_mqtt,
                note=note,
                parameters=[parameter.name for parameter in project.parameters],
                warnings=[warning.as_dict() for warning in loaded.warnings],
                scenarios=scenarios,
                memory=dict(memory_use(project).as_dict()),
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

        return await self._store.write(store)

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
        return await self._store.read(lambda session: list(session.exec(query)))

    async def source(self, revision: RevisionRow) -> Source:
        return await self._store.read(
            lambda session: unpack("source.zip", get_file(session, revision.source))
        )

    async def pull(self, revision: RevisionRow, actor: Actor) -> bytes:
        """The source as a ZIP."""
        source, label = await self.source(revision), label_of(revision)
        if await asyncio.to_thread(holds_secrets, source):
            actor.require(Role.ADMIN, f"{label} holds MQTT settings, so pulling it")
            message = f"{label} was pulled, with its MQTT settings"
            await self._context.events.write(Event("project.pulled", message, actor=actor, target=label))
        return await asyncio.to_thread(pack_source, source)

    async def project(self, revision_id: int) -> Project:
        """Compiled once, however many units ask at the same moment."""
        if revision_id not in self._loaded:
            async with self._loading:
                if revision_id not in self._loaded:
                    revision = await self.by_id(revision_id)
                    loaded = await load_source(await self.source(revision), revision.project)
                    self._loaded[revision_id] = loaded.project
                    if len(self._loaded) > _PROJECTS_KEPT:
                        self._loaded.popitem(last=False)
        self._loaded.move_to_end(revision_id)
        return self._loaded[revision_id]


def _require_deployable(project: Project, assume_unconditional: bool) -> None:
    if not project.configured:
        raise Invalid("an App.csv alone cannot go to a unit. Push the folder that also holds its Config.csv")
    if not project.programmed:
        raise Invalid("a Config.csv alone holds no program. Push the folder that also holds its App.csv")
    if project.calls_unsettled and not assume_unconditional:
        raise Invalid(
            f"the source has {len(project.blocks)} logic blocks and does not say how Main calls them. "
            "Give the call conditions in project.toml, or pass --assume-unconditional if there are none"
        )


async def _passed_scenarios(project: Project, source: Source) -> list[dict[str, Any]]:
    try:
        results = await asyncio.to_thread(run_scenarios, project, source)
    except CompileError as error:
        raise refused(error) from None
    if failed := [result for result in results if not result.passed]:
        errors = [
            {"text": str(failure), "file": result.file, "scenario": result.name}
            for result in failed
            for failure in result.failures
        ]
        raise Invalid(
            f"{len(failed)} of {len(results)} scenarios failed, so nothing was stored", errors=errors
        )
    return [dict(result.as_dict()) for result in results]
