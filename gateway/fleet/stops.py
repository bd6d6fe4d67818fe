"""Which units should run, and the fault of one that is stopped all the same.

A unit should run once it has been seen running, until a person or a deployment stops it through the gateway.
"""

import asyncio
from dataclasses import asdict, dataclass
from datetime import datetime

from sqlalchemy import bindparam, delete, insert
from sqlmodel import Session, col, select

from gateway.devices.protocols import Fault, Mode, Reading, Severity
from gateway.fleet.context import Context
from gateway.fleet.registry import Registry
from gateway.fleet.unit import Unit
from gateway.store.tables.alerts import ShouldRunRow
from gateway.store.tables.rollouts import DeploymentRow
from gateway.tasks import repeat

STOPPED = "stopped"
_OF_A_STOP = (STOPPED, "heartbeat_stopped")  # a profile may have its own
_NONE: frozenset[str] = frozenset()
_TICK = 0.5
_DELETE, _INSERT = (
    delete(ShouldRunRow).where(col(ShouldRunRow.unit_id) == bindparam("unit")),
    insert(ShouldRunRow),
)
_ADVICE = (
    "Find out why it stopped, and start it when that is safe. If it is meant to stand, say so with "
    "`xmgw unit stop --for DURATION` or `xmgw unit resolve`."
)


@dataclass(frozen=True, slots=True)
class _ShouldRun:
    stopped_until: datetime | None = None
    stopped_by: str = ""


_NOW = _ShouldRun()


def _explanations(unit: Unit) -> frozenset[str]:
    faults = unit.reading.faults if unit.reading else ()
    codes = [one.code for one in faults if one.severity is Severity.FAULT or one.code in _OF_A_STOP]
    return frozenset(codes) if codes else _NONE


def _read(session: Session) -> dict[int, _ShouldRun]:
    # A deployment that a crash interrupted answers for its own stop.
    deploying = select(DeploymentRow.unit_id).where(
        DeploymentRow.state == "running", col(DeploymentRow.former_mode).is_not(None)
    )
    rows = session.exec(select(ShouldRunRow).where(col(ShouldRunRow.unit_id).not_in(deploying)))
    return {row.unit_id: _ShouldRun(row.stopped_until, row.stopped_by) for row in rows}


class Stops:
    def __init__(self, context: Context, units: Registry) -> None:
        self._context, self._units = context, units
        self._known: dict[int, _ShouldRun | None] = {}  # of this gateway's units
        self._arrived: dict[int, Unit] = {}  # their rows are still to be read
        self._timed: dict[int, Unit] = {}  # judged at each tick
        self._out_of_date: dict[int, Reading | None] = {}  # it says run, and is from before a stop
        self._ran_with: dict[int, frozenset[str]] = {}  # faults that did not stop it
        self._wake = asyncio.Event()
        context.signals.state.connect(self._judge)
        context.signals.removed.connect(self._forget)

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        try:
            self._known.clear()
            self._arrived = {unit.id: unit for unit in self._units if unit.local}
            await repeat(self._round, _TICK, self._wake)
        finally:
            self._timed.clear()

    async def _round(self) -> None:
        if arrived := dict(self._arrived):
            await self._context.store.flush()
            stored = await self._context.store.read(_read)
            for id, unit in arrived.items():
                self._arrived.pop(id, None)
                self._known.setdefault(id, stored.get(id))
                self._judge(unit)
        for unit in list(self._timed.values()):
            self._judge(unit)

    def intend(self, unit: Unit, by: str, until: datetime | None = None) -> None:
        """The unit has just stopped, or stands, because a person wants that."""
        self._set(unit, _ShouldRun(until, by) if until else None)
        if unit.mode is Mode.RUN:
            self._out_of_date[unit.id] = unit.reading
        self._judge(unit)

    def _judge(self, unit: Unit) -> None:
        self._timed.pop(unit.id, None)
        if not unit.local:
            self._known.pop(unit.id, None)
            return
        if unit.id not in self._known:
            self._arrived[unit.id] = unit
            self._wake.set()
            return
        if unit.reading and self._out_of_date.get(unit.id) is unit.reading:
            self._timed[unit.id] = unit
            return
        self._out_of_date.pop(unit.id, None)
        should = self._known[unit.id]
        if unit.program.stranded or unit.program.left_stopped:
            should = None  # these have alarms of their own
        elif unit.mode is Mode.RUN:
            should, self._ran_with[unit.id] = _NOW, _explanations(unit)
        elif unit.activity and unit.mode is Mode.STOP and should == _NOW and STOPPED not in unit.conditions:
            should = None  # the deployment stopped it
        if should != self._known[unit.id]:
            self._set(unit, should)
        if should and should.stopped_until:
            self._timed[unit.id] = unit
        if should is None or not unit.config.enabled or unit.mode is Mode.RUN:
            unit.set_condition(STOPPED, None)
        elif unit.mode is Mode.STOP and not unit.activity:  # what cannot be seen now stays as it was
            unit.set_condition(STOPPED, self._fault(unit, should))

    def _fault(self, unit: Unit, should: _ShouldRun) -> Fault | None:
        if STOPPED not in unit.conditions and _explanations(unit) - self._ran_with.get(unit.id, _NONE):
            return None  # a fault that came with the stop has raised the alarm already
        if should.stopped_until is None:
            return Fault(STOPPED, Severity.FAULT, "stopped: it should run", _ADVICE)
        meant = f"{should.stopped_by} stopped it until {should.stopped_until:%Y-%m-%d %H:%M:%S} UTC"
        if self._context.clock.now() < should.stopped_until:
            return Fault(STOPPED, Severity.INFO, meant, "It raises an alarm if it still stands then.")
        return Fault(STOPPED, Severity.FAULT, f"still stopped: {meant}", _ADVICE)

    def _set(self, unit: Unit, should: _ShouldRun | None) -> None:
        def store(session: Session) -> None:
            execute = session.connection().execute
            execute(_DELETE, {"unit": unit.id})
            if should:
                execute(_INSERT, {"unit_id": unit.id, **asdict(should)})

        self._known[unit.id] = should
        self._context.store.defer(store)

    def _forget(self, unit: Unit) -> None:
        self._set(unit, None)
        for known in (self._known, self._arrived, self._timed, self._out_of_date, self._ran_with):
            known.pop(unit.id, None)
