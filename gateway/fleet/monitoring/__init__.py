"""Tags, alarms and history."""

from gateway.fleet.fleet import Fleet


class Monitoring:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    async def load(self) -> None:
        """Once, at the start."""

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
