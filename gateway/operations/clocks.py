"""Setting units' clocks to the time in their zones, on request and on a schedule."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Literal, Protocol
from zoneinfo import ZoneInfo

from typing_extensions import TypedDict

from gateway.devices.protocols import Reading, Refused
from gateway.errors import GatewayError, Unavailable
from gateway.fleet.actors import GATEWAY, Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import Basics, HasPoller, HasProfiles, HasPrograms, HasRelay, HasUnits
from gateway.fleet.poller import note_clock
from gateway.fleet.unit import Unit
from gateway.operations.exclusive import for_each, hold_unit, look, record_failure, refuse_other_device
from gateway.operations.own_clock import OwnClock
from gateway.operations.periodic import Periodic

_HALF_SECOND = timedelta(seconds=0.5)  # a unit takes whole seconds


class Needs(HasUnits, HasProfiles, HasPrograms, HasPoller, HasRelay, Protocol): ...


class ClockResult(TypedDict):
    unit: str
    outcome: Literal["set", "skipped", "failed"]
    reason: str


def zone_of(fleet: Basics, unit: Unit) -> str:
    return unit.config.zone or fleet.settings.zone


def _local_time(fleet: Basics, unit: Unit) -> datetime:
    return fleet.clock.now().astimezone(ZoneInfo(zone_of(fleet, unit))).replace(tzinfo=None)


def offset_of(fleet: Basics, unit: Unit, reading: Reading) -> int | None:
    """The seconds that the clock in a fresh reading is ahead."""
    return round((reading.clock - _local_time(fleet, unit)).total_seconds()) if reading.clock else None


class Clocks:
    def __init__(self, fleet: Needs) -> None:
        self._fleet = fleet
        self._own = OwnClock(fleet)
        self._schedule = Periodic(
            fleet, "setting a clock", lambda: fleet.settings.clocks.interval, self._keep
        )
        self._set_anywhere = fleet.relay.offer("set_clock", self._set)

    async def run(self) -> None:
        while True:
            with suppress(Unavailable):
                await self._own.compare_with_history()
                break
            await asyncio.sleep(1)
        await self._schedule.run()

    async def set_all(self, units: Sequence[Unit], actor: Actor) -> list[ClockResult]:
        async def one(unit: Unit) -> ClockResult:
            if why := self._why_not(unit):
                return {"unit": unit.name, "outcome": "skipped", "reason": why}
            try:
                done = await self._set_anywhere(unit, actor)
            except GatewayError as error:
                self._record_failure(unit, actor, error)
                return {"unit": unit.name, "outcome": "failed", "reason": str(error)}
            return {"unit": unit.name, "outcome": "set", "reason": done}

        return await for_each(units, one)

    def _why_not(self, unit: Unit) -> str | None:
        profile = self._fleet.profiles.by_name.get(unit.config.model)
        if not unit.is_xm and not (profile and profile.clock and profile.clock.writable):
            return "its profile describes no clock that can be set"
        return None if unit.config.enabled else "it is disabled"

    async def _keep(self, unit: Unit) -> None:
        offset, tolerance = unit.clock_offset, self._fleet.settings.clocks.tolerance
        # Over Modbus, an XM unit without the status block shows no clock, however right it is.
        shows_clock = not unit.is_xm or unit.driver is unit.client
        unset = shows_clock and unit.reading and unit.reading.clock is None
        if not self._why_not(unit) and (unset or abs(offset or 0) > tolerance) and self._own.trusted():
            try:
                await self._set(unit, GATEWAY)
            except GatewayError as error:
                self._record_failure(unit, GATEWAY, error)
                raise

    def _record_failure(self, unit: Unit, actor: Actor, error: GatewayError) -> None:
        record_failure(self._fleet, "unit.set_clock", unit, actor, f"its clock was not set: {error}")

    async def _set(self, unit: Unit, actor: Actor) -> str:
        fleet = self._fleet
        async with hold_unit(fleet, unit):
            driver = unit.client or unit.require_driver()
            offset = offset_of(fleet, unit, await (look(fleet, unit) if unit.is_xm else driver.poll()))
            refuse_other_device(unit)
            was = "it showed no date" if offset is None else f"it was {offset:+} s off"
            done = f"{_local_time(fleet, unit):%Y-%m-%d %H:%M:%S} {zone_of(fleet, unit)}; {was}"
            message = f"was told to set its clock to {done}"
            order = Event("unit.set_clock", message, unit=unit, actor=actor, data={"offset": offset})
            await fleet.events.write(order)
            began = fleet.clock.monotonic()
            await driver.set_clock((_local_time(fleet, unit) + _HALF_SECOND).replace(microsecond=0))
            offset = offset_of(fleet, unit, await driver.poll())
            note_clock(unit, offset)
            allowed = fleet.settings.clocks.tolerance + fleet.clock.monotonic() - began
            if offset is None or abs(offset) > allowed:
                raise Refused(f"{unit.name}: it confirmed the time, but its clock does not show it")
        if actor != GATEWAY:
            self._own.vouch()
        return done
