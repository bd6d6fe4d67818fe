"""The fleet for Prometheus."""

from collections.abc import Callable, Mapping

from gateway.fleet.fleet import Fleet
from gateway.rollout.rollouts import Rollouts


class Metrics:
    def __init__(
        self, fleet: Fleet, rollouts: Rollouts, mqtt_figures: Callable[[], Mapping[str, float]]
    ) -> None:
        self._fleet, self._rollouts, self._mqtt_figures = fleet, rollouts, mqtt_figures

    async def render(self) -> bytes:
        return b""
