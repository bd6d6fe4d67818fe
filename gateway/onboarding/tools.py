"""All that a person does to units outside a rollout, as the outputs see it."""

import asyncio

from gateway.fleet.fleet import Fleet
from gateway.onboarding.adoption import Adoption
from gateway.onboarding.archives import Archives
from gateway.onboarding.discovery import Discovery
from gateway.operations.clocks import Clocks
from gateway.operations.controls import Controls
from gateway.operations.diagnosis import Diagnosis
from gateway.operations.forces import Forces
from gateway.operations.reads import Reads
from gateway.operations.values import Values


class UnitTools:
    def __init__(self, fleet: Fleet) -> None:
        self.discovery = Discovery(fleet)
        self.archives = Archives(fleet)
        self.adoption = Adoption(fleet, self.archives)
        self.controls = Controls(fleet)
        self.reads = Reads(fleet)
        self.forces = Forces(fleet)
        self.clocks = Clocks(fleet)
        self.diagnosis = Diagnosis(fleet)
        self.values = Values(fleet)

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        async with asyncio.TaskGroup() as group:
            for part in (self.forces, self.clocks, self.archives, self.values):
                group.create_task(part.run())
