"""Talking to a unit in mid-deployment, when it may be restarting, moving or gone."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from compiler.codes.image import Image
from gateway.deployment.options import NewAddress, Spare
from gateway.deployment.table import Failure, Lost
from gateway.devices.protocols import DeviceError, Mode, Point, Reading, Verified
from gateway.errors import Forbidden
from gateway.fleet.needs import HasPoller
from gateway.fleet.programming import programmer_of
from gateway.fleet.unit import Unit
from gateway.operations.clocks import offset_of

T = TypeVar("T")

PROBE_INTERVAL = 0.1  # a machine stands for up to this long after its unit is back
MODE_TRIES = 3
_LEAST_GRACE = 0.25


class UnitLink:
    def __init__(
        self, fleet: HasPoller, unit: Unit, new_address: NewAddress | None, spare: Spare | None = None
    ) -> None:
        self.device = programmer_of(unit)
        self.address = ""  # its own, as it last reported it
        self.clock_ahead: int | None = None  # of the gateway's, at the last look
        self._fleet, self._unit, self._clock = fleet, unit, fleet.clock
        self._places = [self.device]
        host = new_address and (new_address.host or new_address.address)
        if host and host != unit.config.host:
            self._places.append(self.device.at(host))
        if spare and spare.host != unit.config.host:
            self.device = self.device.at(spare.host)
            self._places.append(self.device)
        self.mac = spare.mac if spare else unit.program.mac

    def close(self) -> None:
        for place in self._places[1:]:
            place.driver.close()

    async def persist(self, exchange: Callable[[], Awaitable[T]]) -> T:
        """Repeat an exchange until it succeeds, each time with the device that preflight saw."""
        timeout = self._fleet.settings.rollout.restart_timeout
        deadline = self._clock.monotonic() + timeout
        while True:
            # Only a try that began after the deadline is the last: the gateway itself may have been frozen.
            last = self._clock.monotonic() >= deadline
            try:
                await self._find()
                return await exchange()
            except (DeviceError, Forbidden) as error:
                if last:
                    raise Lost(f"no contact for {timeout:g} s: {error}") from None
            await self._clock.sleep(PROBE_INTERVAL)

    async def _find(self) -> None:
        for place in sorted(self._places, key=lambda place: place is not self.device):
            try:
                identity = await place.identify()
            except DeviceError as error:
                cause = error
                continue
            if identity.mac == self.mac:
                self.device, self.address = place, identity.network.address
                return
            cause = DeviceError(f"another device, {identity.mac}, answers at {place.host}")
        raise cause

    async def await_restart(self) -> None:
        """Return once the unit is seen to be down. One that has not gone down in time is taken not to."""
        settings = self._fleet.settings
        grace = max(_LEAST_GRACE, settings.rollout.restart_grace * settings.xm.pause_scale)
        deadline = self._clock.monotonic() + grace
        while self._clock.monotonic() < deadline:
            try:
                await self.device.identify()
            except (DeviceError, Forbidden):
                return
            await self._clock.sleep(PROBE_INTERVAL)

    async def look(self, points: tuple[Point, ...] = ()) -> Reading:
        """One poll, which the outputs get too."""
        reading = await self.device.driver.poll(points)
        self.clock_ahead = offset_of(self._fleet, self._unit, reading)
        self._fleet.poller.publish(self._unit, reading)
        return reading

    async def holds(self, image: Image) -> Verified | None:
        return await self.persist(lambda: self.device.verify(image))

    async def may_hold(self, checksum: int | None) -> bool:
        return await self.persist(lambda: self.device.may_hold(checksum))

    async def tell(self, mode: Mode) -> bool:
        """One command. True if the unit says that it is now in this mode."""
        reached = await self.device.set_mode(mode)
        self._fleet.poller.publish_mode(self._unit, reached)
        return reached is mode

    async def set_mode(self, mode: Mode, exchange: Callable[[], Awaitable[bool]] | None = None) -> None:
        """Go on until it is in this mode. The exchange stands in for the bare command."""
        for _ in range(MODE_TRIES):
            if await self.persist(exchange or (lambda: self.tell(mode))):
                return
            await self._clock.sleep(PROBE_INTERVAL)
        raise Failure(f"it refuses to {mode}")
