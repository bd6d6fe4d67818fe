"""The alarm of an emergency. It has no cause that could go away: only another person closes it."""

from sqlmodel import Session

from gateway.devices.protocols import Severity
from gateway.errors import Forbidden
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import Basics
from gateway.fleet.unit import Unit
from gateway.store.tables.history import AlarmRow

_ADVICE = "Another person must look at what was done, and close this with `xmgw alarm acknowledge`."


def raise_emergency(
    session: Session, fleet: Basics, unit: Unit, rollout: int, actor: Actor, what: str
) -> None:
    """One for the whole rollout, on its first unit."""
    message, events = f"emergency by {actor.person}, rollout {rollout}, sending {what}", fleet.events
    row = AlarmRow(
        unit_id=unit.id,
        code=f"emergency_{rollout}",
        severity=Severity.FAULT,
        message=message,
        advice=_ADVICE,
        raised_at=fleet.clock.now(),
        raised_by=actor.person,
    )
    session.add(row)
    session.flush()
    data = {"alarm": row.id, "code": row.code, "severity": row.severity, "advice": _ADVICE}
    events.record(session, Event("rollout.emergency", message, Severity.FAULT, None, actor, rollout))
    events.record(session, Event("alarm.raised", message, Severity.FAULT, unit, None, rollout, data))


def require_another_person(row: AlarmRow, actor: Actor) -> None:
    if row.raised_by and actor.is_person(row.raised_by):
        raise Forbidden(f"{row.raised_by} declared this emergency, so another person must close its alarm")
