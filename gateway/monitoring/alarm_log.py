"""The stored alarms. Each change of one is committed together with its event."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.devices.protocols import Fault, Severity
from gateway.errors import Conflict, NotFound
from gateway.fleet.actors import Actor
from gateway.fleet.events import About, Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.unit import Unit
from gateway.monitoring.emergencies import require_another_person
from gateway.monitoring.silences import Silences
from gateway.store.tables.history import AlarmRow
from gateway.store.tables.units import UnitRow

RAISED, UNSILENCED, ESCALATED = "alarm.raised", "alarm.unsilenced", "alarm.escalated"
_OPEN = col(AlarmRow.cleared_at).is_(None)
_CAUSED = _OPEN & col(AlarmRow.raised_by).is_(None)  # it clears when its cause goes; an emergency's does not
_NAMED = select(AlarmRow, UnitRow.name, UnitRow.site).join(UnitRow)


class Which(StrEnum):
    OPEN = "open"
    UNACKNOWLEDGED = "unacknowledged"  # cleared or not
    CLEARED = "cleared"
    ALL = "all"


_CONDITIONS: dict[Which, list[Any]] = {
    Which.OPEN: [_OPEN],
    Which.UNACKNOWLEDGED: [col(AlarmRow.acknowledged_at).is_(None)],
    Which.CLEARED: [~_OPEN],
    Which.ALL: [],
}


class AlarmDocument(TypedDict):
    id: int
    unit: str
    site: str
    code: str
    severity: str
    message: str
    advice: str
    state: str  # open or cleared
    raised_at: datetime
    cleared_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    note: str
    escalated: list[str]  # the routes on which it was escalated


def _document(row: AlarmRow, unit: str, site: str) -> AlarmDocument:
    return {
        "id": row.id,
        "unit": unit,
        "site": site,
        "code": row.code,
        "severity": row.severity,
        "message": row.message,
        "advice": row.advice,
        "state": "cleared" if row.cleared_at else "open",
        "raised_at": row.raised_at,
        "cleared_at": row.cleared_at,
        "acknowledged_at": row.acknowledged_at,
        "acknowledged_by": row.acknowledged_by,
        "note": row.note,
        "escalated": row.escalated,
    }


def event_data(row: AlarmRow) -> dict[str, object]:
    return {"alarm": row.id, "code": row.code, "severity": row.severity}


class AlarmLog:
    def __init__(self, fleet: HasUnits, silences: Silences | None = None) -> None:
        self._silences = silences
        self._fleet, self._store, self._events = fleet, fleet.store, fleet.events

    def open(self, unit: Unit, fault: Fault) -> None:
        about, now = About(unit.id, unit.name, unit.site), self._fleet.clock.now()
        silence = self._silences.covering(unit.id, now, fault.code) if self._silences else None

        def store(session: Session) -> None:
            same = select(AlarmRow.id).where(AlarmRow.unit_id == about.id, AlarmRow.code == fault.code, _OPEN)
            if session.exec(same).first() is None:
                texts = {name: getattr(fault, name) for name in ("code", "severity", "message", "advice")}
                session.add(
                    row := AlarmRow(unit_id=about.id, raised_at=now, held_back=bool(silence), **texts)
                )
                session.flush()
                data = {
                    **event_data(row),
                    "advice": fault.advice,
                    **({"silence": silence} if silence else {}),
                }
                event = Event(RAISED, fault.message, fault.severity, about, data=data)
                self._events.record(session, event, now)

        self._store.defer(store)

    def clear(self, unit: Unit, code: str | None, why: str = "") -> None:
        """With no code, all of the unit's."""
        about, now = About(unit.id, unit.name, unit.site), self._fleet.clock.now()
        query = select(AlarmRow).where(AlarmRow.unit_id == unit.id, _CAUSED)

        def store(session: Session) -> None:
            for row in session.exec(query.where(AlarmRow.code == code) if code else query).all():
                row.cleared_at = now
                message = f"cleared{f', as {why}' if why else ''}: {row.message}"
                self._events.record(
                    session, Event("alarm.cleared", message, unit=about, data=event_data(row)), now
                )

        self._store.defer(store)

    async def open_faults(self) -> dict[int, list[Fault]]:
        """By unit."""
        await self._store.flush()
        faults: dict[int, list[Fault]] = {}
        for row in await self._store.read(
            lambda session: session.exec(select(AlarmRow).where(_CAUSED)).all()
        ):
            fault = Fault(row.code, Severity(row.severity), row.message, row.advice)
            faults.setdefault(row.unit_id, []).append(fault)
        return faults

    async def page(
        self,
        unit_ids: Sequence[int] | None,
        which: Which,
        severity: Severity | None,
        acknowledged: bool | None,
        before: int | None,
        offset: int,
        limit: int,
    ) -> list[AlarmDocument]:
        """Newest first. `unit_ids` of None stands for every unit, removed ones too."""
        query = _NAMED.where(*_CONDITIONS[which])
        if unit_ids is not None:
            query = query.where(col(AlarmRow.unit_id).in_(unit_ids))
        if severity:
            query = query.where(AlarmRow.severity == severity)
        if acknowledged is not None:
            unseen = col(AlarmRow.acknowledged_at).is_(None)
            query = query.where(~unseen if acknowledged else unseen)
        if before is not None:
            query = query.where(AlarmRow.id < before)
        query = query.order_by(col(AlarmRow.id).desc()).offset(offset).limit(limit)
        return await self._store.read(lambda session: [_document(*row) for row in session.exec(query)])

    async def acknowledge(self, id: int, actor: Actor, note: str = "") -> AlarmDocument:
        """The first acknowledgement stands; whoever comes second is told of it."""
        seen = {unit.id for unit in self._fleet.units.visible(actor)} if actor.selector else None

        def store(session: Session) -> AlarmDocument:
            found = session.exec(_NAMED.where(AlarmRow.id == id)).first()
            if found is None or (seen is not None and found[0].unit_id not in seen):
                raise NotFound(f"there is no alarm {id}. See `xmgw alarm list`")
            row, name, site = found
            if row.acknowledged_at is None:
                require_another_person(row, actor)
                row.acknowledged_at, row.acknowledged_by, row.note = self._fleet.clock.now(), actor.name, note
                message = f"acknowledged: {row.message}" + (f". {note}" if note else "")
                about = About(row.unit_id, name, site)
                event = Event("alarm.acknowledged", message, unit=about, actor=actor, data=event_data(row))
                self._events.record(session, event)
                if row.raised_by:
                    row.cleared_at, message = row.acknowledged_at, f"closed by {actor.person}: {row.message}"
                    self._events.record(
                        session, Event("alarm.cleared", message, unit=about, data=event_data(row))
                    )
            elif row.acknowledged_by != actor.name or note not in ("", row.note):
                theirs = f', with the note "{row.note}"' if row.note else ""
                yours = ". Your note was not stored" if note else ""
                raise Conflict(
                    f"alarm {id} was already acknowledged by {row.acknowledged_by} at "
                    f"{row.acknowledged_at:%Y-%m-%dT%H:%M:%SZ}{theirs}{yours}"
                )
            return _document(row, name, site)

        return await self._store.write(store)
