"""Gives a driver and a poll to each unit that this gateway holds, and takes them from the rest."""

from collections.abc import Sequence

from compiler.model.settings import Model, ServerMapping
from gateway.devices.modbus.drivers.driver import make_driver
from gateway.devices.modbus.drivers.xm import XmModbusDriver
from gateway.devices.modbus.link.channel import Channels
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.endpoint import Endpoint
from gateway.errors import GatewayError
from gateway.fleet.context import Context
from gateway.fleet.poller import Poller, forget_readings
from gateway.fleet.profiles import TOPIC as PROFILES
from gateway.fleet.profiles import Profiles
from gateway.fleet.programs import Programs, read_programs
from gateway.fleet.registry import TOPIC as UNITS
from gateway.fleet.registry import Registry
from gateway.fleet.sites.mirror import stop_mirroring
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.store.changes import Keys


class Connections:
    def __init__(
        self, context: Context, registry: Registry, profiles: Profiles, programs: Programs, poller: Poller
    ) -> None:
        self.active = False  # this gateway holds its site, and has read what its units hold
        self._context, self._registry, self._profiles = context, registry, profiles
        self._programs, self._poller = programs, poller
        self._channels = Channels()
        self._made_from: dict[int, tuple[object, ...]] = {}
        self._arrived: dict[int, Unit] = {}  # of our site, but their program records are still to be read
        context.signals.registered.connect(self._follow)
        context.signals.removed.connect(self._release)
        context.store.changes.subscribe(UNITS, self._take_arrived)
        context.store.changes.subscribe(PROFILES, self._follow_profiles)

    async def open(self) -> None:
        await self._programs.holdings.open()
        self._arrived = {unit.id: unit for unit in self._registry if unit.site == self._context.site}
        self.active = True
        await self._take_arrived()

    async def close(self) -> None:
        self.active = False
        await self._poller.close()
        for unit in self._registry:
            if unit.local:
                self._announce(unit)
        self._channels.close()

    def _announce(self, unit: Unit) -> None:
        self._context.signals.registered.send(unit)
        unit.changed()

    async def _take_arrived(self, _ids: Keys = None) -> None:
        if not (arrived := dict(self._arrived)):
            return
        programs = await self._context.store.read(read_programs)
        for id, unit in arrived.items():
            if self._arrived.pop(id, None) and self.active:
                unit.local = True
                stop_mirroring(unit)
                self._programs.apply(unit, programs.get(id) or Program())
                self._announce(unit)

    async def _follow_profiles(self, _keys: Keys) -> None:
        for unit in self._registry:
            if unit.local and not unit.is_xm and self._made_from.get(unit.id) != self._recipe(unit):
                self._announce(unit)

    def _recipe(self, unit: Unit) -> tuple[object, ...]:
        config = unit.config
        return (config.connection, config.poll_interval, self._profiles.by_name.get(config.model))

    def _follow(self, unit: Unit) -> None:
        if not self.active or unit.site != self._context.site:
            self._release(unit)
        elif not unit.local:
            self._arrived[unit.id] = unit
        elif self._made_from.get(unit.id) != (recipe := self._recipe(unit)):
            self._disconnect(unit)
            self._made_from[unit.id] = recipe
            if unit.config.enabled:
                try:
                    self._connect(unit)
                except GatewayError as error:
                    forget_readings(unit, str(error))
                else:
                    self._poller.start(unit)

    def _release(self, unit: Unit) -> None:
        self._arrived.pop(unit.id, None)
        if unit.local:
            self._disconnect(unit)
            unit.local = False
            unit.clear_conditions()

    def _disconnect(self, unit: Unit) -> None:
        self._made_from.pop(unit.id, None)
        self._poller.stop(unit)
        for driver in (unit.driver, unit.client):
            if driver:
                driver.close()
        unit.driver = unit.client = None
        forget_readings(unit)

    def _connect(self, unit: Unit) -> None:
        config, context = unit.config, self._context
        guards, clock, timeout = context.guards, context.clock, context.settings.poll.modbus_timeout
        modbus = (self._channels, config.host, config.modbus_port, config.device_id)
        if not unit.is_xm:
            profile = self._profiles.get(config.model)
            unit.driver = make_driver(
                profile, *modbus, guards=guards, clock=clock, timeout=timeout, options=config.options
            )
            return

        def server_table() -> Sequence[ServerMapping]:
            known = unit.project and unit.program.state is ProgramState.IN_SYNC
            return unit.project.modbus_server if unit.project and known else ()

        endpoint = Endpoint(config.host, config.port, config.tftp_port, config.modbus_port)
        unit.client = XmClient(
            endpoint, Model(config.model), timing=context.timing, guards=guards, clock=clock
        )
        unit.driver = unit.client
        if config.poll_via == "modbus":
            unit.driver = XmModbusDriver(
                *modbus, server_table, guards=guards, clock=clock, timeout=timeout, options=config.options
            )
