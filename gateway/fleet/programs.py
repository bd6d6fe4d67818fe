"""What each unit holds: the record of it, and the check for drift."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from random import Random

import structlog
from sqlalchemy import bindparam, insert, inspect, or_, update
from sqlmodel import Session, col, select

from gateway.devices.protocols import DeviceError, Fault, Mode, Reading, Severity
from gateway.devices.xm.transports import make_transport
from gateway.errors import Conflict, GatewayError
from gateway.fleet.actors import Actor
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.projects.images import BASELINES, baseline_from, load_image
from gateway.fleet.projects.revisions import Projects
from gateway.fleet.record.holdings import HoldingLog
from gateway.fleet.unit import Held, Program, ProgramState, Unit
from gateway.store.tables.projects import ImageRow
from gateway.store.tables.units import ProgramRow

log = structlog.get_logger()

_RETRY = 5.0  # seconds until a check that could not be made is tried again

_UPDATE = update(ProgramRow).where(col(ProgramRow.unit_id) == bindparam("unit"))

_STRANDED_ADVICE = (
    "The gateway keeps it stopped. Mend the cause and roll out or restore a program, "
    "or download one by hand and run `xmgw unit resolve`."
)
LEFT_STOPPED = "left_stopped"
_LEFT_ADVICE = "Look at the machine, then start it with `xmgw unit run`, or run `xmgw unit resolve`."


def forget_check(unit: Unit, *, ask_at_once: bool = True) -> None:
    """Its program counts as unknown until it has been checked again."""
    unit.checked_at = None
    if ask_at_once:
        unit.check_due = 0.0


def read_programs(session: Session) -> dict[int, Program]:
    rows = session.connection().execute(BASELINES.where(col(ImageRow.id) == ProgramRow.baseline_id))
    baselines = {row[0]: baseline_from(row) for row in rows}
    return {
        row.unit_id: Program(
            ProgramState(row.state),
            row.since,
            baselines.get(row.baseline_id),
            row.verified,
            row.mixed,
            row.stranded,
            row.mac,
            row.left_stopped,
            {name: Held(*held) for name, held in (row.held_values or {}).items()},
        )
        for row in session.exec(select(ProgramRow))
    }


class Programs:
    """Its callers hold the unit's lock."""

    def __init__(self, context: Context, projects: Projects) -> None:
        self._context = context
        self._projects = projects
        self.holdings = HoldingLog(context)
        self._random = Random(0)  # it only spreads the load, and a fixed seed lets a run be replayed

    def save(self, session: Session, unit: Unit, program: Program) -> None:
        """The stored half of `change`."""
        self._context.lease.check_in(session)
        values = {
            name: getattr(program, name)
            for name in ("state", "since", "verified", "mixed", "stranded", "mac", "left_stopped")
        }
        values["baseline_id"] = program.baseline.image_id if program.baseline else None
        values["held_values"] = {
            name: [one.value, one.reason] for name, one in program.values.items()
        } or None
        if not session.connection().execute(_UPDATE, {"unit": unit.id, **values}).rowcount:
            session.connection().execute(insert(ProgramRow), {"unit_id": unit.id, **values})
        self.holdings.stored(session, unit, program)

    def apply(self, unit: Unit, program: Program) -> None:
        """Take a record that is stored already."""
        if program.baseline != unit.program.baseline:
            unit.project, unit.check_due = None, 0.0
        unit.program = program
        why = program.stranded
        stranded = Fault("stranded", Severity.FAULT, f"stranded: {why}", _STRANDED_ADVICE) if why else None
        unit.set_condition("stranded", stranded)
        why = None if stranded else program.left_stopped
        left = Fault(LEFT_STOPPED, Severity.FAULT, f"left stopped: {why}", _LEFT_ADVICE) if why else None
        unit.set_condition(LEFT_STOPPED, left)
        unit.changed()

    async def change(self, unit: Unit, work: Callable[[Session], Program | None]) -> None:
        """Do this work in one transaction. A record that it returns is stored with it, and then holds."""

        def store(session: Session) -> Program | None:
            if program := work(session):
                self.save(session, unit, program)
            return program

        if program := await self._context.store.write(store):
            self.apply(unit, program)

    async def record(self, unit: Unit, program: Program, event: Event) -> None:
        def store(session: Session) -> Program:
            self._context.events.record(session, event)
            return program

        await self.change(unit, store)

    def seen_running(self, unit: Unit) -> None:
        """A person has started a machine that a deployment left stopped. No poll waits for the database."""
        why = unit.program.left_stopped
        self.apply(unit, replace(unit.program, left_stopped=None))
        cleared = _UPDATE.where(col(ProgramRow.left_stopped) == why).values(left_stopped=None)
        self._context.store.defer(lambda session: session.connection().execute(cleared, {"unit": unit.id}))

    async def load_project(self, unit: Unit) -> None:
        if (baseline := unit.program.baseline) and unit.project is None:
            try:
                unit.project = await self._projects.project(baseline.revision_id, unit.config.model)
            except GatewayError as error:
                log.warning("a unit's project cannot be loaded", unit=unit.name, cause=str(error))
            else:
                unit.changed()

    async def resolve(self, unit: Unit, actor: Actor, note: str = "") -> None:
        """End the alarm of a unit that was stranded or left stopped. Nothing else changes."""
        program = unit.program
        if not (program.stranded or program.left_stopped):
            raise Conflict(f"{unit.name} is not stranded")
        what = "no longer stranded" if program.stranded else "is meant to stay stopped"
        event = Event("unit.resolved", f"{what}. {note}".strip(), unit=unit, actor=actor)
        await self.record(unit, replace(program, stranded=None, left_stopped=None), event)

    async def check(self, unit: Unit, reading: Reading) -> None:
        """Ask the unit who it is and what it holds. Raises a DeviceError if it cannot be asked."""
        context = self._context
        interval = unit.config.drift_interval or context.settings.poll.drift_interval
        unit.check_due = context.clock.monotonic() + min(interval, _RETRY)
        try:
            mac = (await unit.require_client().network_details()).mac
            state = await self._state(unit, reading, mac)
        except GatewayError:
            unit.checked_at = None
            raise
        now = context.clock.now()
        # Never later than the interval, and not the whole fleet at once.
        unit.check_due = context.clock.monotonic() + interval * self._random.uniform(0.6, 1.0)
        old = unit.program
        new = replace(old, state=state, mac=old.mac or mac)
        if state is not old.state or old.since is None:
            new = replace(new, since=now)
        firmware = reading.diagnostics.get("firmware")
        self.holdings.checked(unit, new, mac, None if firmware is None else str(firmware))
        unit.checked_at = now
        if new != old:
            self.apply(unit, new)
            context.store.defer(partial(self._save_finding, unit, new))
        if state is not old.state and (event := _drift_event(unit, new)):
            context.events.emit(event)

    def found(self, unit: Unit, state: ProgramState) -> None:
        """What a check of a device without a baseline has shown. Its caller keeps the record of that."""
        shown, unit.checked_at = unit.program_state, self._context.clock.now()
        if state is not unit.program.state:
            self.apply(unit, replace(unit.program, state=state, since=unit.checked_at))
        elif state is not shown:
            unit.changed()

    def _save_finding(self, unit: Unit, program: Program, session: Session) -> None:
        """What a check found is written late, so it must not undo a record that was stored since."""
        if unit.program is not program:
            return
        self._context.lease.check_in(session)
        row, run = inspect(ProgramRow).c, session.connection().execute
        still_so = update(ProgramRow).where(
            row.unit_id == unit.id,
            row.baseline_id == (program.baseline.image_id if program.baseline else None),
            row.mixed == program.mixed,
            row.stranded == program.stranded,
            or_(row.mac.is_(None), row.mac == program.mac),
        )
        found = {"state": program.state, "since": program.since, "mac": program.mac}
        if not run(still_so.values(found)).rowcount and session.get(ProgramRow, unit.id) is None:
            self.save(session, unit, program)

    async def keep_stopped(self, unit: Unit, reading: Reading) -> None:
        """At each poll: a stranded unit may run half of two programs. Raises if it cannot be stopped."""
        if not unit.program.stranded or reading.mode is Mode.STOP:
            return
        with suppress(GatewayError):  # another machine may have taken its address
            await self.check(unit, reading)
        if "replaced_device" in unit.conditions:
            return
        if (mode := await unit.require_client().stop()) is not Mode.STOP:
            raise DeviceError(f"{unit.name} is stranded and does not stop")
        was, reading.mode = reading.mode, mode
        if was is Mode.RUN:
            log.warning("a stranded unit was found running, and was stopped", unit=unit.name)
            message = "was stopped: it is stranded, and was found running"
            self._context.events.emit(Event("unit.stopped", message, Severity.WARNING, unit))

    async def _state(self, unit: Unit, reading: Reading, mac: str) -> ProgramState:
        program, client = unit.program, unit.require_client()
        baseline = program.baseline
        login = await client.login((baseline.checksum or 0) if baseline else 0)
        replaced = program.mac not in (None, mac)
        unit.set_condition("wrong_model", None if login.model_matches else _wrong_model(unit))
        unit.set_condition("replaced_device", _replaced(unit, mac) if replaced else None)
        if replaced or not login.model_matches:
            return ProgramState.UNKNOWN
        if reading.program_present is False:
            return ProgramState.BLANK
        if baseline is None or program.mixed:
            return ProgramState.UNKNOWN
        if program.verified == "read_back" and unit.config.transport == "modbus":
            image = await self._context.store.read(lambda session: load_image(session, baseline.image_id))
            same = await make_transport("modbus", client).holds(image) is not None
        elif baseline.checksum is None:
            # The dialect shows no drift. But what was seen to be lost does not come back by itself.
            same = program.state is ProgramState.IN_SYNC
        else:
            same = login.program_matches
        return ProgramState.IN_SYNC if same else ProgramState.DRIFTED


def _wrong_model(unit: Unit) -> Fault:
    advice = "Check the address, or correct the model with `xmgw unit edit`."
    return Fault("wrong_model", Severity.FAULT, f"the device is not an {unit.config.model}", advice)


def _replaced(unit: Unit, mac: str) -> Fault:
    message = f"another device answers: its MAC is {mac}, not {unit.program.mac}"
    advice = (
        "If it was replaced on purpose, run `xmgw unit replace`, or `xmgw unit accept` to send it nothing. "
        "If not, look for an address conflict."
    )
    return Fault("replaced_device", Severity.WARNING, message, advice)


def _drift_event(unit: Unit, program: Program) -> Event | None:
    if program.baseline is None or program.mixed or program.state is ProgramState.UNKNOWN:
        return None
    label = f"{program.baseline.project}@{program.baseline.revision}"
    if program.state is ProgramState.IN_SYNC:
        return Event("program.in_sync", f"holds {label} again", unit=unit)
    found = "no program" if program.state is ProgramState.BLANK else "another program"
    return Event("program.drifted", f"drifted: it holds {found}, not {label}", Severity.WARNING, unit)
