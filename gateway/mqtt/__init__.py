"""The fleet on MQTT: as JSON topics, and as Sparkplug B on a connection of its own."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from gateway.fleet.needs import HasUnits
from gateway.imports import preload
from gateway.mqtt.outbox import Outbox
from gateway.mqtt.plain import PlainSession, Told, offline_will
from gateway.mqtt.reconnecting import Reconnecting, until_one_ends
from gateway.mqtt.retained import Retained
from gateway.mqtt.rollouts import RolloutProgress
from gateway.rollout.rollouts import Rollouts
from gateway.settings.outputs import parse_broker


class MqttOutput:
    def __init__(self, fleet: HasUnits, rollouts: Rollouts) -> None:
        self._fleet = fleet
        self._outbox = Outbox(fleet)
        self._progress = RolloutProgress(fleet, rollouts.records)
        self._told = Told()
        self._plain = Reconnecting(fleet, "MQTT")
        self._sparkplug = Reconnecting(fleet, "Sparkplug")

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        fleet = self._fleet
        await until_one_ends(
            self._follow(self._run_plain, lambda: fleet.settings.mqtt),
            self._follow(self._run_sparkplug, lambda: (fleet.settings.mqtt, fleet.settings.sparkplug)),
        )

    def figures(self) -> dict[str, float]:
        """For the metrics, by their names. An output that is not set up has none."""
        settings = self._fleet.settings
        figures: dict[str, float] = {}
        if settings.mqtt.url:
            figures |= {f"mqtt_{name}": value for name, value in self._plain.figures().items()}
            figures["mqtt_outbox_events"] = self._outbox.waiting
            figures["mqtt_outbox_limit_events"] = settings.mqtt.outbox_limit
            figures["mqtt_outbox_dropped_total"] = self._outbox.dropped
        if settings.sparkplug.enabled:
            figures |= {f"sparkplug_{name}": value for name, value in self._sparkplug.figures().items()}
        return figures

    async def _follow(
        self, work: Callable[[], Coroutine[Any, Any, None]], settings: Callable[[], object]
    ) -> None:
        """Start the work again whenever a reload changes its settings."""
        reloaded = asyncio.Event()

        async def change_from(used: object) -> None:
            while settings() == used:
                await reloaded.wait()
                reloaded.clear()

        self._fleet.signals.settings.connect(reloaded.set)
        try:
            while True:
                await until_one_ends(work(), change_from(settings()))
        finally:
            self._fleet.signals.settings.disconnect(reloaded.set)

    @property
    def _client_id(self) -> str:
        return self._fleet.settings.mqtt.client_id or f"xmgw-{self._fleet.site}"

    async def _run_plain(self) -> None:
        fleet, retained = self._fleet, Retained(self._fleet)
        if not (url := fleet.settings.mqtt.url):
            return await asyncio.Future()
        return await until_one_ends(
            self._outbox.watch(),
            self._plain.run(
                [parse_broker(url)],
                self._client_id,
                partial(offline_will, fleet),
                lambda link: PlainSession(fleet, link, retained, self._told).run(
                    self._outbox, self._progress
                ),
            ),
        )

    async def _run_sparkplug(self) -> None:
        fleet, connection = self._fleet, self._sparkplug
        if not (fleet.settings.sparkplug.enabled and (urls := fleet.settings.sparkplug_urls)):
            return await asyncio.Future()
        await preload("gateway.mqtt.sparkplug.session")
        from gateway.mqtt.sparkplug.session import NodeSession, node_death

        return await connection.run(
            [parse_broker(url) for url in urls],
            f"{self._client_id}-spb",
            lambda: node_death(fleet, connection.attempts),
            lambda link: NodeSession(fleet, link, connection.attempts).run(),
        )
