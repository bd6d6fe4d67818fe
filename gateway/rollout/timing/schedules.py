"""Recurring rollouts, which bring a group to a revision in each window."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from pydantic import Field
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.calendar.windows import Span, next_openings, openings
from gateway.deployment.options import RolloutOptions, RolloutRequest
from gateway.devices.protocols import Severity
from gateway.errors import Conflict, Invalid, NotFound
from gateway.fleet.actors import Actor, Role
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.projects.revisions import label_of
from gateway.fleet.unit import Unit
from gateway.names import Name, Text
from gateway.rollout.plans.resolving import ResolvedRequest
from gateway.rollout.plans.waves import waves_among
from gateway.rollout.rollouts import Rollouts
from gateway.rollout.timing.lagging import Lagging, survey
from gateway.store.changes import changed
from gateway.store.tables.rollouts import RolloutRow
from gateway.store.tables.timing import ScheduleRow
from gateway.tasks import repeat

_TOPIC = "schedules"
_ROUND = 10.0
_ROLLOUTS_SHOWN = 20
_OPENINGS_SEARCHED = 400  # a daily window behind a year's blackout
_NO_ROOM = "its standing windows leave no room in the schedule's"


class NewSchedule(RolloutOptions):
    name: Name
    project: Text = Field(description="NAME follows the latest revision, and NAME@REVISION stays.")
    to: list[Text] = Field(min_length=1, max_length=1000)
    window: Text
    at: None = None
    pending: bool = Field(default=False, description="A unit with pending values is due too.")


class ScheduleDocument(TypedDict):
    name: str
    state: str  # active, paused or held
    reason: str
    project: str
    revision: int  # the one that it would send now
    targets: list[str]
    window: str
    next_start: datetime | None
    up_to_date: int
    due: list[str]
    left_out: dict[str, str]
    rollouts: list[int]  # the latest, newest first
    options: dict[str, Any]
    created_at: datetime
    created_by: str


def _key(row: ScheduleRow, opening: Span | None = None) -> str:
    """Without an opening, what all its keys begin with."""
    return f"schedule:{row.id}:{opening.start.isoformat() if opening else ''}"


def _author(row: ScheduleRow) -> Actor:
    """Its rollouts stay within its author's units, and need a second person just as theirs would."""
    return Actor(row.created_by, Role.OPERATOR, row.selector, f"schedule {row.name}", person=row.person or "")


def _served(session: Session, row: ScheduleRow, opening: Span) -> bool:
    made = select(RolloutRow.id).where(RolloutRow.idempotency_key == _key(row, opening))
    return session.exec(made).first() is not None


def _require_active(session: Session, row: ScheduleRow) -> None:
    fresh = session.get(ScheduleRow, row.id)
    if fresh is None or fresh.paused:
        raise Conflict(f"the schedule {row.name} has just been paused or removed")


def waves_for(waves: str, units: Sequence[Unit]) -> str:
    return waves_among(waves, [unit.config for unit in units])


