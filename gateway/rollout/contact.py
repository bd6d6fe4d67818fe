"""Talking to a unit in mid-deployment, when it may be restarting, moving or gone."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from compiler.codes.image import Image
from gateway.devices.protocols import DeviceError, Mode, Point, Reading, Transport, Verified
from gateway.devices.xm.transports import make_transport
from gateway.errors import Forbidden
from gateway.fleet.fleet import Fleet
from gateway.fleet.unit import Unit
from gateway.rollout.options import NewAddress
from gateway.rollout.preflight import client_at

T = TypeVar("T")

_PROBE_INTERVAL = 0.1  # a machine stands for up to this long after its unit is back
_LEAST_GRACE = 0.25
_MODE_TRIES = 3


class Failure(Exception):
    """A step failed. The message goes into the record."""


class Lost(Failure):
    """The unit has not answered in the time that a restart may take."""


class Contact:
    def __init__(self, fleet: Fleet, unit: Unit, new_address: NewAddress | None) -> None:
        self.client = unit.require_client()
        self.address = ""  # its own, as it last reported it
        self._fleet, self._unit, self._clock = fleet, unit, fleet.clock
        self._places = [self.client]
        host = new_address and (new_address.host or new_address.address)
        if host and host != unit.config.host:
            self._places.append(client_at(self.client, host))

    @property
    def transport(self) -> Transport:
        return make_transport(self._unit.config.transport, self.client)

    def close(self) -> None:
        for client in self._places[1:]:
            client.close()

    async def persist(self, exchange: Callable[[], Awaitable[T]]) -> T:
        """Repeat an exchange until it succeeds, each time with the device that preflight saw."""
        timeout = self._fleet.settings.rollout.restart_timeout
        deadline = self._clock.monotonic() + timeout
        while True:
            try:
                await self._find()
                return await exchange()
            except (DeviceError, Forbidden) as error:
                if self._clock.monotonic() >= deadline:
                    raise Lost(f"no contact for {timeout:g} s: {error}") from None
            await self._clock.sleep(_PROBE_INTERVAL)

    async def _find(self) -> None:
        for client in sorted(self._places, key=lambda place: place is not self.client):
            try:
                details = await client.network_details()
            except DeviceError as error:
                cause = error
                continue
            if details.mac == self._unit.program.mac:
                self.client, self.address = client, details.address
                return
            cause = DeviceError(f"another device, {details.mac}, answers at {client.endpoint.host}")
        raise cause

    async def await_restart(self) -> None:
        """Return once the unit is seen to be down. One that has not gone down in time is taken not to."""
        settings = self._fleet.settings
        grace = max(_LEAST_GRACE, settings.rollout.restart_grace * settings.xm.pause_scale)
        deadline = self._clock.monotonic() + grace
        while self._clock.monotonic() < deadline:
            try:
                await self.client.network_details()
            except (DeviceError, Forbidden):
                return
            await self._clock.sleep(_PROBE_INTERVAL)

    async def look(self, points: tuple[Point, ...] = ()) -> Reading:
        """One poll, which the outputs get too."""
        reading = await self.client.poll(points)
        self._fleet.poller.publish(self._unit, reading)
        return reading

    async def holds(self, image: Image) -> Verified | None:
        return await self.persist(lambda: self.transport.holds(image))

    async def set_mode(self, mode: Mode) -> None:
        for _ in range(_MODE_TRIES):
            reached = await self.persist(
                lambda: self.client.run() if mode is Mode.RUN else self.client.stop()
            )
            if reached is mode:
                self._fleet.poller.publish_mode(self._unit, mode)
                return
            await self._clock.sleep(_PROBE_INTERVAL)
        raise Failure(f"it refuses to {mode}")
