"""Tags, alarms and history."""

import asyncio

from gateway.fleet.fleet import Fleet
from gateway.monitoring import devices
from gateway.monitoring.alarms import Alarms
from gateway.monitoring.availability import Availability
from gateway.monitoring.device_watch import DeviceWatch
from gateway.monitoring.event_search import EventSearch
from gateway.monitoring.recording import Recording
from gateway.monitoring.samples import Samples
from gateway.monitoring.tags import Tags
from gateway.monitoring.unheld_sites import UnheldSites


class Monitoring:
    def __init__(self, fleet: Fleet) -> None:
        self.samples = Samples(fleet)
        self.tags = Tags(fleet, self.samples)
        self.alarms = Alarms(fleet, self.tags.refresh)
        self.availability = Availability(fleet)
        self.events = EventSearch(fleet)
        self._unheld_sites = UnheldSites(fleet, self.alarms.log)
        self._recording = Recording(fleet, self.tags, self.samples, self.availability)
        self.identity = fleet.relay.offer(devices.IDENTITY, devices.read_identity)
        self.device_log = fleet.relay.offer(devices.DEVICE_LOG, devices.read_device_log)
        self.analog_log = fleet.relay.offer("analog_log", devices.read_analog_log)
        self.modules = fleet.relay.offer("modules", devices.read_modules)
        self.device_watch = DeviceWatch(fleet, self.samples)

    async def load(self) -> None:
        """Once, at the start."""
        await self.tags.rules.load()
        await self.alarms.silences.load()

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self.alarms.run())
            group.create_task(self._recording.run())
            group.create_task(self._unheld_sites.run())
            group.create_task(self.device_watch.run())
