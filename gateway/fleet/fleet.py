"""The fleet's core parts, as the rollouts and the outputs see them."""

from contextlib import suppress

from gateway.clock import Clock
from gateway.errors import Unavailable
from gateway.fleet.actors import Actor
from gateway.fleet.connections import Connections
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.parameters.earlier_images import work_out_values
from gateway.fleet.poller import Poller
from gateway.fleet.profiles import Profiles
from gateway.fleet.programs import Programs
from gateway.fleet.projects.assignments import Assignments
from gateway.fleet.projects.revisions import Projects
from gateway.fleet.registry import Registry
from gateway.fleet.sites.mirror import Mirror
from gateway.fleet.sites.relay import Relay
from gateway.fleet.stops import STOPPED, Stops
from gateway.fleet.unit import Unit
from gateway.settings import Settings
from gateway.store.database import Store


class Fleet(Context):
    def __init__(self, settings: Settings, store: Store, clock: Clock) -> None:
        super().__init__(settings, store, clock)
        self.profiles = Profiles(self)
        self.projects = Projects(self)
        self.units = Registry(self, self.profiles)
        self.assignments = Assignments(self, self.units)
        self.programs = Programs(self, self.projects)
        self.poller = Poller(self, self.programs)
        self.connections = Connections(self, self.units, self.profiles, self.programs, self.poller)
        self.mirror = Mirror(self, self.units)
        self.stops = Stops(self, self.units)
        self.relay = Relay(self, self.units)
        self.resolve = self.relay.offer("resolve", self._resolve)

    async def load(self) -> None:
        await self.profiles.load()
        await self.units.load()
        await self.assignments.load()
        await self.mirror.load()
        with suppress(Unavailable):  # they are then unknown until the next start
            await work_out_values(self.store, self.projects, in_use_only=True)

    async def _resolve(self, unit: Unit, actor: Actor, note: str) -> None:
        async with unit.exclusive():
            if STOPPED in unit.conditions:
                message = f"is meant to stay stopped. {note}".strip()
                await self.events.write(Event("unit.resolved", message, unit=unit, actor=actor))
                self.stops.intend(unit, actor.name)
            else:
                await self.programs.resolve(unit, actor, note)
