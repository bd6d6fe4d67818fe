"""Looks after each MCP 4 between its polls: its logs are collected, and its program's ID is checked."""

import asyncio
from typing import Protocol

import structlog
from sqlmodel import Session

from gateway.devices.modbus.drivers.mcp4 import Mcp4Driver
from gateway.devices.modbus.drivers.mcp4_logs import RINGS
from gateway.devices.protocols import DeviceError, Fault, Severity, Unreachable
from gateway.errors import Conflict, GatewayError
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasPrograms, HasRelay, HasUnits
from gateway.fleet.programs import forget_check
from gateway.fleet.unit import ProgramState, Unit
from gateway.monitoring.device_logs import DeviceLogs
from gateway.monitoring.samples import Samples
from gateway.store.tables.history import DeviceRow
from gateway.tasks import Tasks

log = structlog.get_logger()

_DRIFT = "drift"
_LOGS_EVERY = 10.0
# A request for the identity that gets no reply costs the socket, so it is made ever more rarely.
_LONGEST_WAIT = 3600.0
_ADVICE = "Find out who changed it. If the new program is right, run `xmgw unit accept`."


class Needs(HasUnits, HasPrograms, HasRelay, Protocol): ...


def _drift(row: DeviceRow) -> Fault | None:
    if row.program_id == row.found_id:
        return None
    message = f"drifted: its program's ID is {row.found_id!r}, not {row.program_id!r}"
    return Fault(_DRIFT, Severity.WARNING, message, _ADVICE)


class DeviceWatch:
    def __init__(self, fleet: Needs, samples: Samples) -> None:
        self._fleet, self._logs = fleet, DeviceLogs(fleet, samples)
        self._tasks: Tasks | None = None  # while this gateway holds its site
        self._watched: dict[int, tuple[Mcp4Driver, asyncio.Task[None]]] = {}
        self.accept = fleet.relay.offer("accept_program_id", self._accept)
        fleet.signals.registered.connect(self._follow)
        fleet.signals.removed.connect(self._release)

    async def run(self) -> None:
        tasks = self._tasks = Tasks()
        try:
            for unit in self._fleet.units:
                self._follow(unit)
            await asyncio.Event().wait()
        finally:
            self._tasks = None
            self._watched.clear()
            await tasks.cancel()

    def _follow(self, unit: Unit) -> None:
        driver = unit.driver
        if unit.id in self._watched and self._watched[unit.id][0] is not driver:
            self._release(unit)
            if not isinstance(driver, Mcp4Driver):
                unit.set_condition(_DRIFT, None)
        if isinstance(driver, Mcp4Driver) and self._tasks is not None and unit.id not in self._watched:
            self._watched[unit.id] = driver, self._tasks.start(self._watch(unit, driver))

    def _release(self, unit: Unit) -> None:
        if watched := self._watched.pop(unit.id, None):
            watched[1].cancel()

    async def _watch(self, unit: Unit, driver: Mcp4Driver) -> None:
        fleet, clock = self._fleet, self._fleet.clock
        restored, failures, check_due, logs_due = False, 0, 0.0, 0.0
        while True:
            interval = unit.config.drift_interval or fleet.settings.poll.drift_interval
            try:
                if not restored:  # or an open alarm would clear before the first check
                    unit.set_condition(_DRIFT, _drift(await self._row(unit)))
                    restored = True
                now = clock.monotonic()
                if unit.online and (now >= check_due or not (unit.checked_at or failures)):
                    failures += 1
                    check_due = now + max(interval, min(interval * 2 ** min(failures - 1, 20), _LONGEST_WAIT))
                    await self._check(unit, driver)
                    failures, check_due = 0, now + interval
                if unit.online and now >= logs_due:
                    logs_due = now + min(interval, _LOGS_EVERY)
                    await self._collect(unit, driver)
            except GatewayError as error:
                log.debug("an MCP 4 could not be looked after", unit=unit.name, cause=str(error))
            await clock.sleep(min(interval, 1.0))

    async def _collect(self, unit: Unit, driver: Mcp4Driver) -> None:
        for kind in RINGS:
            code, fault = f"log.{kind}_uncollected", None
            try:
                await self._logs.collect(unit, driver, kind)
            except Unreachable:
                return  # its polls tell of that
            except DeviceError as error:
                fault = Fault(code, Severity.INFO, f"its {kind} log is not being collected: {error}")
            unit.set_condition(code, fault)

    async def _row(self, unit: Unit) -> DeviceRow:
        row = await self._fleet.store.read(lambda session: session.get(DeviceRow, unit.id))
        return row or DeviceRow(unit_id=unit.id)

    async def _check(self, unit: Unit, driver: Mcp4Driver, accepting: Actor | None = None) -> None:
        """The first ID that a unit gives is the one that it should keep."""
        fleet = self._fleet
        async with unit.exclusive():
            try:
                found = str((await driver.identity())["program_id"])
            except DeviceError:
                forget_check(unit)
                unit.changed()
                raise
            old = await self._row(unit)
            if accepting and old.program_id == found:
                raise Conflict(f"{unit.name} has not drifted: its program's ID is still {found!r}")
            kept = found if accepting or old.program_id is None else old.program_id
            drift = _drift(DeviceRow(unit_id=unit.id, program_id=kept, found_id=found))

            def store(session: Session) -> None:
                fleet.lease.check_in(session)
                row = session.get(DeviceRow, unit.id) or DeviceRow(unit_id=unit.id)
                row.program_id, row.found_id = kept, found
                session.add(row)
                if accepting:
                    message = f"the program {found!r} was accepted in place of {old.program_id!r}"
                    fleet.events.record(session, Event("unit.accepted", message, unit=unit, actor=accepting))
                elif drift:
                    fleet.events.record(
                        session, Event("program.drifted", drift.message, drift.severity, unit)
                    )
                elif old.program_id is not None:
                    fleet.events.record(
                        session, Event("program.in_sync", f"holds {found!r} again", unit=unit)
                    )

            if (kept, found) != (old.program_id, old.found_id):
                await fleet.store.write(store)
            fleet.programs.found(unit, ProgramState.DRIFTED if drift else ProgramState.IN_SYNC)
            unit.set_condition(_DRIFT, drift)

    async def _accept(self, unit: Unit, actor: Actor) -> None:
        if not isinstance(driver := unit.require_driver(), Mcp4Driver):
            raise Conflict(
                f"{unit.name}: only XM units and the MCP 4 can do this, and it is a {unit.config.model}"
            )
        await self._check(unit, driver, actor)
