"""Discovering, adopting and operating units that are already at work."""

import asyncio

from gateway.fleet.fleet import Fleet
from gateway.fleet.takeover.adoption import Adoption
from gateway.fleet.takeover.archives import Archives
from gateway.fleet.takeover.clocks import Clocks
from gateway.fleet.takeover.controls import Controls
from gateway.fleet.takeover.diagnosis import Diagnosis
from gateway.fleet.takeover.discovery import Discovery
from gateway.fleet.takeover.forces import Forces
from gateway.fleet.takeover.reads import Reads


class Takeover:
    def __init__(self, fleet: Fleet) -> None:
        self.discovery = Discovery(fleet)
        self.archives = Archives(fleet)
        self.adoption = Adoption(fleet, self.archives)
        self.controls = Controls(fleet)
        self.reads = Reads(fleet)
        self.forces = Forces(fleet)
        self.clocks = Clocks(fleet)
        self.diagnosis = Diagnosis(fleet)

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        async with asyncio.TaskGroup() as group:
            for part in (self.forces, self.clocks, self.archives):
                group.create_task(part.run())
