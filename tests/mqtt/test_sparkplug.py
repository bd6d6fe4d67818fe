"""The edge node, as a host on a real broker sees it."""

import asyncio
import json
import re
from datetime import UTC, datetime

import pytest

from gateway.fleet.values import Quality, Value
from gateway.mqtt.sparkplug.devices import tag_metric, type_of
from gateway.mqtt.sparkplug.payload import REBIRTH, DataType, Metric, encode
from tests.mosquitto import Mosquitto
from tests.mqtt.sparkplug_host import Host, decode, properties_of, pysparkplug, rebirth_request, value_of
from tests.programs import small
from tests.support import until

NOW = datetime(2026, 5, 1, tzinfo=UTC)


async def host_when(heard, condition):
    def fits():
        host = Host((str(one.topic), one.qos, one.payload) for one in heard.messages)
        return host if condition(host) else None

    return await until(fits)


async def device_with(heard, name, metrics):
    return await host_when(heard, lambda host: host.devices.get(name, {}).items() >= metrics.items())


async def test_host_follows_a_unit_through_its_life(gateway, broker):
    async with broker.subscriber("spBv1.0/#") as heard:
        await gateway.start(sparkplug={"enabled": True, "group": "plant"})
        (sim,) = await gateway.running("press")
        await gateway.post("/tags", {"target": "all", "name": "M*", "unit": "mm"})
        host = await device_with(
            heard, "press", {"Tags/Mark": 1, "Status/Mode": "run", "Program/Revision": 1}
        )
        assert host.properties["press"]["Tags/Mark"].items() >= {"Quality": 192, "engUnit": "mm"}.items()
        assert heard.on("spBv1.0/plant/DBIRTH/default/press")

        told = len(host.story)
        await gateway.push(small(2, tags='More = "W4:005"', logic="More = 7;"))
        await gateway.roll_out()
        host = await device_with(heard, "press", {"Tags/Mark": 2, "Tags/More": 7, "Program/Revision": 2})
        assert host.story[told:] == ["DDEATH press", "DBIRTH press"]

        unit = gateway.fleet.units.get("press")
        for _ in range(256):
            gateway.fleet.signals.values.send(unit, [unit.values["Mark"]])
            await asyncio.sleep(0.001)
        await host_when(heard, lambda host: host.wraps)

        told = len(host.story)
        for command in (b"\xff\xfe", rebirth_request(False), rebirth_request()):
            await heard.client.publish("spBv1.0/plant/NCMD/default", command, qos=1)
        await host_when(heard, lambda host: host.story[told:] == ["NBIRTH", "DBIRTH press"])

        sim.power_cut(60)
        await host_when(heard, lambda host: not host.devices)
        sim.power_on()
        await device_with(heard, "press", {"Program/State": "in_sync"})
        await gateway.call("PATCH", "/units/press", json={"name": "stamp"})
        await host_when(heard, lambda host: list(host.devices) == ["stamp"])
        await gateway.call("DELETE", "/units/stamp")
        await host_when(heard, lambda host: not host.devices)
        await gateway.stop()
        host = await host_when(heard, lambda host: not host.online)

    assert host.story[-4:] == ["DDEATH press", "DBIRTH stamp", "DDEATH stamp", "NDEATH"]
    assert list(await broker.retained()) == ["xmgw/default/status"]


async def test_births_wait_for_the_primary_host_and_follow_it_to_the_next_broker(idle_plant, tmp_path):
    async def announce(broker, online, timestamp):
        state = json.dumps({"online": online, "timestamp": timestamp})
        await broker.publish("spBv1.0/STATE/scada", state, retain=True)

    async with (
        Mosquitto(tmp_path, "log_type all") as first,
        Mosquitto(tmp_path) as second,
        first.subscriber("spBv1.0/#") as here,
        second.subscriber("spBv1.0/#") as there,
    ):
        await announce(first, False, 50)
        await announce(second, True, 200)
        node = {"enabled": True, "primary_host": "scada", "urls": [first.url, second.url]}
        plant = await idle_plant.start(sparkplug=node, mqtt={"backoff_cap": 0.05})
        await until(lambda: "Sending PUBLISH to xmgw-default-spb" in first.log.read_text())
        await first.publish("spBv1.0/STATE/scada", "[not a state")
        await announce(first, True, 49)
        await plant.add("press")
        assert not here.on("+/+/NBIRTH/#")

        await announce(first, True, 100)
        assert (await device_with(here, "press", {"Status/Mode": "stop"})).bd_seq == 0
        await announce(first, False, 99)  # the will of an earlier session
        await first.publish("spBv1.0/xmgw/NCMD/default", rebirth_request())
        await host_when(here, lambda host: host.story == ["NBIRTH", "DBIRTH press"] * 2)

        await announce(first, False, 100)
        await host_when(here, lambda host: host.story[-1] == "NDEATH")
        assert (await host_when(there, lambda host: host.devices)).bd_seq == 1

        # Another client with its id makes the broker cut the connection, and so publish the will.
        async with second.subscriber("none", session="xmgw-default-spb"):
            await host_when(there, lambda host: host.story[-1] == "NDEATH")
        await announce(first, True, 300)
        assert (await host_when(here, lambda host: host.devices)).bd_seq == 2
        await plant.stop()

    log = first.log.read_text()
    assert re.search(r"as xmgw-default-spb \(p5, c1, .*\n.*Will message specified .* \(r0, q1\)", log)
    assert log.index("spBv1.0/xmgw/NCMD/default (QoS 1)") < log.index("NBIRTH")


