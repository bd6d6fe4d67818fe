"""Run, stop, the resets, and accepting a replaced device."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Protocol

from sqlmodel import Session

from gateway.devices.protocols import Mode, Refused, Severity
from gateway.devices.xm.frames import Reset
from gateway.durations import format_duration
from gateway.errors import Conflict, GatewayError, Invalid, Unavailable
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.events import Event
from gateway.fleet.needs import HasPoller, HasPrograms, HasRelay, HasStops
from gateway.fleet.programs import forget_check
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.operations.exclusive import failure_recorded, hold_checked_unit, hold_unit, look
from gateway.operations.forces import forget_forces

_RECORD_BEFORE_STOP = 0.2  # seconds for which a stop waits for its audit entry


class Needs(HasPrograms, HasPoller, HasRelay, HasStops, Protocol): ...


def _refuse_unless_whole(unit: Unit, what: str) -> None:
    if unit.program.stranded or unit.program.mixed:
        why = "it is stranded" if unit.program.stranded else "a transfer to it was interrupted"
        raise Conflict(
            f"{unit.name}: not {what}: {why}, so it may hold parts of two programs. Roll out or restore "
            "a program, or download one by hand and run `xmgw unit adopt --confirm`"
        )


class Controls:
    """Reached through the relay."""

    def __init__(self, fleet: Needs) -> None:
        self._fleet = fleet
        self.run = fleet.relay.offer("run", self._run)
        self.stop = fleet.relay.offer("stop", self._stop)
        self.reset = fleet.relay.offer("reset", self._reset)
        self.accept = fleet.relay.offer("accept", self._accept)

    async def _run(self, unit: Unit, actor: Actor) -> None:
        async with hold_checked_unit(self._fleet, unit):
            _refuse_unless_whole(unit, "started")
            order = Event("unit.run", "was told to run", unit=unit, actor=actor)
            await self._fleet.events.write(order)
            async with failure_recorded(self._fleet, order):
                self._require_mode(unit, await unit.require_client().run(), Mode.RUN)

    async def _stop(self, unit: Unit, actor: Actor, duration: float | None = None) -> None:
        async with hold_checked_unit(self._fleet, unit):
            until = self._fleet.clock.now() + timedelta(seconds=duration) if duration else None
            message = f"was told to stop for {format_duration(duration)}" if duration else "was told to stop"
            data = {"until": until.isoformat()} if until else {}
            order = Event("unit.stop", message, unit=unit, actor=actor, data=data)
            self._fleet.events.emit(order)
            # A full disk or a locked database must not keep a machine running. The record then follows.
            if not self._fleet.store.unwritable:
                with suppress(Unavailable, TimeoutError):
                    async with asyncio.timeout(_RECORD_BEFORE_STOP):
                        await self._fleet.store.flush()
            async with failure_recorded(self._fleet, order):
                mode = await unit.require_client().stop()
                if mode is Mode.STOP:
                    self._fleet.stops.intend(unit, actor.name, until)
                self._require_mode(unit, mode, Mode.STOP)

    def _require_mode(self, unit: Unit, mode: Mode, wanted: Mode) -> None:
        self._fleet.poller.publish_mode(unit, mode)
        if mode is not wanted:
            faults = "; ".join(fault.message for fault in unit.faults if fault.severity is Severity.FAULT)
            raise Refused(
                f"{unit.name}: it was told to {wanted}, and stays in {mode}"
                f"{f': {faults}' if faults else ''}. See `xmgw unit doctor`"
            )

    async def _reset(self, unit: Unit, actor: Actor, kind: str, confirm: str) -> None:
        reset = Reset(kind)
        if reset is Reset.ORIGIN:
            actor.require(Permission.ADMINISTER, "an origin reset")
            if confirm != unit.name:
                raise Invalid(
                    f"{unit.name}: an origin reset erases its program. Confirm it with the unit's name"
                )
        async with hold_checked_unit(self._fleet, unit):
            if reset is not Reset.ORIGIN:
                _refuse_unless_whole(unit, "reset")  # it might come back running
            message = f"was told to make {'an' if reset is Reset.ORIGIN else 'a'} {reset} reset"
            order = Event("unit.reset", message, Severity.WARNING, unit, actor, data={"kind": kind})
            await self._fleet.events.write(order)
            async with failure_recorded(self._fleet, order):
                await unit.require_client().reset(reset)
            if reset is Reset.ORIGIN:  # it has no program left to run
                self._fleet.stops.intend(unit, actor.name)
            forget_check(unit)
            unit.changed()

    async def _accept(self, unit: Unit, actor: Actor, mac: str | None) -> None:
        """The baseline stays, so that `unit restore` can put it on the new device."""
        fleet = self._fleet
        async with hold_unit(fleet, unit):
            reading = await look(fleet, unit)
            old, found = unit.program, (await unit.require_client().network_details()).mac
            if found == old.mac:
                raise Conflict(f"{unit.name} has not been replaced: its MAC is still {found}")
            if mac and mac.upper().replace("-", ":") != found:
                raise Conflict(f"{unit.name}: the device that answers has the MAC {found}, not {mac}")
            if fault := unit.conditions.get("wrong_model"):
                raise Conflict(f"{unit.name}: {fault.message}. {fault.advice}")
            # Only an empty device is sure to hold nothing of an interrupted transfer.
            mixed = old.mixed and reading.program_present is not False
            new = replace(old, state=ProgramState.UNKNOWN, mac=found, mixed=mixed, stranded=None)
            message = f"the device {found} was accepted in place of {old.mac}"
            event = Event("unit.accepted", message, unit=unit, actor=actor, data={"mac": found})

            def store(session: Session) -> Program:
                forget_forces(session, unit)
                fleet.events.record(session, event)
                return new

            await fleet.programs.change(unit, store)
            with suppress(GatewayError):  # the poller tries again
                await look(fleet, unit)
