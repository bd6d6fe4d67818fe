"""Brokers with limits, older brokers, and WebSockets."""

import asyncio
import signal
import socket
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from aiomqtt import ProtocolVersion, Will
from pydantic import SecretStr
from structlog.testing import capture_logs

from gateway.fleet.events import Event
from gateway.fleet.values import Quality, Value
from gateway.mqtt.link import Link
from gateway.mqtt.splitting import split
from gateway.settings.outputs import Mqtt, parse_broker
from tests.mosquitto import Mosquitto
from tests.mqtt.sparkplug_host import Host, decode
from tests.support import free_port, until

pytestmark = pytest.mark.lengthy

ROOT = "xmgw/default"
NOW = datetime(2026, 5, 1, tzinfo=UTC)


def figure(plant, name):
    return plant.daemon._mqtt.figures()[name]


def give_tags(plant, name, count):
    """Each was read before the one in front of it."""
    unit = plant.fleet.units.get(name)
    tags = [
        Value(f"Line3_Conveyor_Motor_Current_{n}", "real", "A", 1.5, NOW - timedelta(seconds=n), Quality.GOOD)
        for n in range(count)
    ]
    unit.values = {tag.name: tag for tag in tags}
    plant.fleet.signals.values.send(unit, tags)
    return set(unit.values)


def as_released_subscribers_see(heard, name):
    tags = set()
    for message in heard.documents(f"{ROOT}/units/{name}/values"):
        tags = set(message["values"]) | (set() if message["complete"] else tags)
    return tags


@pytest.mark.parametrize(
    ("limit", "settings", "steady"),
    [
        ("max_packet_size 131072", {}, True),
        ("max_packet_size 131072", {"protocol": "3.1.1"}, True),
        ("max_packet_size 8192", {}, True),
        ("max_packet_size 8192", {"protocol": "3.1.1", "max_packet_size": 8192}, True),
        ("message_size_limit 20000", {}, True),
        ("max_packet_size 65536", {"protocol": "3.1.1"}, False),
    ],
)
async def test_every_tag_of_a_large_unit_arrives(idle_plant, tmp_path, limit, settings, steady):
    async with Mosquitto(tmp_path, limit) as broker, broker.subscriber() as heard:
        plant = await idle_plant.start(mqtt={"url": broker.url, "backoff_cap": 0.05, **settings})
        await plant.add("large")
        await plant.add("little")
        large, little = give_tags(plant, "large", 2000), give_tags(plant, "little", 2)
        await until(lambda: as_released_subscribers_see(heard, "large") == large)
        await until(lambda: as_released_subscribers_see(heard, "little") == little)
        parts = heard.documents(f"{ROOT}/units/large/values")
        assert not any(part["complete"] for part in parts) and parts[-1]["parts"] > 1

        fewer = give_tags(plant, "large", 1900)
        await until(lambda: as_released_subscribers_see(heard, "large") == fewer)
        assert (figure(plant, "mqtt_connections_total") == 1) == steady
        assert bool(figure(plant, "mqtt_refused_total")) == ("message_size" in limit or not steady)
        await plant.stop()


async def test_sparkplug_host_gets_every_tag_in_time_order_under_a_limit(idle_plant, tmp_path):
    def host():
        return Host((str(one.topic), one.qos, one.payload) for one in heard.messages)

    async with Mosquitto(tmp_path, "max_packet_size 8192") as broker, broker.subscriber("spBv1.0/#") as heard:
        plant = await idle_plant.start(sparkplug={"enabled": True, "urls": [broker.url]})
        await plant.add("press")
        wanted = {f"Tags/{name}" for name in give_tags(plant, "press", 200)}
        await until(lambda: wanted <= {name for device in host().devices.values() for name in device})
        assert {"press", "press~2"} <= host().devices.keys()

        unit = plant.fleet.units.get("press")
        for tag in unit.values.values():
            tag.value, tag.time = 2.5, tag.time + timedelta(hours=1)
        plant.fleet.signals.values.send(unit, list(unit.values.values()))
        await until(lambda: sum([*one.values()].count(2.5) for one in host().devices.values()) == 200)
        for message in heard.messages:
            times = [metric.timestamp for metric in decode(message.payload).metrics]
            assert times == sorted(times)
        assert figure(plant, "sparkplug_connections_total") == 1
        await plant.stop()


