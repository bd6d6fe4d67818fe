"""The alarm of a unit whose site no gateway holds. Nobody polls it, so nobody else would notice."""

import asyncio

from gateway.devices.protocols import Fault, Severity
from gateway.fleet.needs import HasUnits
from gateway.fleet.unit import Unit
from gateway.monitoring.alarm_log import AlarmLog
from gateway.tasks import repeat

UNHELD = "site.unheld"  # no profile can have a fault with a dot in its code
_LOOK_EVERY = 1.0


def _fault(site: str) -> Fault:
    advice = "Start a gateway for that site, or correct the unit's site with `xmgw unit edit --site`."
    return Fault(UNHELD, Severity.FAULT, f"not polled: no gateway holds the site {site}", advice)


class UnheldSites:
    """Every working gateway keeps this watch. The alarm log stores each change once."""

    def __init__(self, fleet: HasUnits, log: AlarmLog) -> None:
        self._fleet, self._log = fleet, log
        self._elsewhere: dict[int, Unit] = {}
        self._raised: dict[int, Fault] | None = None  # None: still to be read
        self._since: dict[int, float] = {}
        self._wake = asyncio.Event()
        fleet.signals.registered.connect(self._follow)
        fleet.signals.removed.connect(self._forget)

    async def run(self) -> None:
        self._raised = None
        self._since.clear()
        for unit in self._fleet.units:
            self._follow(unit)
        await repeat(self._look, _LOOK_EVERY, self._wake)

    def _follow(self, unit: Unit) -> None:
        if unit.config.enabled and unit.site != self._fleet.site:
            self._elsewhere[unit.id] = unit
            self._wake.set()
        else:
            self._forget(unit)

    def _forget(self, unit: Unit) -> None:
        if self._elsewhere.pop(unit.id, None):
            self._wake.set()

    async def _look(self) -> None:
        fleet = self._fleet
        if self._raised is None:
            stored = await self._log.open_faults()
            self._raised = {id: one for id, faults in stored.items() for one in faults if one.code == UNHELD}
        raised, now = self._raised, fleet.clock.monotonic()
        held = await fleet.units.held_sites() if self._elsewhere else set()
        unheld = {id: unit for id, unit in self._elsewhere.items() if unit.site not in held}
        self._since = {id: self._since.get(id, now) for id in unheld}
        for id in [id for id in raised if id not in unheld or raised[id] != _fault(unheld[id].site)]:
            del raised[id]
            if unit := fleet.units.by_id.get(id):
                self._log.clear(unit, UNHELD)
        # A standby needs a moment to take a site, and so does a gateway that starts beside this one.
        delay = max(
            fleet.settings.alarms.debounce, fleet.settings.database.lease if fleet.store.shared else 0
        )
        for id, unit in unheld.items():
            if id not in raised and now - self._since[id] >= delay:
                raised[id] = _fault(unit.site)
                self._log.open(unit, raised[id])
