"""Stored projects and their immutable revisions."""

import asyncio
from collections import OrderedDict
from dataclasses import dataclass, replace

from sqlmodel import Session, col, select
from sqlmodel.sql.expression import SelectOfScalar

from compiler.load import Loaded
from compiler.model.diagnostics import Diagnostic
from compiler.model.project import Project
from compiler.readers.source import Source
from gateway.errors import Conflict, Forbidden, Invalid, NotFound
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.projects.sources import Accepted, accept, checked, for_model, has_secrets, read_stored
from gateway.fleet.projects.sources import refused as refused
from gateway.fleet.projects.sources import unpack as unpack
from gateway.store.files import get_file, put_file
from gateway.store.ids import next_number
from gateway.store.tables.projects import RevisionRow
from gateway.store.tables.timing import ScheduleRow
from gateway.worker import DEPLOYMENTS, UPLOADS, VIEWS

COMMIT = "^[0-9a-f]{7,64}$"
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


def _newest_first(name: str) -> SelectOfScalar[RevisionRow]:
    return select(RevisionRow).where(RevisionRow.project == name).order_by(col(RevisionRow.number).desc())


def newest_revision(session: Session, name: str) -> RevisionRow | None:
    """The one with the highest number, withdrawn or not."""
    return session.exec(_newest_first(name).limit(1)).first() if name.isprintable() else None


def latest_revision(session: Session, name: str) -> RevisionRow | None:
    return session.exec(_newest_first(name).where(col(RevisionRow.withdrawn_at).is_(None)).limit(1)).first()


def find_revision(session: Session, name: str, number: int | None = None) -> RevisionRow:
    if (newest := newest_revision(session, name)) is None:
        raise NotFound(f"there is no project {name[:80]!r}. See `xmgw project list`")
    if number is None:
        if latest := latest_revision(session, name):
            return latest
        raise NotFound(f"every revision of {name} is withdrawn. Push another, or reinstate one")
    numbered = _newest_first(name).where(RevisionRow.number == number)
    if not (row := session.exec(numbered).first() if 1 <= number <= newest.number else None):
        raise NotFound(f"{name} has no revision {number}. Its latest is {newest.number}")
    return row


def followed_revision(session: Session, name: str, number: int | None = None) -> RevisionRow:
    """What a schedule sends. If no other is left, it is a withdrawn one, which no rollout accepts."""
    if number is not None:
        return find_revision(session, name, number)
    pushed = _newest_first(name).where(col(RevisionRow.adopted).is_(False))
    sound = pushed.where(col(RevisionRow.withdrawn_at).is_(None))
    # A project that adoption began is followed at its first revision.
    first = _newest_first(name).order_by(None).order_by(col(RevisionRow.number))
    rows = (session.exec(query.limit(1)).first() for query in (sound, pushed, first))
    return next(filter(None, rows), None) or find_revision(session, name)


def why_withdrawn(revision: RevisionRow) -> str | None:
    if revision.withdrawn_at is None:
        return None
    return f"{label_of(revision)} was withdrawn by {revision.withdrawn_by}: {revision.withdrawn_reason}"


def refuse_if_withdrawn(session: Session, revision_id: int | None) -> None:
    if revision_id and (why := why_withdrawn(session.get_one(RevisionRow, revision_id))):
        raise Invalid(f"{why}. Send another revision, or undo that with `xmgw project reinstate`")


@dataclass(frozen=True, slots=True)
class Push:
    """What comes with a source."""

    note: str = ""
    commit: str | None = None
    clean: bool | None = None
    allow_drop_model: bool = False
    allow_no_logic: bool = False
    adopted: bool = False
    left_out: tuple[str, ...] = ()


def judge_push(
    session: Session, name: str, accepted: Accepted, actor: Actor, push: Push
) -> tuple[RevisionRow | None, list[str]]:
    """The revision that already stands for this source, or else warnings about storing it. It may refuse."""
    latest = latest_revision(session, name)
    same = latest and latest.digest == accepted.digest
    # Pushing an adopted source is how a person gives it to the schedules.
    if latest and same and (push.adopted or followed_revision(session, name).id == latest.id):
        return latest, []
    for twin in session.exec(_newest_first(name).where(RevisionRow.digest == accepted.digest)):
        if not same and (why := why_withdrawn(twin)):
            raise Conflict(f"{why}. This is the same source. Mend it, or run `xmgw project reinstate`")
    following = select(ScheduleRow.selector).where(ScheduleRow.project == name)
    if actor.selector and any(selector != actor.selector for selector in session.exec(following)):
        # A schedule sends the latest revision by itself, so a push reaches as far as the schedule does.
        raise Forbidden(
            f"a schedule that is not limited to {actor.selector} sends the latest revision of {name}. "
            "Store it as another project, or use a token for the whole fleet"
        )
    before = latest or newest_revision(session, name)
    return None, _compared(before, accepted, push) if before else []


