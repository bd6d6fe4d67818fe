"""The fleet on MQTT."""

from gateway.fleet.fleet import Fleet
from gateway.rollout.rollouts import Rollouts


class MqttOutput:
    def __init__(self, fleet: Fleet, rollouts: Rollouts) -> None:
        self._fleet, self._rollouts = fleet, rollouts

    async def run(self) -> None:
        """For as long as this gateway holds its site."""

    def figures(self) -> dict[str, float]:
        """For the metrics."""
        return {}
