"""Whether the gateway's own wall clock is fit to be handed on to units unasked."""

from datetime import datetime

from sqlmodel import col, select

from gateway.devices.protocols import Severity
from gateway.fleet.events import Event
from gateway.fleet.needs import Basics
from gateway.store.tables.events import EventRow

_JUMP = 60.0  # seconds. Time services correct less than this as a matter of course
_EVENTS_SEARCHED = 100


class OwnClock:
    """A jump may be a mistake or the end of one. Only a person can tell which."""

    def __init__(self, context: Basics) -> None:
        self._context, self._clock = context, context.clock
        self._booted_at = self._boot_time()  # it moves only when the wall clock is stepped
        self._behind: datetime | None = None  # a time that had been reached before the start
        self._told = False

    def _boot_time(self) -> float:
        return self._clock.now().timestamp() - self._clock.uptime()

    async def compare_with_history(self) -> None:
        """A box without a battery for its clock starts in the past."""
        latest = select(EventRow.time).where(EventRow.site == self._context.site)
        latest = latest.order_by(col(EventRow.id).desc()).limit(_EVENTS_SEARCHED)
        reached = await self._context.store.read(lambda session: max(session.exec(latest), default=None))
        if reached and (reached - self._clock.now()).total_seconds() > _JUMP:
            self._behind = reached

    def vouch(self) -> None:
        """A person has had a unit's clock set from it."""
        self._booted_at, self._behind, self._told = self._boot_time(), None, False

    def trusted(self) -> bool:
        """If not, an event says why, once."""
        if abs(jump := self._boot_time() - self._booted_at) > _JUMP:
            doubt = f"jumped by {jump:+.0f} s"
        elif self._behind:
            doubt = f"started behind its own events, which reach {self._behind:%Y-%m-%dT%H:%M:%SZ}"
        else:
            self._told = False
            return True
        if not self._told:
            self._told = True
            message = (
                f"the gateway's clock {doubt}, so units' clocks are no longer set on the schedule. "
                "Check its time, then run `xmgw unit set-clock`"
            )
            self._context.events.emit(Event("clock.doubted", message, Severity.WARNING))
        return False
