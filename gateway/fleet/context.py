"""What every part of the fleet works with."""

from functools import lru_cache

from gateway.clock import Clock
from gateway.devices.addressing import AllowList
from gateway.devices.protocols import Guards
from gateway.devices.xm.endpoint import Timing
from gateway.errors import Forbidden
from gateway.fleet.events import Events
from gateway.fleet.signals import Signals
from gateway.fleet.sites.lease import Lease
from gateway.settings import Settings
from gateway.store.database import Store


@lru_cache(maxsize=4)
def _allow_list(networks: tuple[object, ...]) -> AllowList:
    return AllowList(map(str, networks))


class Context:
    def __init__(self, settings: Settings, store: Store, clock: Clock) -> None:
        self.settings = settings  # replaced on a reload: read it at each use
        self.store = store
        self.clock = clock
        self.site = settings.site
        self.signals = Signals()
        self.events = Events(store, clock, self.site)
        self.lease = Lease(store, self.site, settings.database.lease)
        self.guards = Guards(before_contact=self.check_allowed, before_write=self.lease.check)

    @property
    def timing(self) -> Timing:
        xm = self.settings.xm
        return Timing(xm.pause_scale, xm.timeout_scale, xm.tftp_repeat_after)

    def check_allowed(self, ip: str) -> None:
        networks = self.settings.network.allow
        if networks == []:
            raise Forbidden(f"{ip} may not be contacted: network.allow in the settings is empty")
        _allow_list(tuple(networks or ())).check(ip)
