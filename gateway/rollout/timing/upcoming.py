"""What is coming: the times at which units may be stopped, blackouts, and planned rollouts."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime

from typing_extensions import TypedDict

from gateway.calendar.rules import Rules, blackout_span, zone_of
from gateway.calendar.windows import DAY, Span, check_year, with_margin
from gateway.deployment.states import ENDED, RolloutState
from gateway.errors import Invalid
from gateway.fleet.actors import Actor
from gateway.fleet.needs import HasUnits
from gateway.fleet.selectors import parse_selector
from gateway.fleet.unit_config import UnitConfig
from gateway.rollout.rollouts import Rollouts
from gateway.rollout.timing.schedules import Schedules

_USUAL, _LONGEST = 14 * DAY, 100 * DAY
_MOST_ROLLOUTS = 1000


class Opening(TypedDict):
    start: datetime
    end: datetime
    targets: list[str]  # whose standing windows make it
    units: int


class Blackout(TypedDict):
    id: int
    start: datetime
    end: datetime
    first: date
    last: date
    target: str
    note: str


class Planned(TypedDict):
    start: datetime  # the earliest at which its next unit is stopped
    rollout: int | None
    schedule: str | None  # which makes a rollout then, if any unit needs one
    title: str
    state: str
    targets: list[str]


class AgendaDocument(TypedDict):
    start: datetime
    end: datetime
    openings: list[Opening]
    blackouts: list[Blackout]
    rollouts: list[Planned]


def _touches(span: Span, within: Span) -> bool:
    return span.end > within.start and span.start < within.end


class Upcoming:
    def __init__(self, fleet: HasUnits, rollouts: Rollouts, schedules: Schedules) -> None:
        self._fleet, self._schedules = fleet, schedules
        self._calendar, self._records = rollouts.calendar, rollouts.records

    async def show(
        self, actor: Actor, start: datetime | None, end: datetime | None, target: str
    ) -> AgendaDocument:
        """The target narrows the openings and blackouts."""
        within = self._span(start or self._fleet.clock.now(), end)
        units = [unit.config for unit in self._fleet.units.matching(target, actor) if unit.is_xm]
        return {
            "start": within.start,
            "end": within.end,
            "openings": await asyncio.to_thread(self._openings, units, within),
            "blackouts": await asyncio.to_thread(self._blackouts, units, within),
            "rollouts": sorted(await self._planned(actor, within), key=lambda one: one["start"]),
        }

    @staticmethod
    def _span(start: datetime, end: datetime | None) -> Span:
        check_year("from", start)
        check_year("to", end := end or start + _USUAL)
        if not start < end <= start + _LONGEST:
            raise Invalid(f"`to` must come after `from`, by up to {_LONGEST.days} days")
        return Span(start.astimezone(UTC), end.astimezone(UTC))

    def _openings(self, units: Sequence[UnitConfig], within: Span) -> list[Opening]:
        alike: dict[Rules, list[UnitConfig]] = defaultdict(list)
        for unit in units:
            alike[self._calendar.rules(unit)].append(unit)
        standing = {row.target: parse_selector(row.target) for row in self._calendar.stored.windows}
        found: dict[Span, Opening] = {}
        for rules, group in alike.items():
            targets = {target for target, selector in standing.items() if any(map(selector.matches, group))}
            for span in rules.spans(with_margin(within)) if rules.groups else ():
                if _touches(span, within):
                    one = found.setdefault(span, Opening(start=span.start, end=span.end, targets=[], units=0))
                    one["targets"], one["units"] = (
                        sorted({*one["targets"], *targets}),
                        one["units"] + len(group),
                    )
        return [found[span] for span in sorted(found)]

    def _blackouts(self, units: Sequence[UnitConfig], within: Span) -> list[Blackout]:
        """One entry for each zone in which a blackout's units keep their dates."""
        usual = self._fleet.settings.zone
        zones = [(unit, zone_of(unit, self._calendar.rules(unit), usual)) for unit in units]
        found: list[Blackout] = []
        for row in self._calendar.stored.blackouts:
            selector = parse_selector(row.target)
            ours = {zone for unit, zone in zones if selector.matches(unit)}
            found += [
                Blackout(
                    id=row.id,
                    start=span.start,
                    end=span.end,
                    first=row.first,
                    last=row.last,
                    target=row.target,
                    note=row.note,
                )
                for span in sorted({blackout_span(row, zone) for zone in ours})
                if _touches(span, within)
            ]
        return found

    async def _planned(self, actor: Actor, within: Span) -> list[Planned]:
        planned = [
            Planned(
                start=start,
                rollout=None,
                schedule=row.name,
                title=row.project,
                state="recurring",
                targets=row.targets,
            )
            for row, start in await self._schedules.planned(actor, within)
        ]
        for state in (state for state in RolloutState if state not in ENDED):
            for one in await self._records.page(actor, state, 0, _MOST_ROLLOUTS, deployments=False):
                if start := one["next_start"]:
                    title = f"{one['project']}@{one['revision']}" if one["project"] else one["kind"]
                    planned.append(
                        Planned(
                            start=start,
                            rollout=one["id"],
                            schedule=None,
                            title=title,
                            state=state,
                            targets=one["targets"],
                        )
                    )
        return [one for one in planned if within.start <= one["start"] < within.end]
