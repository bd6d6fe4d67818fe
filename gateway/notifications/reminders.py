"""Open alarms that need another word: nobody has acknowledged them, or their silence has ended."""

from sqlmodel import Session, col, select

from gateway.devices.protocols import Severity
from gateway.durations import format_duration
from gateway.fleet.events import About, Event
from gateway.fleet.needs import HasUnits
from gateway.monitoring.alarm_log import ESCALATED, UNSILENCED, event_data
from gateway.monitoring.silences import Silences
from gateway.notifications.filtering import Sieve
from gateway.store.tables.history import AlarmRow
from gateway.store.tables.units import UnitRow
from gateway.tasks import repeat

_ROUND = 2.0
_UNSEEN = (col(AlarmRow.cleared_at).is_(None), col(AlarmRow.acknowledged_at).is_(None))


class Reminders:
    def __init__(self, fleet: HasUnits, silences: Silences) -> None:
        self._fleet, self._silences = fleet, silences

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        await repeat(self.remind, _ROUND)

    async def remind(self) -> None:
        fleet = self._fleet
        if not (fleet.settings.notify or fleet.settings.webhooks):
            return
        query = select(AlarmRow, UnitRow.name).join(UnitRow).where(*_UNSEEN, UnitRow.site == fleet.site)
        if not any(route.escalate_after for route in fleet.settings.notify):
            query = query.where(AlarmRow.held_back)

        def find(session: Session) -> list[tuple[AlarmRow, str]]:
            return [(row, unit) for row, unit in session.exec(query) if any(self._due(row))]

        def store(session: Session) -> None:
            for row, unit in find(session):  # anew, as someone may just have acknowledged it
                self._record(session, row, About(row.unit_id, unit, fleet.site))

        if await fleet.store.read(find):
            await fleet.store.write(store)

    def _due(self, row: AlarmRow) -> tuple[bool, dict[str, float]]:
        """Whether it has come out of a silence, and the routes on which it escalates, with their times."""
        now = self._fleet.clock.now()
        silent = self._silences.covering(row.unit_id, now, row.code, row.id) is not None
        routes = {}
        for route in self._fleet.settings.notify:
            if not (after := route.escalate_after) or route.name in row.escalated:
                continue
            if route.obey_silences and (silent or row.held_back):
                continue
            # The first receivers get their full time, also where a silence kept the alarm from them.
            told_at = (route.obey_silences and row.unsilenced_at) or row.raised_at
            if (now - told_at).total_seconds() >= after and Sieve(self._fleet, route, None).passes_alarm(
                row.unit_id, row.code, row.severity
            ):
                routes[route.name] = after
        return row.held_back and not silent, routes

    def _record(self, session: Session, row: AlarmRow, unit: About) -> None:
        def record(kind: str, why: str, **more: str) -> None:
            data = {**event_data(row), "advice": row.advice, **more}
            event = Event(kind, f"{why}: {row.message}", Severity(row.severity), unit, data=data)
            self._fleet.events.record(session, event)

        unsilenced, routes = self._due(row)
        if unsilenced:
            row.held_back, row.unsilenced_at = False, self._fleet.clock.now()
            record(UNSILENCED, "still open after its silence")
        for name, after in routes.items():
            row.escalated = [*row.escalated, name]
            record(ESCALATED, f"not acknowledged within {format_duration(after)}", route=name)
