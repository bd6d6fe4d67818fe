"""Finding stored events, among those that an actor may see."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Select, func, inspect, or_
from sqlmodel import select

from gateway.fleet.actors import Actor, Permission
from gateway.fleet.events import EventDocument, event_document
from gateway.fleet.needs import HasUnits
from gateway.store.tables.events import EventRow
from gateway.store.tables.units import UnitRow

_EVENT = inspect(EventRow).c
_FEW = 1000  # a live stream that is no further behind does not wait for searches


@dataclass(frozen=True, slots=True)
class EventFilter:
    """Every part that is given must hold. Within a list, any one entry is enough."""

    unit: str | None = None  # also one that was removed
    targets: Sequence[str] = ()
    kinds: Sequence[str] = ()  # "alarm.raised", or "alarm" for all of that family
    severities: Sequence[str] = ()
    rollout: int | None = None
    actor: str | None = None
    site: str | None = None
    text: str | None = None
    since: datetime | None = None
    until: datetime | None = None


def units_in(fleet: HasUnits, targets: Sequence[str], actor: Actor) -> list[int] | None:
    """The ids of the units that the targets and the actor leave. None if neither narrows anything."""
    if targets:
        return list({unit.id for target in targets for unit in fleet.units.matching(target, actor)})
    return [unit.id for unit in fleet.units.visible(actor)] if actor.selector else None


class EventSearch:
    def __init__(self, fleet: HasUnits) -> None:
        self._fleet = fleet

    async def newest(
        self, wanted: EventFilter, actor: Actor, limit: int, before: int | None = None, offset: int = 0
    ) -> list[EventDocument]:
        query = self._query(wanted, actor).order_by(_EVENT.id.desc()).offset(offset).limit(limit)
        return await self._run(query if before is None else query.where(_EVENT.id < before))

    async def following(
        self, wanted: EventFilter, actor: Actor, after: int, last: int, limit: int
    ) -> list[EventDocument]:
        query = self._query(wanted, actor).where(_EVENT.id > after, _EVENT.id <= last)
        return await self._run(query.order_by(_EVENT.id).limit(limit), few=last - after <= _FEW)

    async def _run(self, query: Select[Any], few: bool = False) -> list[EventDocument]:
        read = self._fleet.store.read if few else self._fleet.store.read_long
        # Plain rows have the attributes of an EventRow, at a fraction of its cost.
        return await read(
            lambda session: [event_document(row) for row in session.connection().execute(query)]  # type: ignore[arg-type]
        )

    def _query(self, wanted: EventFilter, actor: Actor) -> Select[Any]:
        conditions: list[Any] = []
        if (ids := units_in(self._fleet, wanted.targets, actor)) is not None:
            # Through the index, all events of many units would be sorted; by id, the search stops early.
            conditions.append((_EVENT.unit_id if len(ids) <= 20 else _EVENT.unit_id + 0).in_(ids))
        if not actor.may(Permission.READ_AUDIT):
            conditions += [~_EVENT.kind.startswith(family) for family in ("token.", "person.")]
        if wanted.unit:
            conditions.append(_EVENT.unit_id.in_(select(UnitRow.id).where(UnitRow.name == wanted.unit)))
        if wanted.kinds:
            families = (_EVENT.kind.startswith(f"{kind}.", autoescape=True) for kind in wanted.kinds)
            conditions.append(or_(_EVENT.kind.in_(wanted.kinds), *families))
        if wanted.severities:
            conditions.append(_EVENT.severity.in_(wanted.severities))
        if wanted.text:
            searched = func.coalesce(_EVENT.unit, "") + " " + _EVENT.message
            found = (column.icontains(wanted.text, autoescape=True) for column in (searched, _EVENT.actor))
            conditions.append(or_(*found))
        # Given both ends, SQLite would take the index and sort the whole range again for every page.
        time = _EVENT.time if self._fleet.store.shared else func.coalesce(_EVENT.time, _EVENT.time)
        if wanted.since:
            conditions.append(time >= wanted.since)
        if wanted.until:
            conditions.append(time <= wanted.until)
        equal = (
            (_EVENT.rollout_id, wanted.rollout),
            (_EVENT.actor, wanted.actor),
            (_EVENT.site, wanted.site),
        )
        conditions += [column == value for column, value in equal if value not in (None, "")]
        return Select[Any](*_EVENT).where(*conditions)
