"""Planning and storing rollouts. What can be known to be wrong is refused here, before anyone goes home."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import orjson
from sqlalchemy import insert
from sqlmodel import Session, col, select

from compiler.model.project import Project
from gateway.calendar.rules import Calendar, Rules
from gateway.deployment.estimates import guessed_transfer, needed_seconds
from gateway.deployment.gates import bind, load_grammar
from gateway.deployment.options import ApplyRequest, RolloutRequest, StoredOptions, whole_options
from gateway.deployment.preflight import readable_project
from gateway.deployment.states import CHANGED, OPEN, RolloutState, State
from gateway.durations import format_duration
from gateway.errors import Conflict, Invalid
from gateway.fleet.actors import GATEWAY, Actor
from gateway.fleet.events import Event
from gateway.fleet.programs import read_programs
from gateway.fleet.projects.revisions import refuse_if_withdrawn
from gateway.fleet.unit import Unit
from gateway.monitoring.emergencies import raise_emergency
from gateway.rollout.plans.approval import call_for_approval
from gateway.rollout.plans.document import RolloutPlan, differences, in_brief, not_that_plan
from gateway.rollout.plans.drawing import Drawer, Drawing
from gateway.rollout.plans.facts import Place, Subject
from gateway.rollout.plans.keeping import head_of, keep, sign
from gateway.rollout.plans.openings import planned_rules
from gateway.rollout.plans.resolving import ResolvedRequest, Resolver, digest_of, some_names
from gateway.rollout.plans.review import Needs, Review
from gateway.rollout.plans.waves import plan_waves
from gateway.rollout.progress import Progress
from gateway.rollout.withdrawal import rollback_warnings
from gateway.store.changes import changed
from gateway.store.tables.projects import ImageRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.units import UnitRow

_DEFER_FOR = 3600.0
_DEFER_WITH_WINDOWS = 8 * 86400.0  # long enough to see a weekly window again
_CLOCK_SLACK = timedelta(seconds=2)
_DRY_RUNS_KEPT = 16


@dataclass(frozen=True)
class Plan:
    """A resolved request that has passed every check, with its waves."""

    draft: ResolvedRequest
    orders: StoredOptions
    waves: dict[str, int]  # by the unit's name
    needed: float

    def subject(self, within: Mapping[int, Rules | None] | None = None) -> Subject:
        draft = self.draft
        places = [
            Place.of(
                unit,
                self.waves[unit.name],
                self.needed,
                draft.images.get(unit.id),
                (within or {}).get(unit.id),
                draft.online.get(unit.id),
            )
            for unit in draft.units
        ]
        return Subject(draft.kind, draft.title, self.orders, draft.revision_id, places, draft.warnings)


class Planner:
    def __init__(self, fleet: Needs, calendar: Calendar, drafts: Resolver) -> None:
        self._fleet, self._calendar, self._drafts = fleet, calendar, drafts
        self._drawer = Drawer(fleet, calendar)
        self.review = Review(fleet, calendar, self._drawer)
        self._shown: dict[str, bytes] = {}  # the last dry runs' plans, packed, by digest

    def revert_by_policy(self, session: Session, rollout: RolloutRow, *, paused: bool) -> None:
        """In the transaction that halts it, so that no crash comes between. A pause passes on to it."""
        draft = self._drafts.revert_in(session, rollout)
        held = self._held(session, draft.units)
        if units := [unit for unit in draft.units if unit.id not in held]:
            needed = session.exec(
                select(DeploymentRow.needed).where(DeploymentRow.rollout_id == rollout.id)
            ).first()
            defer_for = whole_options(rollout.id, rollout.options).defer_for
            orders = StoredOptions(**{**draft.options.model_dump(), "defer_for": defer_for})
            plan = Plan(replace(draft, units=units), orders, {unit.name: 1 for unit in units}, needed or 0)
            # The plan that was approved foresaw this revert, and its windows hold for it too.
            head = head_of(rollout)
            rules = planned_rules(head["calendars"]) if head else {}
            keys = select(DeploymentRow.unit_id, DeploymentRow.calendar).where(
                DeploymentRow.rollout_id == rollout.id
            )
            subject = plan.subject({id: rules.get(key) for id, key in session.exec(keys)})
            drawing = self._drawer.draw_in(session, subject)
            revert = session.get_one(RolloutRow, self._store(session, plan, drawing, GATEWAY, None))
            rollout.reason += f". Rollout {revert.id} reverts what it changed" + ", once resumed" * paused
            if paused:
                revert.state, revert.reason = RolloutState.PAUSED, f"rollout {rollout.id} was paused"

    async def plan(self, draft: ResolvedRequest) -> Plan:
        options, settings, now = draft.options, self._fleet.settings, self._fleet.clock.now()
        configs = [unit.config for unit in draft.units]
        if options.at and options.at < now - _CLOCK_SLACK:
            raise Invalid(f"the start time {options.at.isoformat(timespec='seconds')} is in the past")
        if draft.emergency and (held := await self.held(draft.units)):
            names = some_names([unit.name for unit in draft.units if unit.id in held])
            ids = ", ".join(map(str, sorted(set(held.values()))))
            draft = replace(draft, warnings=[*draft.warnings, f"{names}: it is taken out of rollout {ids}"])
        waves = plan_waves(options.waves, configs)
        projects = await self._check_gates(draft)
        transfer = guessed_transfer(max(len(one.rows) if one else 0 for one in projects), settings)
        needed, standing = needed_seconds(transfer, options.soak, settings), not options.ignore_windows
        for config in configs:
            if not self._calendar.next_start(
                config, options.window, needed, options.at or now, standing=standing
            ):
                raise Invalid(
                    f"{config.name}: no coming window is long enough. One deployment and its rollback "
                    f"may take {format_duration(needed)}, with all its windows open"
                )
        windowed = any(self._calendar.has_window(one, options.window, standing=standing) for one in configs)
        second_person = (options.second_person or settings.rollout.second_person) and not draft.emergency
        defer_for = _DEFER_WITH_WINDOWS if windowed else _DEFER_FOR
        no_stops = all(unit.id in draft.online for unit in draft.units)
        filled = {
            "max_in_flight": options.max_in_flight
            or (settings.parameters if no_stops else settings.rollout).max_in_flight,
            "defer_for": defer_for if options.defer_for is None else options.defer_for,
            "second_person": second_person,
            "approval": "start" if second_person and options.approval == "none" else options.approval,
            "new_address": draft.new_address,
            "emergency": draft.emergency,
            "spare": draft.spare,
        }
        numbers = {config.name: number for number, wave in enumerate(waves, 1) for config in wave}
        return Plan(draft, StoredOptions.model_validate({**options.model_dump(), **filled}), numbers, needed)

    async def _check_gates(self, draft: ResolvedRequest) -> list[Project | None]:
        """Returns the projects that the rollout sends, with None for a stored image's unreadable one."""

        def read(session: Session) -> tuple[set[int], dict[int | None, str]]:
            refuse_if_withdrawn(session, draft.revision_id)
            images = select(ImageRow.revision_id).where(col(ImageRow.id).in_(draft.images.values()))
            programs = read_programs(session) if draft.options.require else {}
            baselines = ((unit, unit.id in programs and programs[unit.id].baseline) for unit in draft.units)
            held = {baseline.revision_id if baseline else None: unit.name for unit, baseline in baselines}
            return {draft.revision_id} if draft.revision_id else set(session.exec(images)), held

        sent, held = await self._fleet.store.read(read)
        if draft.revision_id:
            await self._fleet.projects.project(draft.revision_id)
        projects = [await readable_project(self._fleet, id) for id in sent]
        await load_grammar(*draft.options.require, *draft.options.check)
        for project in projects:
            bind(draft.options.check, project)
        for id, name in held.items():
            try:
                bind(draft.options.require, await readable_project(self._fleet, id) if id else None)
            except Invalid as error:
                raise Invalid(f"{name}: {error}. Interlocks use the program that the unit holds") from None
        return projects

    async def created_with(self, key: str, request: RolloutRequest | ApplyRequest) -> int | None:
        """The rollout that this request has already made."""
        return await self._fleet.store.read(lambda session: _repeat_of(session, key, digest_of(request)))

    async def shown(self, plan: Plan) -> RolloutPlan:
        """For a dry run. It is remembered for a while, so that a start can be told what has changed."""
        drawn = (await self._drawer.draw(plan.subject())).plan
        self._shown.pop(drawn["digest"], None)
        self._shown[drawn["digest"]] = zlib.compress(orjson.dumps({**drawn, "changes": {}}), 1)
        if len(self._shown) > _DRY_RUNS_KEPT:
            del self._shown[next(iter(self._shown))]
        return drawn

    async def create(self, draft: ResolvedRequest, actor: Actor, key: str | None = None) -> int:
        # Whoever may see the rollout reads these, so they name no unit.
        reader = replace(actor, selector="all")
        earlier = await self._fleet.store.read(lambda s: rollback_warnings(s, draft.revision_id, reader))
        plan = await self.plan(replace(draft, warnings=[*draft.warnings, *earlier]))
        drawing = await self._drawer.draw(plan.subject())
        if draft.plan and (digest := draft.plan.strip().lower()) != drawing.plan["digest"]:
            packed = self._shown.get(digest)
            lines = differences(orjson.loads(zlib.decompress(packed)), drawing.plan) if packed else []
            raise not_that_plan(digest, lines, "Nothing was started. Do the dry run again")
        if draft.unshown and (lines := draft.unshown(drawing.plan)):
            raise Conflict(f"the plan did not show this: {in_brief(lines)}")

        def store(session: Session) -> int:
            if key and (id := _repeat_of(session, key, draft.request_digest)):
                return id
            refuse_if_withdrawn(session, draft.revision_id)
            _refuse_if_removed(session, draft.units)
            if draft.emergency:
                self._free(session, draft, actor)
            if held := self._held(session, draft.units):
                names = some_names([unit.name for unit in draft.units if unit.id in held])
                raise Conflict(
                    f"{names}: already part of rollout {min(held.values())}. Wait for it, cancel it, "
                    f"or free a unit with `xmgw rollout cancel {min(held.values())} --unit NAME`"
                )
            return self._store(session, plan, drawing, actor, key)

        return await self._fleet.store.write(store)

    def _free(self, session: Session, draft: ResolvedRequest, actor: Actor) -> None:
        """An emergency takes its units from the rollouts in which they wait. A download is never cut."""
        if busy := self._held(session, draft.units, [State.RUNNING]):
            names = some_names([unit.name for unit in draft.units if unit.id in busy])
            raise Conflict(
                f"{names}: rollout {min(busy.values())} is at work on it. Try again once it is done"
            )
        held, by = self._held(session, draft.units), f"cancelled by {actor.name} for an emergency"
        for id in sorted(set(held.values())):
            rollout = session.get_one(RolloutRow, id)
            units = [unit for unit in draft.units if held.get(unit.id) == id]
            message = f"rollout {id} {by}. Only for {some_names([unit.name for unit in units])}"
            event = Event("rollout.units_cancelled", message, actor=actor, rollout_id=id)
            self._fleet.events.record(session, event)
            progress = Progress(self._fleet, self._calendar, session, rollout, self._fleet.clock.now())
            progress.free(units, actor, f"{by}: {draft.emergency}")
            changed(session, CHANGED, id)

    async def held(self, units: Sequence[Unit], states: Sequence[State] = OPEN) -> dict[int, int]:
        """By unit, the open rollout that holds it."""
        return await self._fleet.store.read(lambda session: self._held(session, units, states))

    @staticmethod
    def _held(session: Session, units: Sequence[Unit], states: Sequence[State] = OPEN) -> dict[int, int]:
        query = select(DeploymentRow.unit_id, DeploymentRow.rollout_id).where(
            col(DeploymentRow.state).in_(states)
        )
        held = dict(session.exec(query).all())
        return {unit.id: held[unit.id] for unit in units if unit.id in held}

    def _store(self, session: Session, plan: Plan, drawing: Drawing, actor: Actor, key: str | None) -> int:
        draft, orders, needs_approval = plan.draft, plan.orders, plan.orders.approval != "none"
        rollout = RolloutRow(
            kind=draft.kind,
            revision_id=draft.revision_id,
            reverts_id=draft.reverts_id,
            state=RolloutState.AWAITING_APPROVAL if needs_approval else RolloutState.SCHEDULED,
            reason="its start needs approval" if needs_approval else "",
            targets=list(draft.targets),
            options=orders.model_dump(mode="json"),
            idempotency_key=key,
            request_digest=draft.request_digest,
            created_at=self._fleet.clock.now(),
            created_by=actor.name,
            person=actor.person,
            retries_id=draft.retries_id,
            start_at=orders.at,
        )
        session.add(rollout)
        session.flush()
        deployments = [
            {
                "rollout_id": rollout.id,
                "unit_id": unit.id,
                "unit": unit.name,
                "site": unit.site,
                "labels": unit.config.labels,
                "model": unit.config.model,
                "wave": plan.waves[unit.name],
                "wanted_image_id": draft.images.get(unit.id),
                "online_values": draft.online.get(unit.id),
                "state": State.PENDING,
                "needed": plan.needed,
            }
            for unit in sorted(draft.units, key=lambda unit: plan.waves[unit.name])
        ]
        # Not through the ORM: the journals of other rollouts wait for this transaction.
        session.connection().execute(insert(DeploymentRow), deployments)
        keep(
            session, rollout, drawing, rollout.created_at, asking=needs_approval, notices=list(draft.warnings)
        )
        if (draft.plan or draft.unshown) and not needs_approval:
            sign(session, rollout)
        allowed = [name for name, value in orders if name.startswith(("allow_", "ignore_")) and value]
        message = (
            f"rollout {rollout.id} was created: {draft.title} to {some_names([u.name for u in draft.units])}"
        )
        message += f", with {', '.join(allowed)}" if allowed else ""
        message += f". Plan {drawing.plan['digest']}" + f". Note: {orders.note}" * bool(orders.note)
        events = self._fleet.events
        events.record(session, Event("rollout.created", message, actor=actor, rollout_id=rollout.id))
        if needs_approval:
            more, data = call_for_approval(session, rollout)
            message = f"rollout {rollout.id} awaiting approval: {rollout.reason}{more}"
            events.record(
                session, Event("rollout.awaiting_approval", message, rollout_id=rollout.id, data=data)
            )
        if orders.emergency:
            what = f"{draft.title} to {some_names([unit.name for unit in draft.units])}: {orders.emergency}"
            raise_emergency(session, self._fleet, draft.units[0], rollout.id, actor, what)
        changed(session, CHANGED, rollout.id)
        return rollout.id


def _refuse_if_removed(session: Session, units: Sequence[Unit]) -> None:
    """The draft was made before this transaction."""
    removed = set(session.exec(select(UnitRow.id).where(col(UnitRow.removed_at).is_not(None))))
    if names := [unit.name for unit in units if unit.id in removed]:
        raise Conflict(f"{some_names(names)}: has just been removed, so no rollout was made")


def _repeat_of(session: Session, key: str, digest: str) -> int | None:
    earlier = session.exec(select(RolloutRow).where(RolloutRow.idempotency_key == key)).first()
    if earlier and earlier.request_digest != digest:
        raise Conflict(f"this idempotency key made rollout {earlier.id}, from a different request")
    return earlier.id if earlier else None
