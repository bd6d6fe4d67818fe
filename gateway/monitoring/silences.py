"""Silences, which hold back notifications for a time. Alarms and events are recorded as ever."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from typing import Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator
from sqlmodel import Session, col, delete, select
from typing_extensions import TypedDict

from gateway.durations import Seconds
from gateway.errors import Conflict, Forbidden, Invalid, NotFound
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.selectors import Selector, parse_selector
from gateway.fleet.unit import Unit
from gateway.names import Text
from gateway.store.changes import Keys, changed
from gateway.store.tables.alerts import SilenceRow
from gateway.store.tables.history import AlarmRow

_TOPIC = "silences"
_LONGEST = timedelta(days=366)
_KEPT = timedelta(days=30)  # after its end
_NEVER_SILENT = "emergency"  # its author must not be able to keep it from the others


class NewSilence(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    target: Text | None = Field(default=None, examples=["line=3"])
    code: Text | None = Field(default=None, min_length=1, description="Only the target's alarms that match.")
    alarm: int | None = Field(default=None, ge=0, lt=2**63, description="One alarm, instead of a target.")
    duration: Seconds | None = None
    until: AwareDatetime | None = Field(default=None, description="Instead of a duration.")
    note: Text = ""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.target is None) == (self.alarm is None):
            raise ValueError("give either a target or an alarm")
        if self.code and self.target is None:
            raise ValueError("a code narrows a target, and an alarm has its own")
        if (self.duration is None) == (self.until is None):
            raise ValueError("a silence needs an end. Give either a duration or a time")
        return self


class SilenceDocument(TypedDict):
    id: int
    state: str  # active or ended
    target: str | None
    code: str | None
    alarm: int | None
    units: int  # that it concerns now
    note: str
    created_at: datetime
    created_by: str
    ends_at: datetime


def _concerns(row: SilenceRow, unit: Unit) -> bool:
    if row.target is None:
        return row.unit_id == unit.id
    return all(parse_selector(text).matches(unit.config) for text in (row.target, row.selector) if text)


def _describe(row: SilenceRow) -> str:
    if row.target is None:
        return f"alarm {row.alarm_id}"
    return f"{row.code} of {row.target}" if row.code else row.target


class Silences:
    def __init__(self, fleet: HasUnits) -> None:
        self._fleet = fleet
        self._rows: Sequence[SilenceRow] = ()
        fleet.store.changes.subscribe(_TOPIC, self.load)

    async def load(self, _keys: Keys = None) -> None:
        """At the start, and after each change."""
        query = select(SilenceRow).order_by(col(SilenceRow.id).desc())
        self._rows = await self._fleet.store.read(lambda session: session.exec(query).all())

    def covering(
        self, unit_id: int | None, at: datetime, code: str = "", alarm: int | None = None
    ) -> int | None:
        """The id of a silence for this unit's alarm or, without a code, for its other events."""
        unit = self._fleet.units.by_id.get(unit_id or 0)
        if unit is None or code.startswith(_NEVER_SILENT):
            return None
        for row in self._rows:
            if (
                row.created_at <= at < row.ends_at
                and row.alarm_id in (None, alarm)
                and (row.code is None or (code and fnmatchcase(code, row.code.lower())))
                and _concerns(row, unit)
            ):
                return row.id
        return None

    def all(self, actor: Actor, ended: bool = False) -> list[SilenceDocument]:
        now = self._fleet.clock.now()
        documents = (self._document(row, actor) for row in self._rows if ended or row.ends_at > now)
        return [one for one in documents if one["units"] or not actor.selector]

    def _document(self, row: SilenceRow, actor: Actor) -> SilenceDocument:
        return {
            "id": row.id,
            "state": "active" if row.ends_at > self._fleet.clock.now() else "ended",
            "target": row.target,
            "code": row.code,
            "alarm": row.alarm_id,
            "units": sum(_concerns(row, unit) for unit in self._fleet.units.visible(actor)),
            "note": row.note,
            "created_at": row.created_at,
            "created_by": row.created_by,
            "ends_at": row.ends_at,
        }

    async def add(self, new: NewSilence, actor: Actor) -> SilenceDocument:
        now, units = self._fleet.clock.now(), self._fleet.units
        end = new.until or now + timedelta(seconds=new.duration or 0)
        if not now < end <= now + _LONGEST:
            raise Invalid("a silence must end in the future, and within a year")
        if new.target is not None and parse_selector(new.target) != Selector():
            units.select([new.target], actor)  # a mistyped label would silence nothing
        seen = {unit.id for unit in units.visible(actor)}
        row = SilenceRow(
            target=new.target and new.target.strip(),
            code=new.code,
            alarm_id=new.alarm,
            selector=actor.selector,
            note=new.note,
            created_at=now,
            created_by=actor.name,
            ends_at=end.astimezone(UTC),
        )

        def store(session: Session) -> None:
            if new.alarm is not None:
                row.unit_id = _unit_to_silence(session.get(AlarmRow, new.alarm), new.alarm, seen)
            session.exec(delete(SilenceRow).where(col(SilenceRow.ends_at) < now - _KEPT))
            session.add(row)
            session.flush()
            note = f". {row.note}" if row.note else ""
            self._record(session, row, "added", actor, f" until {row.ends_at:%Y-%m-%d %H:%M} UTC{note}")

        await self._fleet.store.write(store)
        return self._document(row, actor)

    async def end(self, id: int, actor: Actor) -> None:
        if not any(one["id"] == id for one in self.all(actor, ended=True)):
            raise NotFound(f"there is no silence {id}. See `xmgw silence list`")

        def store(session: Session) -> None:
            row, now = session.get(SilenceRow, id), self._fleet.clock.now()
            if row is None or row.ends_at <= now:
                raise Conflict(f"silence {id} has ended already")
            if actor.selector and row.target is not None and row.selector != actor.selector:
                raise Forbidden(f"silence {id} reaches beyond the units of this token")
            row.ends_at = now
            self._record(session, row, "removed", actor)

        await self._fleet.store.write(store)

    def _record(self, session: Session, row: SilenceRow, done: str, actor: Actor, more: str = "") -> None:
        name, data = f"silence {row.id}", {"silence": row.id}
        message = f"{name} was {done}: {_describe(row)}{more}"
        event = Event(f"silence.{done}", message, actor=actor, data=data, target=name)
        self._fleet.events.record(session, event)
        changed(session, _TOPIC)


def _unit_to_silence(alarm: AlarmRow | None, id: int, seen: set[int]) -> int:
    if alarm is None or alarm.unit_id not in seen:
        raise NotFound(f"there is no alarm {id}. See `xmgw alarm list`")
    if alarm.cleared_at:
        raise Conflict(
            f"alarm {id} has cleared. To silence its return, give its unit and the code {alarm.code}"
        )
    if alarm.code.startswith(_NEVER_SILENT):
        raise Conflict(f"alarm {id} is for an emergency, and cannot be silenced")
    return alarm.unit_id
