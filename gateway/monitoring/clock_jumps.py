"""Whether the wall clock may decide what is old. A wrong one would have all history deleted."""

from datetime import datetime

import structlog
from sqlmodel import Session, col, select

from gateway.clock import Moment
from gateway.devices.protocols import Severity
from gateway.fleet.events import Event
from gateway.fleet.needs import Basics
from gateway.store.tables.history import ClockRow

log = structlog.get_logger()

_HOUR, _DAY = 3600.0, 86400.0
_JUMP = 300.0
_JUMP_OVER_REBOOT = _DAY  # the time that the box was off looks like a jump too
_LONGEST_WAIT = 30 * _DAY
_SAVE_EVERY = 600.0  # flash wears


def _roughly(seconds: float) -> str:
    if seconds >= 2 * _DAY:
        return f"{seconds / _DAY:.0f} days"
    return f"{seconds / _HOUR:.0f} hours" if seconds >= 2 * _HOUR else f"{seconds / 60:.0f} minutes"


async def trusted_now(context: Basics) -> datetime | None:
    """None after a jump, until the clock is set back or the gateway has run for as long as the jump was."""
    now, event = await context.store.write(lambda session: _look(context, session))
    if event:
        (log.info if now else log.warning)(event.message)
    return now


def _look(context: Basics, session: Session) -> tuple[datetime | None, Event | None]:
    now, own = context.clock.moment(), session.get(ClockRow, context.site)
    # A site that is new to a shared database is held against the others.
    last = own or session.exec(select(ClockRow).order_by(col(ClockRow.wall).desc())).first()
    row = ClockRow(site=context.site, wall=now.wall, boot=now.boot, uptime=now.uptime)
    if last is None:
        session.add(row)
        return now.wall, None

    passed = context.clock.since(Moment(last.wall, last.boot, last.uptime))
    jump = (now.wall - last.wall).total_seconds() - (passed or 0)
    allowed = _JUMP_OVER_REBOOT if passed is None else _JUMP
    row.jumped, row.wait, event = last.jumped, last.wait - (passed or 0), None
    if abs(jump) > allowed:
        row.jumped += jump
        row.wait = max(row.wait, min(abs(jump), _LONGEST_WAIT))
        if (left := abs(row.jumped)) < abs(last.jumped):  # it was set back
            row.wait = min(row.wait, left) if left > allowed else 0
        event = _waiting(jump, row.wait, rebooted=passed is None)
    if row.wait <= 0:
        row.jumped = row.wait = 0
        message = "the clock is trusted again, and history is pruned by age"
        event = Event("pruning.resumed", message) if last.wait else None
    if event:
        context.events.record(session, event)
    if event or own is None or passed is None or passed >= _SAVE_EVERY:
        session.merge(row)
    return None if row.wait else now.wall, event


def _waiting(jump: float, wait: float, *, rebooted: bool) -> Event:
    cause = f"the clock jumped {_roughly(abs(jump))} {'forward' if jump > 0 else 'back'}"
    if rebooted and jump > 0:
        cause += ", or the gateway was off for that long"
    message = f"{cause}. Nothing is pruned by age for {_roughly(wait)}. If the clock is wrong, set it"
    return Event(
        "pruning.waiting", message, Severity.WARNING, data={"jump": round(jump), "wait": round(wait)}
    )