def _compared(before: RevisionRow, accepted: Accepted, push: Push) -> list[str]:
    label = label_of(before)
    way_out = "If it is another machine's program, store it under another name"
    dropped = [model for model in before.models if model not in accepted.models]
    if dropped and not push.allow_drop_model:
        raise Conflict(
            f"{label} is for the {' and '.join(dropped)}, and this source is not. {way_out}"
            + ". Otherwise pass --allow-drop-model" * (not push.adopted)
        )
    had_logic = before.memory.get("rows", {}).get("used")
    if had_logic and not accepted.projects[0].rows and not push.allow_no_logic:
        raise Conflict(
            f"{label} has logic, and this source has none. Look for missing files"
            + ", or pass --allow-no-logic" * (not push.adopted)
        )
    old, new = (
        {(one["file"], one["name"]) for one in results} for results in (before.scenarios, accepted.scenarios)
    )
    if len(new) >= len(old):
        return []
    gone = ", ".join(repr(name) for _, name in sorted(old - new)[:5])
    return [f"the number of scenarios falls from {len(old)} in {label} to {len(new)}. Gone: {gone}"]


class Projects:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._store = context.store
        self._loaded: OrderedDict[int, tuple[Project, ...]] = OrderedDict()
        self._loading = asyncio.Lock()

    async def push(
        self,
        name: str,
        source: Source,
        actor: Actor,
        *,
        note: str = "",
        assume_unconditional: bool = False,
        push: Push | None = None,
    ) -> tuple[RevisionRow, bool]:
        """The revision, and whether it is new: the same source as the latest makes no other."""
        accepted = await UPLOADS.run(accept, source, name, assume_unconditional)
        given = replace(push or Push(), note=note)
        row, new = await self._store.write(lambda session: self.add(session, name, accepted, actor, given))
        if row.id not in self._loaded:
            self._keep(row.id, accepted.projects)
        return row, new

    def add(
        self, session: Session, name: str, accepted: Accepted, actor: Actor, push: Push
    ) -> tuple[RevisionRow, bool]:
        """`push`, inside the caller's transaction."""
        existing, warnings = judge_push(session, name, accepted, actor, push)
        if existing:
            return existing, False
        newest, project = newest_revision(session, name), accepted.projects[0]
        notes = [Diagnostic("left-out", "warning", text) for text in push.left_out]
        notes += (Diagnostic("fewer-scenarios", "warning", text) for text in warnings)
        row = RevisionRow(
            project=name,
            number=next_number(session, "revisions", newest.number if newest else 0),
            digest=accepted.digest,
            source=put_file(session, accepted.packed),
            kind=accepted.kind,
            model=project.model,
            other_models=accepted.models[1:],
            uses_mqtt=accepted.uses_mqtt,
            note=push.note,
            parameters=[parameter.name for parameter in project.parameters],
            warnings=[*accepted.warnings, *(one.as_dict() for one in notes)],
            scenarios=accepted.scenarios,
            memory=accepted.memory,
            created_at=self._context.clock.now(),
            created_by=actor.name,
            person=actor.person,
            git_commit=push.commit,
            git_clean=push.clean if push.commit else None,
            adopted=push.adopted,
        )
        session.add(row)
        session.flush()
        message = f"{label_of(row)} was stored"
        if push.commit:
            message += f" from commit {push.commit[:12]}" + " with uncommitted changes" * (
                push.clean is False
            )
        message += ", taking every block as called unconditionally" * project.calls_unsettled
        allowed = [flag for flag in ("allow_drop_model", "allow_no_logic") if getattr(push, flag)]
        message += f", with {', '.join(allowed)}" if allowed and not push.adopted else ""
        data = {"project": name, "revision": row.number, "sha256": accepted.digest}
        event = Event("project.pushed", message, actor=actor, data=data, target=label_of(row))
        self._context.events.record(session, event)
        return row, True

    async def revision(self, name: str, number: int | None = None) -> RevisionRow:
        return await self._store.read(lambda session: find_revision(session, name, number))

    async def by_id(self, revision_id: int) -> RevisionRow:
        return await self._store.read(lambda session: session.get_one(RevisionRow, revision_id))

    async def revisions(self, name: str | None = None) -> list[RevisionRow]:
        """Of one project or of all, by name and number."""
        query = select(RevisionRow).order_by(col(RevisionRow.project), col(RevisionRow.number))
        if name is not None:
            if not await self._store.read(lambda session: newest_revision(session, name)):
                raise NotFound(f"there is no project {name[:80]!r}. See `xmgw project list`")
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

    async def project(self, revision_id: int, model: str | None = None) -> Project:
        """As it is for this model, if it has several."""
        return for_model(await self.for_each_model(revision_id), model)

    async def for_each_model(self, revision_id: int) -> tuple[Project, ...]:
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

    def _keep(self, revision_id: int, projects: tuple[Project, ...]) -> None:
        self._loaded[revision_id] = projects
        if len(self._loaded) > _PROJECTS_KEPT:
            self._loaded.popitem(last=False)
