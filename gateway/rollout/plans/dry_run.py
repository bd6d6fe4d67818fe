"""A rollout's plan with every unit's preflight. Nothing is stored, and no unit is changed."""

import asyncio
import math
from collections import Counter
from datetime import datetime
from typing import Any, Literal

from typing_extensions import TypedDict

from gateway.calendar.rules import Calendar, WaveStarts
from gateway.deployment.estimates import expected_seconds
from gateway.deployment.options import StoredOptions
from gateway.deployment.preflight import Findings, Goal, NotNow, Preflight, Refusal
from gateway.deployment.states import OPEN, Kind, State
from gateway.devices.protocols import Mode
from gateway.differences import Difference
from gateway.errors import Conflict, Unavailable
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.needs import HasRelay
from gateway.fleet.unit import Unit
from gateway.rollout.plans.document import RolloutPlan, some_names
from gateway.rollout.plans.planning import Plan, Planner
from gateway.rollout.plans.resolving import ResolvedRequest
from gateway.rollout.withdrawal import rollback_warnings

_AT_ONCE = 50
_WRITE = 0.5  # seconds

Outcome = Literal["deploy", "unchanged", "deferred", "refused"]


class Forecast(TypedDict):
    outcome: Outcome
    reason: str
    changes: str
    mode: str  # now
    would_stop: bool
    can_roll_back: bool
    network: str | None  # what its image carries
    seconds: float
    value_changes: list[Difference]


class PlannedDeployment(Forecast):
    unit: str
    wave: int
    earliest: datetime | None


class PlanDocument(TypedDict):
    dry_run: Literal[True]
    title: str
    ok: bool  # no unit is refused
    waves: int
    counts: dict[str, int]
    expected_seconds: float  # of work, without waiting for windows or people
    options: dict[str, Any]
    deployments: list[PlannedDeployment]
    warnings: list[str]
    plan: RolloutPlan
    can_start: bool  # a start by the same caller would be accepted, whatever became of its units
    why_not: str


def _forecast(outcome: Outcome, reason: str, found: Findings, seconds: float = 0.0) -> Forecast:
    network = found.image.network if found.image else found.network
    goes = outcome in ("deploy", "deferred")
    return {
        "outcome": outcome,
        "reason": reason,
        "changes": found.changes,
        "mode": found.mode,
        "would_stop": goes and found.mode is Mode.RUN and not found.online,
        "can_roll_back": found.previous is not None or found.online,
        "network": ("DHCP" if network.dhcp else f"static {network.address}") if network else None,
        "seconds": round(seconds, 1) if goes else 0.0,
        "value_changes": found.value_changes,
    }


class DryRun:
    def __init__(self, fleet: HasRelay, calendar: Calendar, preflight: Preflight, planner: Planner) -> None:
        self._fleet, self._calendar, self._preflight, self._planner = fleet, calendar, preflight, planner
        self._forecast_of = fleet.relay.offer("preflight", self._try_unit)

    async def __call__(self, draft: ResolvedRequest, actor: Actor) -> PlanDocument:
        plan = await self._planner.plan(draft)
        held = await self._planner.held(draft.units, [State.RUNNING] if draft.emergency else OPEN)
        orders, places = plan.orders, asyncio.Semaphore(_AT_ONCE)
        options, start = orders.model_dump(mode="json"), orders.at or self._fleet.clock.now()
        starts, earliest = WaveStarts(start), {}
        for unit in sorted(draft.units, key=lambda unit: plan.waves[unit.name]):
            rules = self._calendar.rules(unit.config, orders.window, standing=not orders.ignore_windows)
            earliest[unit.id] = starts.earliest(plan.waves[unit.name], rules, plan.needed)

        async def one(unit: Unit) -> PlannedDeployment:
            goal = [draft.kind, draft.revision_id, draft.images.get(unit.id), draft.online.get(unit.id, [])]
            try:
                if unit.id in held:
                    raise Conflict(f"it is part of rollout {held[unit.id]}")
                async with places:
                    forecast: Forecast = await self._forecast_of(unit, actor, goal=goal, options=options)
            except (Conflict, Unavailable) as error:
                forecast = _forecast(
                    "refused" if isinstance(error, Conflict) else "deferred", str(error), Findings()
                )
            return {
                "unit": unit.name,
                "wave": plan.waves[unit.name],
                "earliest": earliest[unit.id],
                **forecast,
            }

        planned = sorted(await asyncio.gather(*map(one, draft.units)), key=lambda entry: entry["wave"])
        counts = Counter(str(entry["outcome"]) for entry in planned)
        why_not = "" if actor.may(Permission.OPERATE) else f"the token {actor.name} may plan, but not start"
        if names := [unit.name for unit in draft.units if unit.id in held]:
            why_not = f"{some_names(names)}: already part of rollout {min(held.values())}"
        return {
            "dry_run": True,
            "title": draft.title,
            "ok": not counts["refused"],
            "waves": planned[-1]["wave"],
            "counts": dict(counts),
            "expected_seconds": round(self._duration(plan, planned), 1),
            "options": options,
            "deployments": planned,
            "warnings": await self._fleet.store.read(
                lambda s: rollback_warnings(s, draft.revision_id, actor)
            ),
            "plan": await self._planner.shown(plan),  # last, as preflight has just looked at each unit
            "can_start": not why_not,
            "why_not": why_not,
        }

    async def _try_unit(
        self, unit: Unit, _actor: Actor, goal: list[Any], options: dict[str, Any]
    ) -> Forecast:
        found, orders = Findings(), StoredOptions.model_validate(options)
        outcome: Outcome
        try:
            async with unit.exclusive():
                await self._preflight.run(unit, Goal(Kind(goal[0]), *goal[1:]), orders, found)
            outcome, reason = "unchanged" if found.unchanged else "deploy", ""
        except Refusal as refusal:
            outcome, reason = "refused", str(refusal)
        except NotNow as obstacle:
            outcome, reason = "deferred", str(obstacle)
        download = expected_seconds(found.transfer, orders.soak, self._fleet.settings)
        return _forecast(outcome, reason, found, orders.soak + _WRITE if found.online else download)

    def _duration(self, plan: Plan, planned: list[PlannedDeployment]) -> float:
        orders, total = plan.orders, 0.0
        labels = {unit.name: unit.config.labels for unit in plan.draft.units}
        for wave in range(1, planned[-1]["wave"] + 1):
            if going := [entry for entry in planned if entry["wave"] == wave and entry["seconds"]]:
                sharing = Counter(label for entry in going for label in labels[entry["unit"]].items())
                turns = [
                    count / orders.max_per[key]
                    for (key, _), count in sharing.items()
                    if key in orders.max_per
                ]
                rounds = math.ceil(max([len(going) / orders.max_in_flight, *turns]))
                total += rounds * max(entry["seconds"] for entry in going)
        return total
