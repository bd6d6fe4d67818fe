"""Making rollouts. What can be known to be wrong is refused here, before anyone goes home."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta

from sqlmodel import Session, col, select

from compiler.model.project import Project
from gateway.durations import format_duration
from gateway.errors import Conflict, Invalid
from gateway.fleet.actors import GATEWAY, Actor, Role
from gateway.fleet.events import Event
from gateway.fleet.fleet import Fleet
from gateway.fleet.programs import read_programs
from gateway.fleet.projects import label_of, split_reference
from gateway.fleet.unit import Unit
from gateway.rollout.calendar import Calendar
from gateway.rollout.documents import Records
from gateway.rollout.estimates import guessed_transfer, needed_seconds
from gateway.rollout.gates import bind
from gateway.rollout.options import NewAddress, Orders, RolloutOptions, RolloutRequest
from gateway.rollout.states import CHANGED, ENDED, FAILURES, OPEN, Kind, RolloutState, State
from gateway.rollout.waves import plan_waves
from gateway.store.changes import changed
from gateway.store.tables.projects import ImageRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.units import ProgramRow

_DEFER_FOR = 3600.0
_DEFER_WITH_WINDOWS = 8 * 86400.0  # long enough to see a weekly window again
_CLOCK_SLACK = timedelta(seconds=2)
_UNDONE = (*FAILURES, State.SKIPPED, State.CANCELLED)


@dataclass(frozen=True)
class Draft:
    kind: Kind
    title: str
    units: Sequence[Unit]  # in name order
    options: RolloutOptions
    revision_id: int | None = None
    images: dict[int, int] = field(default_factory=dict)  # by unit, instead of a revision
    targets: Sequence[str] = ()
    reverts_id: int | None = None
    new_address: NewAddress | None = None
    request_digest: str = ""


@dataclass(frozen=True)
class Plan:
    draft: Draft
    orders: Orders
    waves: dict[str, int]  # by the unit's name
    needed: float


def _options_of(model: RolloutOptions, **changes: object) -> RolloutOptions:
    return RolloutOptions.model_validate(
        {**model.model_dump(include={*RolloutOptions.model_fields}), **changes}
    )


def _digest(request: RolloutRequest) -> str:
    return hashlib.sha256(request.model_dump_json().encode()).hexdigest()


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


class Planner:
    def __init__(self, fleet: Fleet, calendar: Calendar, records: Records) -> None:
        self._fleet, self._calendar, self._records = fleet, calendar, records

    async def draft(self, request: RolloutRequest, actor: Actor) -> Draft:
        name, number = split_reference(request.project)
        revision = await self._fleet.projects.revision(name, request.revision or number)
        units, label = self._fleet.units.select(request.to, actor), label_of(revision)
        # A disabled unit is left out, unless it is asked for by name.
        if not (units := [unit for unit in units if unit.config.enabled or unit.name in request.to]):
            raise Invalid("every unit of the target is disabled")
        self._require_xm(units)
        if others := [unit.name for unit in units if unit.config.model != revision.model]:
            raise Invalid(
                f"{label} is for the model {revision.model}, and {_some(others)} is not. "
                f"Narrow the target with model={revision.model}"
            )
        if revision.uses_mqtt and len(units) > 1 and not request.allow_shared_mqtt:
            raise Invalid(
                f"{label} holds one MQTT client identity, which {len(units)} units would then share. "
                "Send it to one unit, or pass --allow-shared-mqtt"
            )
        for key in request.max_per:
            if not any(key in unit.config.labels for unit in units):
                raise Invalid(f"max_per: none of the units has the label {key!r}")
        options, digest = _options_of(request), _digest(request)
        return Draft(
            Kind.REVISION, label, units, options, revision.id, targets=request.to, request_digest=digest
        )

    async def draft_restore(
        self, unit: Unit, options: RolloutOptions, address: NewAddress | None = None, actor: Actor = GATEWAY
    ) -> Draft:
        self._require_xm([unit])
        program = await self._fleet.store.read(lambda session: session.get(ProgramRow, unit.id))
        if program is None or program.baseline_id is None:
            raise Conflict(f"{unit.name} has no baseline. Adopt its program, or roll one out")
        if address:
            moved = unit.config.model_copy(update={"host": address.host or address.address})
            for why in self._fleet.units.clashes(
                [(unit, self._fleet.units.settled(moved, GATEWAY))], actor
            ).values():
                raise Conflict(why)
        kind, title = (
            (Kind.ADDRESS, f"the address {address.address}") if address else (Kind.RESTORE, "its baseline")
        )
        images = {unit.id: program.baseline_id}
        return Draft(kind, title, [unit], options, images=images, targets=[unit.name], new_address=address)

    async def draft_retry(self, id: int, actor: Actor) -> Draft:
        rollout, rows = await self._ended(id, actor)
        by_id, orders = self._fleet.units.by_id, Orders.model_validate(rollout.options)
        rows = [row for row in rows if row.state in _UNDONE and row.unit_id in by_id]
        if not rows:
            raise Conflict(f"rollout {id} left no unit undone")
        if orders.new_address:
            actor.require(Role.ADMIN, "changing an address")
        units = sorted((by_id[row.unit_id] for row in rows), key=lambda unit: unit.name)
        by_label = "=" in orders.waves or "by:" in orders.waves  # which the units that are left may lack
        options = _options_of(orders, at=None, waves=RolloutOptions().waves if by_label else orders.waves)
        images = {row.unit_id: row.wanted_image_id for row in rows if row.wanted_image_id}
        draft = Draft(
            Kind(rollout.kind), f"a retry of rollout {id}", units, options, rollout.revision_id, images
        )
        return replace(
            draft, targets=rollout.targets, reverts_id=rollout.reverts_id, new_address=orders.new_address
        )

    async def draft_revert(
        self, id: int, actor: Actor, names: Sequence[str] | None, ignore_windows: bool
    ) -> Draft:
        # A single unit that has passed may go back while the rest of the rollout goes on.
        rollout, _ = await (self._records.rows(id, actor) if names else self._ended(id, actor))
        if rollout.kind == Kind.ADDRESS:
            raise Conflict("an address is changed back with `xmgw unit set-address`")
        draft = await self._fleet.store.read(lambda session: self._revert(session, rollout))
        wanted = [self._fleet.units.get(name, actor) for name in names or ()]
        why = (
            "it changed nothing there, there was no baseline before it, or another image has replaced its own"
        )
        if missing := [unit.name for unit in wanted if unit.id not in draft.images]:
            raise Conflict(f"rollout {id} cannot be reverted on {_some(missing)}: {why}")
        if not draft.units:
            raise Conflict(f"rollout {id} has no unit to revert: {why}")
        changes = {"ignore_windows": True, "window": None} if ignore_windows else {}
        units = [unit for unit in draft.units if not wanted or unit in wanted]
        return replace(draft, units=units, options=_options_of(draft.options, **changes))

    def _revert(self, session: Session, rollout: RolloutRow) -> Draft:
        query = select(DeploymentRow, ImageRow.sha256).where(
            DeploymentRow.rollout_id == rollout.id,
            DeploymentRow.state == State.DEPLOYED,
            ProgramRow.unit_id == DeploymentRow.unit_id,
            ProgramRow.baseline_id == ImageRow.id,
        )
        by_id = self._fleet.units.by_id
        images = {
            row.unit_id: row.previous_image_id
            for row, held in session.exec(query)
            if row.previous_image_id and row.image_sha256 == held and row.unit_id in by_id
        }
        orders = Orders.model_validate(rollout.options)
        kept = {
            "soak",
            "allow_retain_change",
            "max_in_flight",
            "max_per",
            "window",
            "ignore_windows",
            "require",
        }
        options = RolloutOptions(**orders.model_dump(include=kept), waves="100%", on_failure="continue")
        units = sorted((by_id[id] for id in images), key=lambda unit: unit.name)
        title = f"what was there before rollout {rollout.id}"
        return Draft(Kind.REVERT, title, units, options, images=images, reverts_id=rollout.id)

    def revert_by_policy(self, session: Session, rollout: RolloutRow, *, paused: bool) -> None:
        """In the transaction that halts it, so that no crash comes between. A pause passes on to it."""
        draft = self._revert(session, rollout)
        held = self._held(session, draft.units)
        if units := [unit for unit in draft.units if unit.id not in held]:
            needed = session.exec(
                select(DeploymentRow.needed).where(DeploymentRow.rollout_id == rollout.id)
            ).first()
            defer_for = Orders.model_validate(rollout.options).defer_for
            orders = Orders(**{**draft.options.model_dump(), "defer_for": defer_for})
            plan = Plan(replace(draft, units=units), orders, {unit.name: 1 for unit in units}, needed or 0)
            revert = session.get_one(RolloutRow, self._store(session, plan, GATEWAY, None))
            rollout.reason += f". Rollout {revert.id} reverts what it changed" + ", once resumed" * paused
            if paused:
                revert.state, revert.reason = RolloutState.PAUSED, f"rollout {rollout.id} was paused"

    async def plan(self, draft: Draft) -> Plan:
        options, settings, now = draft.options, self._fleet.settings, self._fleet.clock.now()
        configs = [unit.config for unit in draft.units]
        if options.at and options.at < now - _CLOCK_SLACK:
            raise Invalid(f"the start time {options.at.isoformat(timespec='seconds')} is in the past")
        waves = plan_waves(options.waves, configs)
        projects = await self._check_gates(draft)
        transfer = guessed_transfer(max(len(project.rows) for project in projects), settings)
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
        second_person = options.second_person or settings.rollout.second_person
        defer_for = _DEFER_WITH_WINDOWS if windowed else _DEFER_FOR
        filled = {
            "max_in_flight": options.max_in_flight or settings.rollout.max_in_flight,
            "defer_for": defer_for if options.defer_for is None else options.defer_for,
            "second_person": second_person,
            "approval": "start" if second_person and options.approval == "none" else options.approval,
            "new_address": draft.new_address,
        }
        numbers = {config.name: number for number, wave in enumerate(waves, 1) for config in wave}
        return Plan(draft, Orders.model_validate({**options.model_dump(), **filled}), numbers, needed)

    async def _check_gates(self, draft: Draft) -> list[Project]:
        """Returns the projects that the rollout sends."""

        def read(session: Session) -> tuple[set[int], dict[int | None, str]]:
            images = select(ImageRow.revision_id).where(col(ImageRow.id).in_(draft.images.values()))
            programs = read_programs(session) if draft.options.require else {}
            baselines = ((unit, unit.id in programs and programs[unit.id].baseline) for unit in draft.units)
            held = {baseline.revision_id if baseline else None: unit.name for unit, baseline in baselines}
            return {draft.revision_id} if draft.revision_id else set(session.exec(images)), held

        sent, held = await self._fleet.store.read(read)
        projects = [await self._fleet.projects.project(id) for id in sent]
        for project in projects:
            bind(draft.options.check, project)
        for id, name in held.items():
            try:
                bind(draft.options.require, await self._fleet.projects.project(id) if id else None)
            except Invalid as error:
                raise Invalid(f"{name}: {error}. Interlocks use the program that the unit holds") from None
        return projects

    async def created_with(self, key: str, request: RolloutRequest) -> int | None:
        """The rollout that this request has already made."""
        return await self._fleet.store.read(lambda session: _repeat_of(session, key, _digest(request)))

    async def create(self, draft: Draft, actor: Actor, key: str | None = None) -> int:
        plan = await self.plan(draft)

        def store(session: Session) -> int:
            if key and (id := _repeat_of(session, key, draft.request_digest)):
                return id
            if held := self._held(session, draft.units):
                names = _some([unit.name for unit in draft.units if unit.id in held])
                raise Conflict(
                    f"{names}: already part of rollout {min(held.values())}. Wait for it, or cancel it"
                )
            return self._store(session, plan, actor, key)

        return await self._fleet.store.write(store)

    async def held(self, units: Sequence[Unit]) -> dict[int, int]:
        """By unit, the open rollout that holds it."""
        return await self._fleet.store.read(lambda session: self._held(session, units))

    @staticmethod
    def _held(session: Session, units: Sequence[Unit]) -> dict[int, int]:
        query = select(DeploymentRow.unit_id, DeploymentRow.rollout_id).where(
            col(DeploymentRow.state).in_(OPEN)
        )
        held = dict(session.exec(query).all())
        return {unit.id: held[unit.id] for unit in units if unit.id in held}

    def _store(self, session: Session, plan: Plan, actor: Actor, key: str | None) -> int:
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
            start_at=orders.at,
        )
        session.add(rollout)
        session.flush()
        session.add_all(
            DeploymentRow(
                rollout_id=rollout.id,
                unit_id=unit.id,
                unit=unit.name,
                site=unit.site,
                labels=unit.config.labels,
                wave=plan.waves[unit.name],
                wanted_image_id=draft.images.get(unit.id),
                state=State.PENDING,
                needed=plan.needed,
            )
            for unit in sorted(draft.units, key=lambda unit: plan.waves[unit.name])
        )
        allowed = [name for name, value in orders if name.startswith(("allow_", "ignore_")) and value]
        message = f"rollout {rollout.id} was created: {draft.title} to {_some([u.name for u in draft.units])}"
        message += f", with {', '.join(allowed)}" if allowed else ""
        events = self._fleet.events
        events.record(session, Event("rollout.created", message, actor=actor, rollout_id=rollout.id))
        if needs_approval:
            message = f"rollout {rollout.id} awaiting approval: {rollout.reason}"
            events.record(session, Event("rollout.awaiting_approval", message, rollout_id=rollout.id))
        changed(session, CHANGED, rollout.id)
        return rollout.id

    async def _ended(self, id: int, actor: Actor) -> tuple[RolloutRow, Sequence[DeploymentRow]]:
        rollout, rows = await self._records.rows(id, actor)
        if rollout.state not in ENDED:
            raise Conflict(f"rollout {id} is {rollout.state}. Let it end, or cancel it first")
        return rollout, rows

    def _require_xm(self, units: Sequence[Unit]) -> None:
        for unit in units:
            if not unit.is_xm:
                why = self._fleet.profiles.get(unit.config.model).no_rollout_reason
                raise Invalid(f"{unit.name} ({unit.config.model}) cannot take a rollout: {why}")


def _repeat_of(session: Session, key: str, digest: str) -> int | None:
    earlier = session.exec(select(RolloutRow).where(RolloutRow.idempotency_key == key)).first()
    if earlier and earlier.request_digest != digest:
        raise Conflict(f"this idempotency key made rollout {earlier.id}, from a different request")
    return earlier.id if earlier else None
