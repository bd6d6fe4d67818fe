"""One connection's worth of JSON topics."""

import asyncio
from collections.abc import Iterable, Sequence

import orjson
from aiomqtt import Will

from gateway.errors import Unavailable
from gateway.fleet.documents import unit_document
from gateway.fleet.needs import Basics, HasUnits
from gateway.fleet.unit import Unit
from gateway.fleet.values import Value
from gateway.mqtt.backlog import Backlog
from gateway.mqtt.link import Link
from gateway.mqtt.outbox import Outbox
from gateway.mqtt.reconnecting import until_one_ends
from gateway.mqtt.retained import Retained
from gateway.mqtt.rollouts import RolloutProgress

_HEARTBEAT_STEP = 0.1  # the fleet is repeated a few units at a time


def _root(fleet: Basics) -> str:
    return f"{fleet.settings.mqtt.prefix}/{fleet.site}"


def offline_will(fleet: Basics) -> Will:
    return Will(f"{_root(fleet)}/status", b"offline", qos=1, retain=True)


class PlainSession:
    def __init__(self, fleet: HasUnits, link: Link, retained: Retained) -> None:
        self._fleet, self._link, self._retained = fleet, link, retained
        self._settings, self._root = fleet.settings.mqtt, _root(fleet)
        self._status = f"{self._root}/status"
        self._backlog = Backlog(fleet, link, self)
        self._may_be_stale = asyncio.Event()

    async def run(self, outbox: Outbox, progress: RolloutProgress) -> None:
        link, root = self._link, self._root
        self._retained.note(*self._wanted())
        link.send(self._status, b"online", retain=True)
        await until_one_ends(
            anext(link.messages),  # nothing is subscribed, but it raises as soon as the connection is lost
            self._backlog.run(),
            self._beat(),
            self._sweep(),
            outbox.deliver(link, f"{root}/events"),
            progress.deliver(link, f"{root}/rollouts", self._settings.heartbeat),
        )

    def send_state(self, unit: Unit) -> None:
        if unit.local:
            self._retained.note(topic := self._state_topic(unit))
            self._link.send(topic, orjson.dumps(unit_document(unit)), retain=True)

    def send_values(self, unit: Unit, values: Sequence[Value]) -> None:
        self._send_values(unit, values, len(values) == len(unit.values))

    def send_all(self, unit: Unit) -> None:
        self.send_state(unit)
        if unit.values:
            self._send_values(unit, unit.values.values(), True)

    def _send_values(self, unit: Unit, values: Iterable[Value], complete: bool) -> None:
        if unit.local:
            entries = {value.name: value.as_dict() for value in values}
            payload = orjson.dumps({"unit": unit.name, "complete": complete, "values": entries})
            self._link.send(f"{self._root}/units/{unit.name}/values", payload, self._settings.values_qos)

    def _state_topic(self, unit: Unit) -> str:
        return f"{self._root}/units/{unit.name}/state"

    def _wanted(self) -> set[str]:
        fleet = self._fleet
        return {self._status, *(self._state_topic(unit) for unit in fleet.units if unit.site == fleet.site)}

    async def _beat(self) -> None:
        heartbeat = self._settings.heartbeat
        self._backlog.repeat(self._fleet.units)
        while True:
            units = [unit for unit in self._fleet.units if unit.local]
            steps = max(1, min(len(units), int(heartbeat / _HEARTBEAT_STEP)))
            for step in range(steps):
                await self._fleet.clock.sleep(heartbeat / steps)
                self._backlog.repeat(units[step::steps])
            self._link.send(self._status, b"online", retain=True)

    async def _sweep(self) -> None:
        def wake(_unit: Unit) -> None:
            self._may_be_stale.set()

        signals = (self._fleet.signals.registered, self._fleet.signals.removed)
        for signal in signals:
            signal.connect(wake)
        try:
            while True:
                self._may_be_stale.clear()
                try:
                    await self._retained.sweep(self._link, self._wanted)
                except Unavailable:
                    await asyncio.sleep(1)
                else:
                    await self._may_be_stale.wait()
        finally:
            for signal in signals:
                signal.disconnect(wake)
