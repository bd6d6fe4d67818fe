"""Resolves a request, a restore, a retry or a revert into the units and the program that it means."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

from sqlmodel import Session, select

from compiler.model.parameters import mqtt_client_id
from compiler.model.project import Project
from gateway.deployment.options import (
    ApplyRequest,
    NewAddress,
    ReplaceRequest,
    RolloutOptions,
    RolloutRequest,
    Spare,
    ValueOptions,
    whole_options,
)
from gateway.deployment.spare import find_spare
from gateway.deployment.states import ENDED, FAILURES, Kind, State
from gateway.differences import Difference
from gateway.errors import Conflict, Invalid
from gateway.fleet.actors import GATEWAY, Actor, Permission
from gateway.fleet.needs import HasProfiles, HasProjects, HasRelay, HasUnits
from gateway.fleet.parameters.checking import programs_of
from gateway.fleet.parameters.retained import last_snapshot, snapshot_in_words
from gateway.fleet.projects.revisions import label_of, split_reference
from gateway.fleet.unit import Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.rollout.documents import Records
from gateway.rollout.plans.applying import sendable
from gateway.rollout.plans.document import RolloutPlan
from gateway.rollout.plans.document import some_names as some_names
from gateway.store.tables.projects import ImageRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.units import ProgramRow

_UNDONE = (*FAILURES, State.SKIPPED, State.CANCELLED)
_RELEASED_FIELDS = (
    *("waves", "soak", "mode", "allow_no_rollback", "allow_retain_change", "allow_shared_mqtt", "at"),
    *("max_in_flight", "max_per", "window", "ignore_windows", "require", "check", "settle", "tolerate"),
    *("on_failure", "defer_for", "approval", "second_person", "store_source", "note"),
    *("project", "revision", "to", "dry_run"),
)


class Needs(HasUnits, HasProfiles, HasProjects, HasRelay, Protocol): ...


@dataclass(frozen=True)
class ResolvedRequest:
    """What is to go to which units. It has no waves yet, and has not been checked."""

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
    plan: str | None = None  # the digest that the caller was shown
    emergency: str = ""  # its reason
    retries_id: int | None = None
    warnings: Sequence[str] = ()  # for its plan
    online: dict[int, list[Difference]] = field(default_factory=dict)  # by unit: written without a stop
    spare: Spare | None = None
    # For a caller who was shown something other than a plan's digest: what this plan has beyond that.
    unshown: Callable[[RolloutPlan], list[str]] | None = None


def _options_of(model: RolloutOptions, **changes: object) -> RolloutOptions:
    return RolloutOptions.model_validate(
        {**model.model_dump(include={*RolloutOptions.model_fields}), **changes}
    )


def digest_of(request: RolloutRequest | ApplyRequest) -> str:
    """A field that the release lacked counts only if it is set, so that its idempotency keys still fit."""
    later = {name: one for name, one in type(request).model_fields.items() if name not in _RELEASED_FIELDS}
    unset = {name for name, one in later.items() if getattr(request, name) == one.default}
    return hashlib.sha256(request.model_dump_json(exclude=unset).encode()).hexdigest()


def as_asked(
    draft: ResolvedRequest, actor: Actor, plan: str | None, emergency: str | None = None
) -> ResolvedRequest:
    """With the digest that the caller was shown, and with an emergency's options."""
    if emergency is None:
        return replace(draft, plan=plan)
    actor.require(Permission.EMERGENCY, "an emergency")
    if not emergency.strip():
        raise Invalid("emergency: give the reason. It goes into the audit log and the alarm")
    if draft.kind in (Kind.REVISION, Kind.ADDRESS, Kind.PARAMETERS):
        raise Invalid("an emergency can only bring back what a unit has held")
    if draft.options.at:
        raise Invalid("an emergency goes at once, so it takes no start time")
    at_once = {"window": None, "ignore_windows": True, "approval": "none", "second_person": False}
    return replace(
        draft, plan=plan, emergency=emergency.strip(), options=_options_of(draft.options, **at_once)
    )


def require_own_mqtt_ids(project: Project, label: str, units: Sequence[UnitConfig]) -> None:
    """A broker drops a client when another connects under its id."""
    sharing = defaultdict(list)
    for unit in units:
        sharing[mqtt_client_id(project, unit.parameters, unit.name)].append(unit.name)
    if len(names := max(sharing.values(), key=len)) > 1:
        raise Invalid(
            f"{label} holds one MQTT client identity, which {len(names)} units would then share: "
            f"{some_names(names)}. Give each its own client_id, with ${{unit}} or a parameter, "
            "or pass --allow-shared-mqtt"
        )


