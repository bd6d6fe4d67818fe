"""Signed calls about the site's events."""

from gateway.fleet.fleet import Fleet


class Webhooks:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