async def test_broker_without_the_host_is_left(idle_plant, broker):
    async with broker.subscriber("spBv1.0/#") as heard:
        node = {"enabled": True, "primary_host": "scada", "host_wait": 0.05, "urls": [broker.url] * 2}
        await idle_plant.start(sparkplug=node, mqtt={"backoff_cap": 0.05})
        await host_when(heard, lambda host: host.story[:2] == ["NDEATH"] * 2)
        await idle_plant.stop()


@pytest.mark.parametrize(
    ("type", "value", "datatype"),
    [
        ("BOOL", True, "BOOLEAN"),
        ("INT", -5, "INT32"),
        ("DINT", -(2**31), "INT32"),
        ("UDINT", 2**32 - 1, "INT64"),
        ("int64", -(2**63), "INT64"),
        ("uint64", 2**64 - 1, "UINT64"),
        ("uint64_cdab", 2**53 + 1, "UINT64"),
        ("REAL", -2.5, "DOUBLE"),
        ("WORD", 0.5, "DOUBLE"),
        ("WORD", None, "INT32"),
        ("STRING", "Kühlung", "STRING"),
    ],
)
def test_another_decoder_reads_each_type(type, value, datatype):
    tag = Value("t", type, value=value, time=NOW, quality=Quality.GOOD)
    birth = encode(NOW, 1, [tag_metric(tag, type_of(tag))], typed=True)
    (metric,) = pysparkplug().DBirth.decode(birth).metrics
    assert (metric.name, metric.datatype.name, metric.value) == ("Tags/t", datatype, value)
    assert metric.timestamp == 1777593600000


@pytest.mark.parametrize(
    ("quality", "code"), [("stale", 500), ("deploying", 500), ("uncertain", 500), ("bad", 0)]
)
def test_value_that_is_not_good_says_why_and_when_it_was_read(quality, code):
    tag = Value("t", "WORD", value=3, time=NOW, quality=Quality(quality), reason="why")
    (metric,) = decode(encode(NOW.replace(hour=1), 1, [tag_metric(tag, DataType.INT32)], False)).metrics
    assert properties_of(metric) == {"Quality": code, "Reason": "why", "ReadTime": NOW}
    assert (value_of(metric, DataType.INT32), metric.timestamp) == (3, 1777597200000)


def message(kind, seq, *metrics, qos=0):
    topic = f"spBv1.0/g/{kind}/n" + "/d" * (kind[0] == "D")
    return topic, qos, encode(NOW, seq, metrics, typed=True)


def node(kind, seq, bd_seq):
    rebirth = [Metric(REBIRTH, DataType.BOOLEAN, False)] * (kind == "NBIRTH")
    return message(kind, seq, Metric("bdSeq", DataType.INT64, bd_seq), *rebirth, qos=kind == "NDEATH")


@pytest.mark.parametrize(
    ("messages", "rule"),
    [
        ([message("DDATA", 3)], "out of order"),
        ([message("DDATA", 2, qos=1)], "wrong QoS"),
        ([message("DDATA", 2, Metric("new", DataType.INT32, 1))], "not in the birth"),
        ([message("DDATA", 2, Metric("m", DataType.STRING, "1"))], "not of its type"),
        ([message("DDEATH", 2), message("DDATA", 3)], "device is not born"),
        ([node("NDEATH", None, 4), message("DDATA", 2)], "node is not born"),
        ([node("NDEATH", None, 5)], "another bdSeq"),
        ([node("NDEATH", 2, 4)], "has a seq"),
        ([node("NBIRTH", 0, 5)], "changed bdSeq"),
    ],
)
def test_the_checker_catches_a_broken_rule(messages, rule):
    births = [node("NBIRTH", 0, 4), message("DBIRTH", 1, Metric("m", DataType.INT32, 1))]
    with pytest.raises(AssertionError, match=rule):
        Host(births + messages)
