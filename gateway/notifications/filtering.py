"""Which events a route or a webhook wants."""

from fnmatch import fnmatchcase

from sqlmodel import select

from gateway.fleet.needs import HasUnits
from gateway.fleet.selectors import Selector, parse_selector
from gateway.monitoring.alarm_log import RAISED, UNSILENCED
from gateway.monitoring.silences import Silences
from gateway.settings.notifications import Filters
from gateway.store.tables.events import EventRow
from gateway.store.tables.rollouts import DeploymentRow

SEVERITIES = ("info", "warning", "fault")


def _of_alarm(event: EventRow, field: str) -> str:
    return str(event.data.get(field, "")) if event.kind.startswith("alarm.") else ""


def severity_of(event: EventRow) -> str:
    """An alarm's end goes to those who heard of its start."""
    return _of_alarm(event, "severity") or event.severity


class Sieve:
    def __init__(self, fleet: HasUnits, filters: Filters, silences: Silences | None) -> None:
        self._fleet, self._filters = fleet, filters
        self._silences = silences if filters.obey_silences else None
        self._selectors = [parse_selector(target) for target in filters.targets]

    async def passes(self, event: EventRow) -> bool:
        if event.kind == UNSILENCED and self._silences is None:
            return False  # it heard of the alarm at once
        kinds = (event.kind, RAISED) if event.kind == UNSILENCED else (event.kind,)
        return (
            any(fnmatchcase(kind, glob) for kind in kinds for glob in self._filters.events)
            and self._fits(severity_of(event), _of_alarm(event, "code"))
            and not self._is_silenced(event)
            and await self._is_targeted(event)
        )

    def passes_alarm(self, unit_id: int, code: str, severity: str) -> bool:
        return self._fits(severity, code) and (not self._selectors or self._has_unit(unit_id))

    def _fits(self, severity: str, code: str) -> bool:
        codes = self._filters.codes
        if code and codes and not any(fnmatchcase(code, glob.lower()) for glob in codes):
            return False
        return SEVERITIES.index(severity) >= SEVERITIES.index(self._filters.severity)

    def _is_silenced(self, event: EventRow) -> bool:
        if self._silences is None:
            return False
        if event.kind == RAISED:  # decided once, so that exactly those that were held back are told later
            return "silence" in event.data
        code = _of_alarm(event, "code")
        return bool(self._silences.covering(event.unit_id, event.time, code, event.data.get("alarm")))

    async def _is_targeted(self, event: EventRow) -> bool:
        if not self._selectors:
            return True
        if event.unit_id is not None:
            return self._has_unit(event.unit_id, event.unit or "")
        if event.rollout_id is None:
            return any(one == Selector() for one in self._selectors)
        query = select(DeploymentRow.unit_id).where(DeploymentRow.rollout_id == event.rollout_id)
        return any(
            map(self._has_unit, await self._fleet.store.read(lambda session: session.exec(query).all()))
        )

    def _has_unit(self, id: int, name: str = "") -> bool:
        if unit := self._fleet.units.by_id.get(id):
            return any(selector.matches(unit.config) for selector in self._selectors)
        # It was removed, and its labels with it.
        return any(not one.labels and fnmatchcase(name, one.pattern) for one in self._selectors)
