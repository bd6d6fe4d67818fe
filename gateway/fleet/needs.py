"""What a part can ask of the fleet. It names the ones that it uses, and the `Fleet` satisfies them all."""

from typing import Protocol

from gateway.clock import Clock
from gateway.devices.protocols import Guards
from gateway.devices.xm.endpoint import Timing
from gateway.fleet.connections import Connections
from gateway.fleet.events import Events
from gateway.fleet.poller import Poller
from gateway.fleet.profiles import Profiles
from gateway.fleet.programs import Programs
from gateway.fleet.projects.revisions import Projects
from gateway.fleet.registry import Registry
from gateway.fleet.signals import Signals
from gateway.fleet.sites.lease import Lease
from gateway.fleet.sites.relay import Relay
from gateway.fleet.stops import Stops
from gateway.settings import Settings
from gateway.store.database import Store


class Basics(Protocol):
    """The settings, the store, the clock and the events, and no unit."""

    settings: Settings
    store: Store
    clock: Clock
    site: str
    signals: Signals
    events: Events
    lease: Lease
    guards: Guards

    @property
    def timing(self) -> Timing: ...

    def check_allowed(self, ip: str) -> None: ...


class HasUnits(Basics, Protocol):
    units: Registry


class HasProfiles(Basics, Protocol):
    profiles: Profiles


class HasProjects(Basics, Protocol):
    projects: Projects


class HasPrograms(Basics, Protocol):
    programs: Programs


class HasPoller(Basics, Protocol):
    poller: Poller


class HasConnections(Basics, Protocol):
    connections: Connections


class HasStops(Basics, Protocol):
    stops: Stops


class HasRelay(Basics, Protocol):
    relay: Relay
