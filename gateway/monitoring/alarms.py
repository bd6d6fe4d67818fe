"""Raising and clearing alarms as units change. What cannot be seen now has not been seen to clear."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

from gateway.devices.protocols import Fault, Severity
from gateway.fleet.needs import HasUnits
from gateway.fleet.programs import LEFT_STOPPED
from gateway.fleet.unit import ProgramState, Unit
from gateway.monitoring import limits
from gateway.monitoring.alarm_log import AlarmLog
from gateway.monitoring.silences import Silences
from gateway.tasks import repeat

OFFLINE, DRIFT, STRANDED = "offline", "drift", "stranded"
_STORED = (STRANDED, LEFT_STOPPED)  # these come from the record, not from a poll
_TICK = 0.2

_OFFLINE_ADVICE = "Check the unit's power, its cable and its address."
_DRIFT_ADVICE = "Find out who changed it. Then restore its baseline, or adopt the program that it holds."


def causes_of(unit: Unit) -> dict[str, Fault]:
    """What calls for an alarm now, by code."""
    causes = {fault.code: fault for fault in unit.faults if fault.severity is not Severity.INFO}
    if not unit.config.enabled:
        return {code: fault for code, fault in causes.items() if code in _STORED}
    if unit.activity:
        return causes
    if unit.offline_since or (unit.driver is None and unit.error):
        causes[OFFLINE] = Fault(OFFLINE, Severity.FAULT, f"offline: {unit.error}", _OFFLINE_ADVICE)
    baseline, state = unit.program.baseline, unit.program_state
    if baseline and state in (ProgramState.DRIFTED, ProgramState.BLANK) and not unit.program.mixed:
        found = "no program" if state is ProgramState.BLANK else "another program"
        message = f"drifted: it holds {found}, not {baseline.project}@{baseline.revision}"
        causes[DRIFT] = Fault(DRIFT, Severity.WARNING, message, _DRIFT_ADVICE)
    return causes


def _is_gone(unit: Unit, code: str) -> bool:
    """For a code that is not among the causes: whether its absence can be trusted."""
    if not unit.config.enabled or (code in _STORED and unit.is_xm) or code.startswith(limits.PREFIX):
        return True
    if code == DRIFT and unit.is_xm:
        return unit.program.baseline is None or unit.program_state is ProgramState.IN_SYNC
    return unit.online


def _still_stands(raised: Fault | None, cause: Fault) -> bool:
    """Drift from another baseline is another alarm. Other messages may vary while their cause lasts."""
    if raised is None or raised.severity is not cause.severity:
        return False
    return cause.code != DRIFT or raised.message == cause.message


def _why_cleared(unit: Unit, successor: Fault | None) -> str:
    if successor:
        return "the baseline or the program changed" if successor.code == DRIFT else "its severity changed"
    return "" if unit.config.enabled else "the unit was disabled"


@dataclass(slots=True)
class _UnitAlarms:
    open: dict[str, Fault]
    inherited: set[str]  # open since before this gateway took the unit, and not seen again yet
    changing: dict[str, float] = field(default_factory=dict)  # since when a code differs from `open`


class Alarms:
    def __init__(self, fleet: HasUnits, on_restored: Callable[[Unit], None]) -> None:
        self.silences = Silences(fleet)
        self.log = AlarmLog(fleet, self.silences)
        self._fleet, self._on_restored = fleet, on_restored
        self._by_unit: dict[int, _UnitAlarms] = {}
        self._arrived: dict[int, Unit] = {}  # their open alarms are still to be read
        self._waiting: dict[int, Unit] = {}  # a debounce is running
        self._wake = asyncio.Event()
        fleet.signals.state.connect(self._judge)
        fleet.signals.removed.connect(self._forget)

    async def run(self) -> None:
        try:
            for unit in self._fleet.units:
                self._judge(unit)
            await repeat(self._round, _TICK, self._wake)
        finally:
            self._by_unit.clear()
            self._waiting.clear()

    async def _round(self) -> None:
        if arrived := dict(self._arrived):
            stored = await self.log.open_faults()
            for id, unit in arrived.items():
                if unit.local:
                    self._restore(unit, stored.get(id, []))
                self._arrived.pop(id, None)
        for unit in list(self._waiting.values()):
            self._judge(unit)

    def _restore(self, unit: Unit, faults: list[Fault]) -> None:
        # A limit goes on from where it was, with its hysteresis and without a second debounce.
        passed = [fault for fault in faults if fault.code.startswith(limits.PREFIX)]
        for fault in passed:
            unit.set_condition(fault.code, unit.conditions.get(fault.code, fault))
        if passed:
            self._on_restored(unit)
        inherited = {fault.code for fault in faults if fault not in passed} - {
            OFFLINE,
            DRIFT,
            *_STORED,
        }
        self._by_unit[unit.id] = _UnitAlarms({fault.code: fault for fault in faults}, inherited)
        self._judge(unit)

    def _judge(self, unit: Unit) -> None:
        self._waiting.pop(unit.id, None)
        if not unit.local:
            self._by_unit.pop(unit.id, None)
        elif (alarms := self._by_unit.get(unit.id)) is None:
            self._arrived[unit.id] = unit
            self._wake.set()
        else:
            self._compare(unit, alarms)
            if alarms.changing:
                self._waiting[unit.id] = unit

    def _compare(self, unit: Unit, alarms: _UnitAlarms) -> None:
        settings, now = self._fleet.settings.alarms, self._fleet.clock.monotonic()
        causes, changing = causes_of(unit), {}
        alarms.inherited -= causes.keys()
        for code in dict.fromkeys([*alarms.open, *causes]):
            cause, raised = causes.get(code), alarms.open.get(code)
            if _still_stands(raised, cause) if cause else not _is_gone(unit, code):
                continue
            if cause:
                delay = 0.0 if code in _STORED else settings.debounce
            elif not unit.config.enabled:
                delay = 0.0
            else:
                delay = max(settings.clear_after, settings.restart_grace if code in alarms.inherited else 0)
            since = alarms.changing.get(code, now)
            if now - since < delay:
                changing[code] = since
                continue
            if alarms.open.pop(code, None):
                alarms.inherited.discard(code)
                self.log.clear(unit, code, _why_cleared(unit, cause))
            if cause:
                alarms.open[code] = cause
                self.log.open(unit, cause)
        alarms.changing = changing

    def _forget(self, unit: Unit) -> None:
        for known in (self._by_unit, self._arrived, self._waiting):
            known.pop(unit.id, None)
        self.log.clear(unit, None, "the unit was removed")
