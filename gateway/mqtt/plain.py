"""One connection's worth of JSON topics."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from weakref import WeakKeyDictionary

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
from gateway.mqtt.splitting import split

_HEARTBEAT_STEP = 0.1  # the fleet is repeated a few units at a time
_PART_FIELDS = len(',"part":99999,"parts":99999')

Told = WeakKeyDictionary[Unit, Mapping[str, Value]]  # each unit's tags, as they were last sent in full


def _root(fleet: Basics) -> str:
    return f"{fleet.settings.mqtt.prefix}/{fleet.site}"


def offline_will(fleet: Basics) -> Will:
    return Will(f"{_root(fleet)}/status", b"offline", qos=1, retain=True)


class PlainSession:
    def __init__(self, fleet: HasUnits, link: Link, retained: Retained, told: Told | None = None) -> None:
        self._told = Told() if told is None else told
        self._fleet, self._link, self._retained = fleet, link, retained
        self._settings, self._root = fleet.settings.mqtt, _root(fleet)
        self._status = f"{self._root}/status"
        self._backlog = Backlog(fleet, link, self)
        self._may_be_stale = asyncio.Event()

    async def run(self, outbox: Outbox, progress: RolloutProgress) -> None:
        link, root = self._link, self._root
        if self._settings.retain:
            self._retained.note(*self._wanted())
        link.send(self._status, b"online", retain=True)
        await until_one_ends(
            anext(link.messages),  # nothing is subscribed, but it raises as soon as the connection is lost
            self._backlog.run(),
            self._beat(),
            self._sweep(),
            self._repeat_smaller(),
            outbox.deliver(link, f"{root}/events"),
            progress.deliver(link, f"{root}/rollouts", self._settings.heartbeat),
        )

    def send_state(self, unit: Unit) -> None:
        if unit.local:
            topic = self._state_topic(unit)
            if self._settings.retain:
                self._retained.note(topic)
            self._link.send(topic, orjson.dumps(unit_document(unit)), retain=True)

    def send_values(self, unit: Unit, values: Sequence[Value]) -> None:
        self._send_values(unit, values, len(values) == len(unit.values))

    def send_all(self, unit: Unit) -> None:
        self.send_state(unit)
        if unit.values:
            self._send_values(unit, unit.values.values(), True)

    def _send_values(self, unit: Unit, values: Iterable[Value], complete: bool) -> None:
        if not unit.local:
            return
        topic = f"{self._root}/units/{unit.name}/values"
        entries = {value.name: value.as_dict() for value in values}
        payload = orjson.dumps({"unit": unit.name, "complete": complete, "values": entries})
        if len(payload) <= (room := self._link.room(topic)):
            self._link.send(topic, payload, self._settings.values_qos)
        else:
            for part in self._parts(unit, entries, complete, room):
                self._link.send(topic, part, self._settings.values_qos)
        if complete:
            self._told[unit] = unit.values

    def _parts(self, unit: Unit, entries: Mapping[str, object], whole: bool, room: int) -> Iterable[bytes]:
        def encode(names: Sequence[str], complete: bool = False, **place: int) -> bytes:
            values = {name: entries[name] for name in names}
            return orjson.dumps({"unit": unit.name, "complete": complete, **place, "values": values})

        parts = split(list(entries), lambda names: len(encode(names)), room - _PART_FIELDS)
        if not whole:
            return map(encode, parts)
        # `complete` makes a subscriber forget all other tags, so a first part says it only if it must.
        lost_tags = not self._told.get(unit, {}).keys() <= entries.keys()
        return (
            encode(names, lost_tags and number == 1, part=number, parts=len(parts))
            for number, names in enumerate(parts, 1)
        )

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

    async def _repeat_smaller(self) -> None:
        while True:
            await self._link.shrunk.wait()
            self._link.shrunk.clear()
            self._backlog.repeat(self._fleet.units)

    async def _sweep(self) -> None:
        if not self._settings.retain:
            await asyncio.Future()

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
