"""Storing events. Readers follow the table by id, woken by the store's topic `events`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import func, insert
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.clock import Clock
from gateway.devices.protocols import Severity
from gateway.fleet.actors import Actor
from gateway.fleet.audit import append_audit
from gateway.fleet.unit import Unit
from gateway.store.changes import changed
from gateway.store.database import Store
from gateway.store.tables.events import EventRow

TOPIC = "events"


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
        if actor:
            rollout = f"rollout {event.rollout_id}" if event.rollout_id else ""
            target = event.target or (unit.name if unit else rollout)
            append_audit(session, time, actor.name, actor.origin, event.kind, target, event.message)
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
