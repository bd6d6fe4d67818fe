"""Storing events. Readers follow the table by id, woken by the store's topic `events`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import orjson
from sqlalchemy import func, insert
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.clock import Clock
from gateway.devices.protocols import Severity
from gateway.fleet.actors import GATEWAY, Actor
from gateway.fleet.audit import append_audit
from gateway.fleet.parameters.pending import held_values
from gateway.fleet.record import changes
from gateway.fleet.record.changes import RECORDED
from gateway.fleet.unit import Unit
from gateway.store.changes import changed
from gateway.store.database import Store
from gateway.store.tables.events import EventRow
from gateway.store.tables.record import ChangeRow

TOPIC = "events"
# These are audited although nobody did them.
_CHAINED = ("rollout.succeeded", "rollout.halted", "rollout.cancelled", "rollout.plan_changed")
_FAILED = ("deployment.failed", "deployment.rolled_back", "deployment.stranded")


@dataclass(frozen=True, slots=True)
class About:
    """The unit that an event concerns, under the name that it has now."""

    id: int
    name: str
    site: str


@dataclass(frozen=True, slots=True)
class Event:
    kind: str  # "program.drifted"
    message: str  # without the unit's name
    severity: Severity = Severity.INFO
    unit: Unit | About | None = None
    actor: Actor | None = None  # an event with an actor is also audited
    rollout_id: int | None = None
    data: Mapping[str, Any] = field(default_factory=dict)
    target: str = ""  # for the audit log, where it is neither a unit nor a rollout


class EventDocument(TypedDict):
    id: int
    time: datetime
    site: str
    kind: str
    severity: str
    message: str
    actor: str | None
    unit: str | None
    rollout: int | None
    data: dict[str, Any]


def event_document(row: EventRow) -> EventDocument:
    return {
        "id": row.id,
        "time": row.time,
        "site": row.site,
        "kind": row.kind,
        "severity": row.severity,
        "message": row.message,
        "actor": row.actor,
        "unit": row.unit,
        "rollout": row.rollout_id,
        "data": row.data,
    }


def _record_change(session: Session, event: Event, unit: Unit | About, time: datetime) -> None:
    """Into the hash chain under its unit, and into the lasting record."""
    actor, program = event.actor, unit.program if isinstance(unit, Unit) else None
    change = changes.bare_change(
        time, unit.name, unit.id, event.kind, event.message, actor.person if actor else None
    )
    held = held_values(program) if program and program.baseline else None
    if event.rollout_id and (row := changes.deployment_of(session, event.rollout_id, unit.id)):
        changes.add_deployment(session, change, row, held)
    elif event.kind == "unit.adopted":
        changes.add_image(change, changes.image_by_digest(session, unit.id, event.data.get("sha256")))
    elif program and program.baseline:
        changes.add_image(change, changes.image_by_id(session, program.baseline.image_id))
        change["parameters"] = held
    # As the record will hold them, or `audit verify` would find a difference: JSON has no NaN.
    change["parameters"] = orjson.loads(orjson.dumps(change["parameters"]))
    by, outcome = actor or GATEWAY, "failed" if event.kind in _FAILED else None
    change["entry"] = append_audit(
        session, time, by.name, by.origin, event.kind, unit.name, changes.sentence(change), outcome, unit.id
    )
    session.connection().execute(insert(ChangeRow), changes.row_of(change))


def record_unreached(session: Session, rollout: int, unit_ids: Collection[int], time: datetime) -> None:
    """The outcome of deployments that never began. There may be thousands, so they make no events."""
    rows = []
    for change in changes.unreached(session, rollout, unit_ids, time):
        about = (change["kind"], change["unit"], changes.sentence(change), None, change["unit_id"])
        change["entry"] = append_audit(session, time, GATEWAY.name, GATEWAY.origin, *about)
        rows.append(changes.row_of(change))
    session.connection().execute(insert(ChangeRow), rows)


class Events:
    def __init__(self, store: Store, clock: Clock, site: str) -> None:
        self._store, self._clock, self._site = store, clock, site

    def record(self, session: Session, event: Event, time: datetime | None = None) -> None:
        """In the transaction of the change that it tells of."""
        session.add(EventRow(**self._note(session, event, time or self._clock.now())))

    def record_all(self, session: Session, events: Sequence[Event], time: datetime) -> None:
        """The same for thousands, in one statement."""
        if rows := [self._note(session, event, time) for event in events]:
            session.flush()
            session.connection().execute(insert(EventRow), rows)

    def _note(self, session: Session, event: Event, time: datetime) -> dict[str, Any]:
        """Audit it, announce it, and return its row's fields."""
        unit, actor = event.unit, event.actor
        if unit and event.kind.startswith(RECORDED):
            _record_change(session, event, unit, time)
        elif actor or event.kind in _CHAINED:
            by = actor or GATEWAY
            rollout = f"rollout {event.rollout_id}" if event.rollout_id else ""
            target = event.target or (unit.name if unit else rollout)
            append_audit(
                session,
                time,
                by.name,
                by.origin,
                event.kind,
                target,
                event.message,
                unit_id=unit.id if unit else None,
            )
        changed(session, TOPIC)
        return {
            "time": time,
            "site": unit.site if unit else self._site,
            "kind": event.kind,
            "severity": event.severity,
            "message": event.message,
            "actor": actor.name if actor else None,
            "unit_id": unit.id if unit else None,
            "unit": unit.name if unit else None,
            "rollout_id": event.rollout_id,
            "data": dict(event.data),
        }

    def emit(self, event: Event) -> None:
        """Soon, in a batch."""
        time = self._clock.now()
        self._store.defer(lambda session: self.record(session, event, time))

    async def write(self, event: Event) -> None:
        """Now, and durably."""
        await self._store.write(lambda session: self.record(session, event))

    async def after(self, id: int, limit: int = 500) -> list[EventRow]:
        query = select(EventRow).where(EventRow.id > id).order_by(col(EventRow.id)).limit(limit)
        return await self._store.read(lambda session: list(session.exec(query)))

    async def last_id(self) -> int:
        return await self._store.read(lambda session: session.exec(select(func.max(EventRow.id))).one() or 0)
