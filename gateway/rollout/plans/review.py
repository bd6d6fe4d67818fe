"""Keeps the plans of open rollouts true, and sends one back for approval when it no longer is."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

import structlog
from sqlalchemy import select as select_columns
from sqlmodel import Session, col, select

from gateway.calendar.rules import TOPIC as CALENDAR
from gateway.calendar.rules import Calendar, first_fit
from gateway.deployment.options import StoredOptions, read_options
from gateway.deployment.states import CHANGED, ENDED, OPEN, WAITING, RolloutState, State
from gateway.errors import Unavailable
from gateway.fleet.documents import state_document
from gateway.fleet.events import Event
from gateway.fleet.needs import HasProjects, HasUnits
from gateway.fleet.programs import read_programs
from gateway.fleet.registry import TOPIC as UNITS
from gateway.fleet.unit import Program, Unit
from gateway.rollout.plans.approval import lacks_approval, waiting_wave
from gateway.rollout.plans.document import RolloutPlan, in_brief, label, some_names
from gateway.rollout.plans.drawing import Drawer, Drawing, finished
from gateway.rollout.plans.facts import Place, Subject
from gateway.rollout.plans.inherited import changed_since_approval
from gateway.rollout.plans.keeping import Head, amend, authors_of, head_of, keep, version_of
from gateway.rollout.plans.openings import planned_rules, under_both
from gateway.rollout.plans.terms import broken_terms
from gateway.rollout.progress import Progress
from gateway.rollout.scheduling import NO_WINDOW
from gateway.store.changes import changed
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.tasks import repeat

log = structlog.get_logger()

_ROUND = 5.0
_OPEN = select(RolloutRow.id).where(col(RolloutRow.state).not_in(ENDED)).order_by(col(RolloutRow.id))
_PLACES = ("unit_id", "wave", "needed", "wanted_image_id", "calendar", "online_values")


class Needs(HasUnits, HasProjects, Protocol): ...


def _waiting(session: Session, id: int, *columns: str, states: Sequence[State] = WAITING) -> Sequence[Any]:
    query = select_columns(*(getattr(DeploymentRow, name) for name in columns)).where(
        col(DeploymentRow.rollout_id) == id, col(DeploymentRow.state).in_(states)
    )
    return session.connection().execute(query.order_by(col(DeploymentRow.id))).all()


def _paused_by_a_person(rollout: RolloutRow) -> bool:
    """Such a pause stands until a person ends it."""
    return rollout.state == RolloutState.PAUSED and NO_WINDOW not in rollout.reason


def _released_wave(rollout: RolloutRow) -> int:
    return max(1, rollout.wave, rollout.approved_wave)


def _sign_of(unit: Unit, asking: bool) -> object:
    """It changes whenever the unit's part of the plan may have."""
    if unit.local and not asking:
        return unit.config, unit.program
    state = state_document(unit)
    shown = (state["mode"], state["program"]["state"], state["program"]["stranded"]) if asking else ()
    return unit.config, state["mac"], state["program"]["sha256"], unit.program.values, shown


def _merged(old: RolloutPlan, drawing: Drawing, waiting: set[int], left: set[int], head: Head) -> Drawing:
    """Units whose turn has come keep what the plan said of them."""
    new = drawing.plan
    fresh = {one["unit_id"]: one for one in new["units"] if one["unit_id"] in waiting}
    revisions = {(one["project"], one["revision"]): one for one in (*old["revisions"], *new["revisions"])}
    plan: RolloutPlan = {
        **new,
        "units": [fresh.get(one["unit_id"], one) for one in old["units"] if one["unit_id"] not in left],
        "revisions": list(revisions.values()),
        "changes": {**old["changes"], **new["changes"]},
        "calendars": {**old["calendars"], **new["calendars"]},
    }
    terms = {id: drawing.terms[id] for id in fresh}
    return replace(drawing, plan=finished(plan, [*head["notices"], *drawing.doubts]), terms=terms)


