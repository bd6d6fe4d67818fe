"""The fleet for Prometheus, from what is in memory. A scrape never polls a unit."""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from typing import Protocol

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from gateway.fleet.needs import HasConnections, HasPoller, HasUnits
from gateway.metrics.rollouts import RolloutSeries
from gateway.metrics.tags import tag_families
from gateway.metrics.text import escaped, family, histogram, single
from gateway.metrics.units import UnitSeries
from gateway.rollout.rollouts import Rollouts

_MQTT = {
    "mqtt_connected": "Whether the gateway is connected to the MQTT broker.",
    "mqtt_connections_total": "Connections that the MQTT broker accepted.",
    "mqtt_messages_total": "Messages sent to the MQTT broker.",
    "mqtt_refused_total": "Messages and connections that the MQTT broker refused.",
    "sparkplug_refused_total": "Messages, subscriptions and connections that a Sparkplug broker refused.",
    "mqtt_outbox_events": "Events that wait for the MQTT broker.",
    "mqtt_outbox_limit_events": "How many events may wait for the MQTT broker.",
    "mqtt_outbox_dropped_total": "Events that were given up before the MQTT broker took them.",
    "sparkplug_connected": "Whether the gateway is connected to a Sparkplug broker.",
    "sparkplug_connections_total": "Connections that a Sparkplug broker accepted.",
    "sparkplug_messages_total": "Messages sent to a Sparkplug broker.",
}


class Needs(HasUnits, HasPoller, HasConnections, Protocol): ...


class Metrics:
    def __init__(
        self, fleet: Needs, rollouts: Rollouts, mqtt_figures: Callable[[], Mapping[str, float]]
    ) -> None:
        self._fleet, self._mqtt_figures = fleet, mqtt_figures
        self._units, self._rollouts = UnitSeries(fleet), RolloutSeries(fleet)
        self._identity = f'{{site="{fleet.site}",version="{escaped(version("xm-gateway"))}"}} 1'
        self._process = CollectorRegistry()
        ProcessCollector(namespace="xmgw", registry=self._process)

    async def render(self) -> bytes:
        # A standby leaves its site's series to the gateway that holds it, or all would be counted twice.
        fleet = self._fleet
        rollouts = await self._rollouts.text() if fleet.connections.active else ""
        units = [unit for unit in fleet.units if unit.local]
        tags = tag_families(units, tuple(fleet.settings.metrics.tags))
        text = "".join([*self._gateway(), *self._units.families(units), *tags, rollouts])
        return text.encode() + generate_latest(self._process)

    def _gateway(self) -> Iterator[str]:
        fleet, poller, store = self._fleet, self._fleet.poller, self._fleet.store
        yield family("info", "The gateway's site and version.", [self._identity])
        yield single("site_held", "Whether this gateway holds its site.", int(fleet.connections.active))
        yield single("database_ready", "Whether the database can take a journal.", int(not store.trouble))
        yield single("database_dropped_total", "Changes lost in an outage of the database.", store.dropped)
        yield single("tasks", "Tasks on the event loop.", len(asyncio.all_tasks()))
        yield histogram("poll_duration_seconds", "How long the polls that succeeded took.", poller.latency)
        yield histogram("poll_lateness_seconds", "From a poll's time to its start.", poller.lateness)
        errors = {"Unreachable": 0, **poller.errors}
        series = [f'{{kind="{kind}"}} {count}' for kind, count in errors.items()]
        yield family("poll_errors_total", "Polls that failed, by the kind of error.", series)
        for name, value in self._mqtt_figures().items():
            yield single(name, _MQTT[name], value)
