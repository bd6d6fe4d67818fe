"""The driver of any device that a profile describes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from types import MappingProxyType

from gateway.clock import Clock
from gateway.devices.modbus.link.channel import Channel
from gateway.devices.modbus.models.health import Health, Heartbeat
from gateway.devices.modbus.models.profile import Profile
from gateway.devices.modbus.reading.locations import Location
from gateway.devices.modbus.reading.polling import PointDriver
from gateway.devices.protocols import DeviceError, Fault, Mode, Point, Reading, Refused, Scalar, Severity

# How far a clock may read from what it was just set to, apart from the time that the requests took.
CLOCK_TOLERANCE = 3.0

_NO_DIAGNOSTICS: Mapping[str, Scalar] = MappingProxyType({})
_CLOCK_INVALID = Fault(
    "clock_invalid",
    Severity.WARNING,
    "the clock cannot be read as a date",
    "Set the clock. If it is lost again after a power cut, check its battery.",
)
_FIXED_CLOCK_INVALID = replace(_CLOCK_INVALID, advice="Set the clock at the device, and check its battery.")


class ProfileDriver(PointDriver):
    def __init__(self, profile: Profile, channel: Channel, clock: Clock) -> None:
        super().__init__(channel, profile.limits, clock)
        self.profile = profile
        self._health = Health(profile.rules, profile.running)
        self._heartbeat = (
            Heartbeat(profile.heartbeat, profile.heartbeat_timeout) if profile.heartbeat else None
        )
        self._faults: tuple[Fault, ...] = ()
        status = [*self._health.points, *filter(None, [profile.heartbeat])]
        status += profile.clock.points if profile.clock else ()
        self._start_over(
            self._locations(status), self._locate(profile.tags[0].point) if profile.tags else None
        )

    def point(self, address: str, type: str | None = None) -> Point:
        return self.profile.point(address, type)

    async def poll(self, points: tuple[Point, ...] = ()) -> Reading:
        try:
            results = await self._read_with_status(points)
        except DeviceError:
            if self._heartbeat:
                self._heartbeat.lose_sight()
            raise
        if not self._status:
            return Reading(diagnostics=_NO_DIAGNOSTICS, values=results)

        health, heartbeat, layout = self._health, self._heartbeat, self.profile.clock
        after_health = len(points) + len(health.points)
        health.judge(results[len(points) : after_health])
        mode, faults, clock = health.mode, list(health.faults), None
        if heartbeat:
            heartbeat.see(results[after_health], self._clock.monotonic())
            # A unit that says it is stopped is; one that says it runs must show it.
            mode = mode if mode is Mode.STOP else heartbeat.mode
            self._add(faults, [heartbeat.fault] if heartbeat.fault else [])
        if layout and (clock := layout.decode(results[-len(layout.points) :])) is None:
            faults.append(_CLOCK_INVALID if layout.writable else _FIXED_CLOCK_INVALID)
        self._add(faults, await self._further_faults(faults))
        if tuple(faults) != self._faults:
            self._faults = tuple(faults)
        return Reading(mode, self._faults, None, None, clock, _NO_DIAGNOSTICS, results[: len(points)])

    async def set_clock(self, local_time: datetime) -> None:
        layout, name = self.profile.clock, self._channel.name
        if layout is None or not layout.writable:
            raise Refused(f"{name}: the profile {self.profile.name} describes no clock that can be set")
        registers = layout.encode(local_time, await self.read(layout.points))
        began = self._clock.monotonic()
        await self._channel.write_registers(self._locate(layout.points[0]).address, registers)
        # A device may confirm a write that it ignores.
        shown = layout.decode(await self.read(layout.points))
        allowed = CLOCK_TOLERANCE + self._clock.monotonic() - began
        if shown is None or abs((shown - local_time.replace(tzinfo=None)).total_seconds()) > allowed:
            raise Refused(f"{name}: the write was confirmed, but the clock shows {shown or 'no date'}")

    def _locate(self, point: Point) -> Location:
        return self.profile.notation.locate(point)

    async def _further_faults(self, found: Sequence[Fault]) -> Sequence[Fault]:
        """What a family knows beyond its profile's rules."""
        return ()

    @staticmethod
    def _add(faults: list[Fault], more: Sequence[Fault]) -> None:
        """A reading holds each code once."""
        if more:
            codes = {fault.code for fault in faults}
            faults.extend(fault for fault in more if fault.code not in codes)
