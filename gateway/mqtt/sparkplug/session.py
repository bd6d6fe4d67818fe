"""One connection's worth of Sparkplug: births, data and deaths, rebirths, and the primary host."""

import asyncio
from collections.abc import Iterable, Sequence

import orjson
import structlog
from aiomqtt import Will

from gateway.fleet.needs import Basics, HasUnits
from gateway.fleet.unit import Unit
from gateway.fleet.values import Value
from gateway.mqtt.backlog import Backlog
from gateway.mqtt.link import Link
from gateway.mqtt.reconnecting import until_one_ends
from gateway.mqtt.sparkplug.devices import Device, fits, tag_metric
from gateway.mqtt.sparkplug.payload import REBIRTH, DataType, Metric, asks_for_rebirth, encode, in_time_order
from gateway.mqtt.splitting import split

log = structlog.get_logger()

_NAMESPACE = "spBv1.0"


def _topic(fleet: Basics, kind: str) -> str:
    settings = fleet.settings.sparkplug
    return f"{_NAMESPACE}/{settings.group}/{kind}/{settings.node or fleet.site}"


def _bd_seq(connects: int) -> Metric:
    return Metric("bdSeq", DataType.INT64, connects % 256)


def node_death(fleet: Basics, connects: int) -> Will:
    """`connects` is how many CONNECTs came before this one."""
    payload = encode(fleet.clock.now(), None, [_bd_seq(connects)], typed=True)
    return Will(_topic(fleet, "NDEATH"), payload, qos=1, retain=False)


def _host_state(payload: bytes) -> tuple[bool, float] | None:
    try:
        state = orjson.loads(payload)
    except orjson.JSONDecodeError:
        return None
    match state:
        case {"online": bool(online), "timestamp": int(time) | float(time)}:
            return online, time
    return None


class NodeSession:
    def __init__(self, fleet: HasUnits, link: Link, connects: int) -> None:
        self._fleet, self._link, self._connects = fleet, link, connects
        self._settings = fleet.settings.sparkplug
        self._topics = {kind: _topic(fleet, kind) for kind in ("NBIRTH", "NCMD", "DBIRTH", "DDATA", "DDEATH")}
        self._seq = 0
        self._devices: dict[int, Device] = {}
        self._host_online, self._rebirth = asyncio.Event(), asyncio.Event()

    async def run(self) -> None:
        """Returns when it is time for the next broker."""
        await until_one_ends(self._listen(), self._publish())

    async def _listen(self) -> None:
        host, latest = self._settings.primary_host, float("-inf")
        async for message in self._link.messages:
            if message.topic.value == self._topics["NCMD"]:
                if asks_for_rebirth(message.payload):
                    self._rebirth.set()
            elif (state := _host_state(message.payload)) and state[1] >= latest:
                online, latest = state
                if online:
                    self._host_online.set()
                elif self._host_online.is_set():
                    log.warning("the Sparkplug primary host has gone offline", host=host)
                    return

    async def _publish(self) -> None:
        await self._subscribe(self._topics["NCMD"])
        if (host := self._settings.primary_host) and not await self._await_host(host):
            return
        while True:
            self._rebirth.clear()
            self._seq, self._devices = 0, {}
            node = [_bd_seq(self._connects), Metric(REBIRTH, DataType.BOOLEAN, False)]
            self._send(self._topics["NBIRTH"], node, typed=True)
            backlog = Backlog(self._fleet, self._link, self)
            await until_one_ends(backlog.run(first=list(self._fleet.units)), self._rebirth.wait())

    async def _subscribe(self, topic: str) -> None:
        for code in await self._link.subscribe(topic, qos=1):
            if code not in (0, 1):
                self._link.refusals.note("subscription", f"{code}. Allow it there", topic)

    async def _await_host(self, host: str) -> bool:
        await self._subscribe(f"{_NAMESPACE}/STATE/{host}")
        try:
            async with asyncio.timeout(self._settings.host_wait):
                return await self._host_online.wait()
        except TimeoutError:
            log.warning("the Sparkplug primary host is not online, so births are held back", host=host)
        return len(self._settings.urls) <= 1 and await self._host_online.wait()

    def send_state(self, unit: Unit) -> None:
        if (device := self._living(unit)) and (changes := device.state_changes(unit)):
            self._send_data(device, changes)

    send_all = send_state  # Sparkplug repeats nothing but in a birth

    def send_values(self, unit: Unit, values: Sequence[Value]) -> None:
        if not (device := self._living(unit)):
            return
        tags = [(unit.values[one.name], device.types[one.name]) for one in values if one.name in device.types]
        if not all(fits(type, tag.value) for tag, type in tags):
            self._bury(unit.id)
            self._give_birth(unit)
        elif tags:
            self._send_data(device, [tag_metric(*one) for one in tags])

    def _living(self, unit: Unit) -> Device | None:
        """Its device, if the last birth holds. Otherwise a death or a birth has just said all there is."""
        device, alive = self._devices.get(unit.id), unit.local and unit.online
        if device and alive and device.describes(unit):
            return device
        if device:
            self._bury(unit.id)
        if alive:
            self._give_birth(unit)
        return None

    def _give_birth(self, unit: Unit) -> None:
        device = self._devices[unit.id] = Device(unit)
        topic, metrics = f"{self._topics['DBIRTH']}/{device.name}", device.birth()
        payload, room = self._encode(metrics, typed=True), self._link.room(f"{topic}~99999", whole=True)
        if len(payload) <= room:
            self._publish_next(topic, payload)
            return
        # A second birth of one device would replace the first, so further devices take the other tags.
        device.spread_over(births := self._split(metrics, room, typed=True))
        for id, birth in zip(device.ids, births, strict=True):
            self._send(f"{self._topics['DBIRTH']}/{id}", birth, typed=True)

    def _bury(self, id: int) -> None:
        for name in self._devices.pop(id).ids:
            self._send(f"{self._topics['DDEATH']}/{name}", ())

    def _send_data(self, device: Device, metrics: list[Metric]) -> None:
        for id in device.ids:
            its = metrics
            if device.moved and not (
                its := [m for m in metrics if device.moved.get(m.name, device.name) == id]
            ):
                continue
            topic, payload = f"{self._topics['DDATA']}/{id}", self._encode(its)
            if len(payload) <= (room := self._link.room(topic)):
                self._publish_next(topic, payload)
                continue
            for part in self._split(in_time_order(its, self._fleet.clock.now()), room):
                self._send(topic, part)

    def _split(self, metrics: list[Metric], room: int, typed: bool = False) -> list[Sequence[Metric]]:
        return split(metrics, lambda part: len(self._encode(part, typed)), room - 1)  # `seq` may grow a byte

    def _encode(self, metrics: Iterable[Metric], typed: bool = False) -> bytes:
        return encode(self._fleet.clock.now(), self._seq, metrics, typed)

    def _send(self, topic: str, metrics: Iterable[Metric], typed: bool = False) -> None:
        self._publish_next(topic, self._encode(metrics, typed))

    def _publish_next(self, topic: str, payload: bytes) -> None:
        if self._link.send(topic, payload, qos=0):  # a gap in `seq` makes a host ask for all births again
            self._seq = (self._seq + 1) % 256