async def test_refused_events_are_counted_logged_and_sent_once_the_broker_allows_them(idle_plant, tmp_path):
    (acl := tmp_path / "acl").write_text(f"topic read #\ntopic write {ROOT}/status\n")
    async with Mosquitto(tmp_path, f"acl_file {acl}", "max_packet_size 2000") as broker:
        plant = await idle_plant.start(mqtt={"url": broker.url, "backoff_cap": 0.05})
        async with broker.subscriber() as heard:
            await until(lambda: plant.daemon._mqtt._outbox._position is not None)
            with capture_logs() as lines:
                await plant.fleet.events.write(Event("test.large", "x" * 3000))
                await plant.fleet.events.write(Event("test.kept", "refused at first"))
                await until(lambda: figure(plant, "mqtt_refused_total") >= 4)
            refusals = [(line["reason"], line["topic"]) for line in lines if "reason" in line]
            assert refusals == [("Packet too large", f"{ROOT}/events"), ("Not authorized", f"{ROOT}/events")]

            acl.write_text("topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            await heard.document(f"{ROOT}/events", kind="test.kept")
            assert figure(plant, "mqtt_connections_total") == 1
        await plant.stop()


@pytest.mark.parametrize("protocol", ["auto", "3.1.1"])
async def test_broker_that_forbids_retained_messages(idle_plant, tmp_path, protocol):
    async with Mosquitto(tmp_path, "retain_available false") as broker, broker.subscriber() as heard:
        with capture_logs() as lines:
            plant = await idle_plant.start(mqtt={"url": broker.url, "protocol": protocol})
            cause = await until(lambda: next((line["cause"] for line in lines if "broker" in line), None))
        assert "mqtt.retain = false" in cause and (protocol != "auto" or "TLS" not in cause)

        await plant.start(mqtt={"retain": False})
        await plant.add("press")
        await heard.document(f"{ROOT}/units/press/state", online=True)
        await plant.call("DELETE", "/units/press")
        await heard.document(f"{ROOT}/events", kind="unit.removed")
        assert figure(plant, "mqtt_connections_total") == 1
        await plant.stop()
        await until(lambda: heard.on(f"{ROOT}/status") == [b"online", b"offline"])


async def test_broker_that_takes_only_qos_0(idle_plant, tmp_path):
    port = free_port()
    listener = (f"listener {port} 127.0.0.1", "allow_anonymous true", "max_qos 0")
    async with Mosquitto(tmp_path, *listener) as broker, broker.subscriber() as heard:
        plant = await idle_plant.start(mqtt={"url": f"mqtt://127.0.0.1:{port}", "backoff_cap": 0.05})
        await until(lambda: heard.on(f"{ROOT}/status"))
        await plant.add("press")
        await heard.document(f"{ROOT}/events", unit="press")
        assert figure(plant, "mqtt_connections_total") == 1
        await plant.stop()


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b"", b"\x20\x02\x00\x02"])
async def test_gateway_falls_back_where_the_broker_lacks_mqtt_5(gateway, broker, answer):
    async def copy(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def only_3_1_1(reader, writer):
        if b"MQTT\x05" in (connect := await reader.read(65536)):
            writer.write(answer)
            writer.close()
            return
        behind = await asyncio.open_connection("127.0.0.1", broker.port)
        behind[1].write(connect)
        await asyncio.gather(copy(reader, behind[1]), copy(behind[0], writer), return_exceptions=True)

    async with await asyncio.start_server(only_3_1_1, "127.0.0.1") as front, broker.subscriber() as heard:
        with capture_logs() as lines:
            await gateway.start(mqtt={"url": f"mqtt://127.0.0.1:{front.sockets[0].getsockname()[1]}"})
            await until(lambda: heard.on(f"{ROOT}/status"))
        assert [line.get("mqtt") for line in lines if "broker" in line] == ["3.1.1"]
        await gateway.stop()
        await until(lambda: heard.on(f"{ROOT}/status") == [b"online", b"offline"])


@pytest.mark.parametrize("scheme", ["ws", "wss"])
async def test_websockets_carry_more_than_the_socket_takes_at_once(tmp_path, scheme):
    authority, port, ca, server = trustme.CA(), free_port(), tmp_path / "ca", tmp_path / "server"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    listener = [f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"]
    listener += ["allow_anonymous true", *[f"certfile {server}", f"keyfile {server}"] * (scheme == "wss")]
    url = f"{scheme}://127.0.0.1:{port}"
    settings = Mqtt(url=url, ca_file=ca if scheme == "wss" else None)
    tls, will = settings.tls_context() if scheme == "wss" else None, Will("status", b"offline", 1)
    payloads = [bytes([n]) * (100_000 - n) for n in range(6)]

    async with Mosquitto(tmp_path, *listener) as broker, broker.subscriber() as heard:
        link = Link(parse_broker(SecretStr(url)), settings, tls, "test", will, ProtocolVersion.V5)
        async with link.open(), asyncio.timeout(30):
            link._client.socket()._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)
            assert all(await link.deliver(("large", payload) for payload in payloads))
        await until(lambda: heard.on("status"))
        assert heard.on("large") == payloads


def test_item_that_fits_nowhere_stands_alone():
    parts = split([3, 3, 50, 3, 3, 3, 3, 3], sum, 10)
    assert [item for part in parts for item in part] == [3, 3, 50, 3, 3, 3, 3, 3]
    assert [part for part in parts if sum(part) > 10] == [[50]]