class Schedules:
    """Every gateway looks at every schedule. The idempotency key lets one of them make the rollout."""

    def __init__(self, fleet: HasUnits, rollouts: Rollouts) -> None:
        self.wake = asyncio.Event()
        self._fleet, self._planner, self._calendar = fleet, rollouts.planner, rollouts.calendar
        self._drafts = rollouts.drafts
        self._changing = asyncio.Lock()
        fleet.store.changes.wake(self.wake, _TOPIC)

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        await repeat(self.serve_open_windows, _ROUND, self.wake)

    async def serve_open_windows(self) -> None:
        for row in await self._fleet.store.read(lambda session: session.exec(select(ScheduleRow)).all()):
            now = self._fleet.clock.now()
            open_now = [] if row.paused else self._openings(row, self._group(row), Span(now, now))
            if open_now:
                try:
                    troubles = [await self._serve(row, opening) for opening in open_now]
                except (Conflict, Invalid):
                    continue  # a unit was taken or changed just now, which the next round sees
                await self._note(row, max(troubles))

    def _openings(self, row: ScheduleRow, group: Sequence[Unit], within: Span) -> list[Span]:
        """A window in each unit's own zone opens once for every zone."""
        variants = self._calendar.variants(row.window, (unit.config for unit in group))
        return sorted({opening for windows in variants for opening in openings(windows, within)})

    async def _serve(self, row: ScheduleRow, opening: Span) -> str:
        """Make this opening's rollout, if one is due. Returns why it needs a person."""
        store, group = self._fleet.store, self._group(row)
        if await store.read(lambda session: _served(session, row, opening)):
            return ""
        lagging = await store.read(lambda session: survey(session, row, group))
        units = [unit for unit in lagging.due if self._start_in(row, opening, unit)]
        draft, trouble = await self._prepare(row, lagging, units)
        if draft:
            key = _key(row, opening)
            # Preparing takes a while, and no machine may stop for a schedule that was paused meanwhile.
            async with self._changing:
                await store.read(lambda session: _require_active(session, row))
                await self._planner.create(replace(draft, request_digest=key), _author(row), key)
        return trouble

    async def _prepare(
        self, row: ScheduleRow, lagging: Lagging, units: Sequence[Unit]
    ) -> tuple[ResolvedRequest | None, str]:
        """The rollout for these units, or why a person is needed first."""
        label = label_of(lagging.revision)
        if lagging.hold:
            mend = "" if "@" in row.project else "Push a mended revision. "
            return None, f"{lagging.hold}. {mend}`xmgw schedule resume {row.name}` tries it again"
        if not lagging.able:
            return None, f"its targets match no unit that can take {label}"
        if not units:
            return None, ""
        options = {**row.options, "waves": waves_for(row.options["waves"], units)}
        # The whole group is judged: an MQTT identity is shared even if units get it one week at a time.
        options.pop("pending", None)
        request = RolloutRequest(**options, project=label, to=[unit.name for unit in lagging.able])
        try:
            draft = replace(
                await self._drafts.for_request(request, _author(row)), units=units, targets=row.targets
            )
            await self._planner.plan(draft)
        except Invalid as error:
            return None, str(error)
        return draft, ""

    def _group(self, row: ScheduleRow) -> list[Unit]:
        matching, author = self._fleet.units.matching, _author(row)
        units = {unit.name: unit for target in row.targets for unit in matching(target, author)}
        return [units[name] for name in sorted(units)]

    def _next_start(self, row: ScheduleRow, unit: Unit, earliest: datetime) -> datetime | None:
        standing = not row.options["ignore_windows"]
        return self._calendar.next_start(unit.config, row.window, row.needed, earliest, standing=standing)

    def _start_in(self, row: ScheduleRow, opening: Span, unit: Unit) -> datetime | None:
        start = self._next_start(row, unit, max(opening.start, self._fleet.clock.now()))
        return start if start and start < opening.end else None

    async def _note(self, row: ScheduleRow, trouble: str) -> None:
        """A person hears of each trouble once, not in every window."""

        def store(session: Session) -> None:
            fresh = session.get(ScheduleRow, row.id)
            if fresh and fresh.trouble != trouble and fresh.excused == row.excused:
                fresh.trouble = trouble
                if trouble:
                    message, data = f"schedule {row.name} is held: {trouble}", {"schedule": row.name}
                    event = Event("schedule.held", message, Severity.WARNING, data=data)
                    self._fleet.events.record(session, event)

        if row.trouble != trouble:
            await self._fleet.store.write(store)

    async def add(self, new: NewSchedule, actor: Actor) -> ScheduleDocument:
        options = new.model_dump(mode="json", include={*RolloutOptions.model_fields})
        options["note"] = new.note or f"schedule {new.name}"
        request = RolloutRequest(**options, project=new.project, to=new.to)
        plan = await self._planner.plan(await self._drafts.for_request(request, actor))
        row = ScheduleRow(
            name=new.name,
            project=new.project,
            targets=new.to,
            window=new.window,
            options=options | ({"pending": True} if new.pending else {}),
            needed=plan.needed,
            selector=actor.selector,
            created_at=self._fleet.clock.now(),
            created_by=actor.name,
            person=actor.person,
        )
        group = self._group(row)

        def store(session: Session) -> None:
            if session.exec(select(ScheduleRow.id).where(ScheduleRow.name == new.name)).first():
                raise Conflict(f"there is already a schedule {new.name}. Remove it, or choose another name")
            row.excused = survey(session, row, group).undone
            session.add(row)
            allowed = [name for name, value in new if name.startswith(("allow_", "ignore_")) and value]
            what = f"{new.project} to {' '.join(new.to)[:255]} in {new.window}"
            self._record(session, row, "added", actor, ", with ".join([f": {what}", *allowed]))

        await self._fleet.store.write(store)
        return await self.show(new.name, actor)

    async def pause(self, name: str, actor: Actor) -> ScheduleDocument:
        await self._change(name, actor, "paused", lambda _session, row: row.sqlmodel_update({"paused": True}))
        return await self.show(name, actor)

    async def resume(self, name: str, actor: Actor) -> ScheduleDocument:
        """Also asks for another try of a revision that was rolled back."""
        seen = await self._fleet.store.read(lambda session: _find(session, name, actor))
        group = self._group(seen)

        def act(session: Session, row: ScheduleRow) -> None:
            if row.id != seen.id:
                raise Conflict(f"the schedule {name} has just been replaced. Look at it, and try again")
            row.paused, row.trouble, row.excused = False, "", survey(session, row, group).undone

        await self._change(name, actor, "resumed", act)
        return await self.show(name, actor)

    async def remove(self, name: str, actor: Actor) -> None:
        await self._change(name, actor, "removed", Session.delete)

    async def _change(
        self, name: str, actor: Actor, done: str, act: Callable[[Session, ScheduleRow], object]
    ) -> None:
        def store(session: Session) -> None:
            row = _find(session, name, actor)
            self._record(session, row, done, actor)
            act(session, row)

        async with self._changing:
            await self._fleet.store.write(store)

    def _record(self, session: Session, row: ScheduleRow, done: str, actor: Actor, more: str = "") -> None:
        target, data = f"schedule {row.name}", {"schedule": row.name}
        event = Event(f"schedule.{done}", f"{target} was {done}{more}", actor=actor, data=data, target=target)
        self._fleet.events.record(session, event)
        changed(session, _TOPIC)

    async def show(self, name: str, actor: Actor) -> ScheduleDocument:
        return await self._document(await self._fleet.store.read(lambda session: _find(session, name, actor)))

    async def all(self, actor: Actor) -> list[ScheduleDocument]:
        return [await self._document(row) for row in await self._rows(actor)]

    async def planned(self, actor: Actor, within: Span) -> list[tuple[ScheduleRow, datetime]]:
        """The openings in which a schedule may yet make a rollout, with its first possible start."""
        rows = [(row, self._group(row)) for row in await self._rows(actor) if not row.paused]

        def read(session: Session) -> list[tuple[ScheduleRow, datetime]]:
            starts = (
                (row, self._first_start(session, row, opening, group))
                for row, group in rows
                if not survey(session, row, group).hold
                for opening in self._openings(row, group, within)
            )
            return [(row, start) for row, start in starts if start]

        return await self._fleet.store.read(read)

    def _first_start(
        self, session: Session, row: ScheduleRow, opening: Span, group: Sequence[Unit]
    ) -> datetime | None:
        now = self._fleet.clock.now()
        if opening.end <= now or (opening.start <= now and _served(session, row, opening)):
            return None
        one_of_each = {self._calendar.rules(unit.config, row.window): unit for unit in group}.values()
        return min(filter(None, (self._start_in(row, opening, unit) for unit in one_of_each)), default=None)

    async def _rows(self, actor: Actor) -> Sequence[ScheduleRow]:
        query = _visible(actor).order_by(col(ScheduleRow.name))
        return await self._fleet.store.read(lambda session: list(session.exec(query)))

    async def _document(self, row: ScheduleRow) -> ScheduleDocument:
        group, now = self._group(row), self._fleet.clock.now()
        lagging = await self._fleet.store.read(lambda session: survey(session, row, group))
        due = [unit for unit in lagging.due if self._next_start(row, unit, now)]
        shut_out = dict.fromkeys({unit.name for unit in lagging.due} - {unit.name for unit in due}, _NO_ROOM)
        _, reason = await self._prepare(row, lagging, due)
        made = select(RolloutRow.id).where(col(RolloutRow.idempotency_key).startswith(_key(row)))

        def read(session: Session) -> ScheduleDocument:
            variants = self._calendar.variants(row.window, (unit.config for unit in group))
            coming = sorted(
                {one for windows in variants for one in next_openings(windows, now, _OPENINGS_SEARCHED)}
            )
            starts = (self._first_start(session, row, opening, group) for opening in coming)
            return {
                "name": row.name,
                "state": "paused" if row.paused else "held" if reason else "active",
                "reason": reason,
                "project": row.project,
                "revision": lagging.revision.number,
                "targets": row.targets,
                "window": row.window,
                "next_start": None if row.paused or reason else next(filter(None, starts), None),
                "up_to_date": lagging.up_to_date,
                "due": [unit.name for unit in due],
                "left_out": dict(sorted({**lagging.left_out, **shut_out}.items())),
                "rollouts": list(
                    session.exec(made.order_by(col(RolloutRow.id).desc()).limit(_ROLLOUTS_SHOWN))
                ),
                "options": row.options,
                "created_at": row.created_at,
                "created_by": row.created_by,
            }

        return await self._fleet.store.read(read)


def _visible(actor: Actor) -> Any:
    """A limited token sees the schedules that were made under the same limit."""
    return select(ScheduleRow).where(*([ScheduleRow.selector == actor.selector] if actor.selector else []))


def _find(session: Session, name: str, actor: Actor) -> ScheduleRow:
    query = _visible(actor).where(ScheduleRow.name == name)
    row: ScheduleRow | None = session.exec(query).first() if name.isprintable() else None
    if row is None:
        raise NotFound(f"there is no schedule {name[:80]!r}. See `xmgw schedule list`")
    return row
