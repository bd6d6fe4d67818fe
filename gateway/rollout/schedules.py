"""Recurring rollouts, which bring a group to a revision in each window."""

from gateway.fleet.fleet import Fleet
from gateway.rollout.rollouts import Rollouts


class Schedules:
    def __init__(self, fleet: Fleet, rollouts: Rollouts) -> None:
        self._fleet, self._rollouts = fleet, rollouts

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