class Review:
    def __init__(self, fleet: Needs, calendar: Calendar, drawer: Drawer) -> None:
        self._fleet, self._calendar, self._drawer = fleet, calendar, drawer
        self._wake = asyncio.Event()
        self._seen: dict[int, tuple[object, dict[int, object]]] = {}  # by rollout, what was last judged
        fleet.store.changes.wake(self._wake, UNITS, CALENDAR)

    async def run(self) -> None:
        await repeat(self._round, _ROUND, self._wake)

    async def _round(self) -> None:
        ids = await self._fleet.store.read(lambda session: session.exec(_OPEN).all())
        self._seen = {id: seen for id, seen in self._seen.items() if id in ids}
        for id in ids:
            try:
                await self.catch_up(id)
            except Exception:  # the guard still holds each of its units
                log.exception("a plan could not be reviewed", rollout=id)

    async def catch_up(self, id: int) -> None:
        """Cheap unless something has changed, so that whoever looks at a rollout can call it first."""
        with suppress(Unavailable):
            await self._check(id, again=False)

    async def check(self, id: int) -> None:
        """Before a person lets it go on. A paused one is judged too."""
        await self._check(id, again=True)

    async def send_back(self, id: int, unseen: list[str], unit_id: int) -> None:
        """The unit came as far as its stop, so the new plan cannot show it as unchanged."""
        await self._check(id, again=True, unseen=unseen, changing=[unit_id])

    async def _check(
        self, id: int, *, again: bool, unseen: Sequence[str] = (), changing: Sequence[int] = ()
    ) -> None:
        def read(session: Session) -> tuple[RolloutRow | None, Sequence[Any]]:
            rollout = session.get(RolloutRow, id)
            going = rollout and rollout.state not in ENDED and not rollout.ending
            # A first plan has the running ones too, as they may go back into the queue.
            states = WAITING if rollout and rollout.plan else OPEN
            return rollout, _waiting(session, id, *_PLACES, states=states) if going else ()

        rollout, rows = await self._fleet.store.read(read)
        by_id = self._fleet.units.by_id
        if rollout is None or not (rows := [row for row in rows if row.unit_id in by_id]):
            return
        head, asking = head_of(rollout), rollout.state == RolloutState.AWAITING_APPROVAL
        orders, unreadable = read_options(rollout.options)
        if unreadable or (head and _paused_by_a_person(rollout) and (unseen or not again)):
            return
        whole = (self._calendar.stored, rollout.state, head and head["version"], asking and len(rows))
        signs = {row.unit_id: _sign_of(by_id[row.unit_id], asking) for row in rows}
        before, known = self._seen.get(id, (None, {}))
        if not again and before == whole and all(known.get(id) == sign for id, sign in signs.items()):
            return
        if head and not asking and not unseen:
            unseen = await self._fleet.store.read_long(lambda s: self._unseen(s, id, head, orders))
        if asking or unseen or not head:
            places = [
                Place.of(by_id[r.unit_id], r.wave, r.needed, r.wanted_image_id, online=r.online_values)
                for r in rows
                if r.unit_id in by_id
            ]
            title = head["summary"]["title"] if head else ""
            changing = [*(head["changing"] if head else ()), *changing]
            drawing = await self._drawer.draw(
                Subject(rollout.kind, title, orders, rollout.revision_id, places, changing=changing)
            )
            if not await self._fleet.store.write(
                lambda s: self._take(s, rollout, drawing, list(unseen), changing)
            ):
                return
        self._seen[id] = whole, signs

    def _unseen(self, session: Session, id: int, head: Head, orders: StoredOptions) -> list[str]:
        programs = read_programs(session)  # first: a unit that waited after this has not been deployed to
        calendars, now = planned_rules(head["calendars"]), self._fleet.clock.now()
        lines, shut_out = [], []
        for row in _waiting(session, id, *_PLACES, "planned"):
            if (unit := self._fleet.units.by_id.get(row.unit_id)) and row.planned:
                broken = broken_terms(row.planned["terms"], unit.config, programs.get(unit.id, Program()))
                lines += [f"{unit.name}: {line}" for line in broken]
                today = self._calendar.rules(unit.config, orders.window, standing=not orders.ignore_windows)
                both = under_both(today, calendars.get(row.calendar))
                if not first_fit(both, row.needed, now) and first_fit(today, row.needed, now):
                    shut_out.append(unit.name)
        return lines + [f"{some_names(shut_out)}: the windows of the plan are gone"] * bool(shut_out)

    def _take(
        self,
        session: Session,
        judged: RolloutRow,
        drawing: Drawing,
        unseen: list[str],
        changing: Sequence[int],
    ) -> bool:
        """False if the rollout has moved on since it was judged."""
        rollout, now = session.get_one(RolloutRow, judged.id), self._fleet.clock.now()
        head, asking = head_of(rollout), rollout.state == RolloutState.AWAITING_APPROVAL
        held = _paused_by_a_person(rollout) and judged.state != RolloutState.PAUSED
        if rollout.plan != judged.plan or rollout.state in ENDED or rollout.ending or held:
            return False
        if head and not (asking or unseen):
            return False
        progress = Progress(self._fleet, self._calendar, session, rollout, now)
        if head is None:
            self._give_first_plan(progress, drawing)
            return True
        waiting, left = ({one.unit_id for one in progress.those(s)} for s in (WAITING, [State.CANCELLED]))
        drawing = _merged(version_of(session, head["version"]), drawing, waiting, left, head)
        stored = {row.unit_id: row.planned for row in _waiting(session, rollout.id, "unit_id", "planned")}
        same_terms = all((stored[id] or {}).get("terms") == terms for id, terms in drawing.terms.items())
        if asking and same_terms and drawing.plan["digest"] == head["summary"]["digest"]:
            amend(rollout, authors={**head["authors"], **authors_of(rollout, drawing)})
            return True
        summary = keep(session, rollout, drawing, now, changing=list(changing))["summary"]
        if not asking:
            self._ask_again(progress, summary["differences"] or unseen)
        changed(session, CHANGED, rollout.id)
        return True

    def _give_first_plan(self, progress: Progress, drawing: Drawing) -> None:
        """To a rollout of release 0.1. From now on it is bound like any other."""
        session, rollout, plan = progress.session, progress.rollout, drawing.plan
        plan["title"] = label(plan["units"][0]["wanted"]) if rollout.revision_id else rollout.kind
        asking = rollout.state == RolloutState.AWAITING_APPROVAL or lacks_approval(rollout)
        wave = waiting_wave(session, rollout) if asking else _released_wave(rollout)
        keep(session, rollout, drawing, progress.now, wave=wave, asking=asking)
        names = {one["unit"] for one in plan["units"]} | {one.unit for one in progress.those(OPEN)}
        if not asking and (lines := changed_since_approval(session, rollout, names)):
            self._ask_again(progress, lines)
        changed(session, CHANGED, rollout.id)

    def _ask_again(self, progress: Progress, lines: list[str]) -> None:
        rollout, head = progress.rollout, head_of(progress.rollout)
        assert head is not None
        summary = {**head["summary"], "differences": lines}
        amend(rollout, wave=_released_wave(rollout), asking=True, summary=summary)
        message = f"rollout {rollout.id} is no longer as planned: {'; '.join(lines)}"
        event = Event("rollout.plan_changed", message, rollout_id=rollout.id)
        self._fleet.events.record(progress.session, event)
        if not _paused_by_a_person(rollout):
            progress.become(RolloutState.AWAITING_APPROVAL, f"its plan has changed: {in_brief(lines)}")
