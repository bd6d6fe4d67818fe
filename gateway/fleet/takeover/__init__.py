"""Discovering, adopting and operating units that are already at work."""

from gateway.fleet.fleet import Fleet


class Takeover:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