def _require_labels(options: RolloutOptions, units: Sequence[Unit]) -> None:
    for key in options.max_per:
        if not any(key in unit.config.labels for unit in units):
            raise Invalid(f"max_per: none of the units has the label {key!r}")


class Resolver:
    def __init__(self, fleet: Needs, records: Records) -> None:
        self._fleet, self._records = fleet, records
        self._find_spare = fleet.relay.offer("find_spare", find_spare)

    async def for_request(self, request: RolloutRequest, actor: Actor) -> ResolvedRequest:
        name, number = split_reference(request.project)
        revision = await self._fleet.projects.revision(name, request.revision or number)
        units, label = self._fleet.units.select(request.to, actor), label_of(revision)
        # A disabled unit is left out, unless it is asked for by name.
        if not (units := [unit for unit in units if unit.config.enabled or unit.name in request.to]):
            raise Invalid("every unit of the target is disabled")
        self._require_xm(units)
        if others := [unit.name for unit in units if unit.config.model not in revision.models]:
            raise Invalid(
                f"{label} is for the model {' or '.join(revision.models)}, and {some_names(others)} is not. "
                f"Narrow the target with model={revision.model}"
            )
        if revision.uses_mqtt and len(units) > 1 and not request.allow_shared_mqtt:
            configs = [unit.config for unit in units]
            require_own_mqtt_ids(await self._fleet.projects.project(revision.id), label, configs)
        _require_labels(request, units)
        options, digest = _options_of(request), digest_of(request)
        return ResolvedRequest(
            Kind.REVISION, label, units, options, revision.id, targets=request.to, request_digest=digest
        )

    async def for_values(self, request: ApplyRequest, actor: Actor) -> ResolvedRequest:
        """It has no units if nothing can be sent."""
        chosen = self._fleet.units.select(request.to, actor)
        self._require_xm([unit for unit in chosen if unit.name in request.to])
        _require_labels(request, chosen)
        units = [unit for unit in chosen if unit.is_xm and (unit.config.enabled or unit.name in request.to)]
        draft = ResolvedRequest(
            Kind.PARAMETERS, "pending values", units, _options_of(request), targets=request.to
        )
        return await self._with_values(replace(draft, request_digest=digest_of(request)), request)

    async def _with_values(self, draft: ResolvedRequest, how: ValueOptions) -> ResolvedRequest:
        found = await sendable(self._fleet, draft.units, how)
        warnings = [*draft.warnings, *found.warnings]
        return replace(draft, units=found.units, images=found.images, online=found.online, warnings=warnings)

    async def for_replacement(self, unit: Unit, request: ReplaceRequest, actor: Actor) -> ResolvedRequest:
        draft, registry = await self.for_restore(unit, request), self._fleet.units
        host = request.host or unit.config.host
        there = registry.settled(unit.config.model_copy(update={"host": host}), GATEWAY)
        for why in registry.clashes([(unit, there)], actor).values():
            raise Conflict(f"the spare cannot be used: {why}. Remove that unit first")
        mac = await self._find_spare(unit, actor, host)
        programs = await programs_of(self._fleet, registry)
        for other in registry:
            if other is not unit and programs[other.id].mac == mac:
                owner = other.name if actor.sees(other.config) else "another unit"
                raise Conflict(f"the device at {host}, {mac}, is {owner}. Remove that unit first")
        spare = Spare(host=host, mac=mac, old_mac=programs[unit.id].mac)
        return await self._with_spare(replace(draft, title=f"its baseline, on the spare {spare.mac}"), spare)

    async def _with_spare(self, draft: ResolvedRequest, spare: Spare) -> ResolvedRequest:
        [unit] = draft.units
        snapshot = await self._fleet.store.read(lambda session: last_snapshot(session, unit.id))
        warning = snapshot_in_words(snapshot[0] if snapshot else None, self._fleet.clock.now())
        if not draft.options.carry_retained:
            warning = "its retained values are not carried, so they start anew"
        return replace(draft, kind=Kind.REPLACE, spare=spare, warnings=[*draft.warnings, warning])

    async def for_restore(
        self, unit: Unit, options: RolloutOptions, address: NewAddress | None = None, actor: Actor = GATEWAY
    ) -> ResolvedRequest:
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
        return ResolvedRequest(
            kind, title, [unit], _options_of(options), images=images, targets=[unit.name], new_address=address
        )

    async def for_retry(self, id: int, actor: Actor) -> ResolvedRequest:
        rollout, rows = await self._ended(id, actor)
        by_id, orders = self._fleet.units.by_id, whole_options(rollout.id, rollout.options)
        rows = [row for row in rows if row.state in _UNDONE and row.unit_id in by_id]
        if not rows:
            raise Conflict(f"rollout {id} left no unit undone")
        if orders.new_address:
            actor.require(Permission.ADMINISTER, "changing an address")
        units = sorted((by_id[row.unit_id] for row in rows), key=lambda unit: unit.name)
        by_label = "=" in orders.waves or "by:" in orders.waves  # which the units that are left may lack
        options = _options_of(orders, at=None, waves=RolloutOptions().waves if by_label else orders.waves)
        if orders.emergency:  # it is no longer one
            options = _options_of(options, ignore_windows=False)
        timed = f"rollout {id} had the start time {orders.at and orders.at.isoformat(timespec='minutes')}"
        warnings = [f"{timed}. This retry has none, and goes as soon as it may"] * bool(orders.at)
        images = {row.unit_id: row.wanted_image_id for row in rows if row.wanted_image_id}
        draft = ResolvedRequest(
            Kind(rollout.kind), f"a retry of rollout {id}", units, options, rollout.revision_id, images
        )
        draft = replace(
            draft,
            online={row.unit_id: row.online_values for row in rows if row.online_values},
            retries_id=id,
            warnings=warnings,
            targets=rollout.targets,
            reverts_id=rollout.reverts_id,
            new_address=orders.new_address,
        )
        if orders.spare:
            actor.require(Permission.REPLACE_UNITS, "replacing a unit")
            return await self._with_spare(draft, orders.spare)
        if draft.kind is Kind.PARAMETERS:  # with the values that are wanted today
            how = ValueOptions(mode=options.mode, download=not draft.online)
            if not (draft := await self._with_values(draft, how)).units:
                raise Conflict(". ".join([f"rollout {id} left no value that can be sent", *draft.warnings]))
        return draft

    async def for_revert(
        self, id: int, actor: Actor, names: Sequence[str] | None, ignore_windows: bool
    ) -> ResolvedRequest:
        # A single unit that has passed may go back while the rest of the rollout goes on.
        rollout, _ = await (self._records.rows(id, actor) if names else self._ended(id, actor))
        if rollout.kind == Kind.ADDRESS:
            raise Conflict("an address is changed back with `xmgw unit set-address`")
        draft = await self._fleet.store.read(lambda session: self.revert_in(session, rollout))
        wanted = [self._fleet.units.get(name, actor) for name in names or ()]
        why = (
            "it changed nothing there, there was no baseline before it, or another image has replaced its own"
        )
        if missing := [unit.name for unit in wanted if unit.id not in draft.images]:
            raise Conflict(f"rollout {id} cannot be reverted on {some_names(missing)}: {why}")
        if not draft.units:
            raise Conflict(f"rollout {id} has no unit to revert: {why}")
        changes = {"ignore_windows": True, "window": None} if ignore_windows else {}
        units = [unit for unit in draft.units if not wanted or unit in wanted]
        return replace(draft, units=units, options=_options_of(draft.options, **changes))

    def revert_in(self, session: Session, rollout: RolloutRow) -> ResolvedRequest:
        query = select(DeploymentRow, ImageRow.sha256).where(
            DeploymentRow.rollout_id == rollout.id,
            DeploymentRow.state == State.DEPLOYED,
            ProgramRow.unit_id == DeploymentRow.unit_id,
            ProgramRow.baseline_id == ImageRow.id,
        )
        by_id = self._fleet.units.by_id
        rows = [row for row, held in session.exec(query) if row.image_sha256 == held and row.unit_id in by_id]
        images = {row.unit_id: row.previous_image_id for row in rows if row.previous_image_id}
        online = {
            row.unit_id: [
                Difference(name=one["name"], held=one["wanted"], wanted=one["held"])
                for one in row.value_changes
            ]
            for row in rows
            if row.online_values
        }
        orders = whole_options(rollout.id, rollout.options)
        kept = {
            "soak",
            "allow_retain_change",
            "max_in_flight",
            "max_per",
            "window",
            "ignore_windows",
            "require",
            "carry_retained",
        }
        if orders.emergency:
            kept.remove("ignore_windows")
        options = RolloutOptions(**orders.model_dump(include=kept), waves="100%", on_failure="continue")
        units = sorted((by_id[id] for id in images), key=lambda unit: unit.name)
        title = f"what was there before rollout {rollout.id}"
        return ResolvedRequest(
            Kind.REVERT, title, units, options, images=images, reverts_id=rollout.id, online=online
        )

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
