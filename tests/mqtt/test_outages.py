"""The broker goes away, the gateway restarts, and nothing is lost or left behind unsaid."""

import asyncio
import signal

from sqlmodel import delete
from structlog.testing import capture_logs

from gateway.fleet.events import About, Event
from gateway.store.tables.events import EventRow
from tests.metrics.scraping import figure, scrape
from tests.support import until

ROOT = "xmgw/default"


async def happen(plant, numbers, unit=None):
    for number in numbers:
        plant.fleet.events.emit(Event("test.counted", str(number), unit=unit))
    await plant.fleet.store.flush()


def counted(heard):
    events = heard.documents(f"{ROOT}/events")
    return [int(event["message"]) for event in events if event["kind"] == "test.counted"]


async def lose(broker, plant):
    await until(lambda: figure(plant, "xmgw_mqtt_outbox_events", 0))
    await broker.stop()
    await until(lambda: figure(plant, "xmgw_mqtt_connected", 0))


async def test_events_and_renames_outlast_an_outage_and_a_restart(gateway, broker):
    async with broker.subscriber(session="scada") as heard:
        await gateway.start()
        for name in ("kept", "renamed", "removed"):
            await gateway.add(name)
            await heard.document(f"{ROOT}/units/{name}/state", online=True)
        await happen(gateway, [0])
        await until(lambda: counted(heard))
    await lose(broker, gateway)
    await happen(gateway, range(1, 151))
    await happen(gateway, [999], About(7, "far", "another-site"))
    await gateway.call("PATCH", "/units/renamed", json={"name": "anew"})
    await gateway.call("DELETE", "/units/removed")
    await gateway.start()
    await happen(gateway, range(151, 251))
    await gateway.stop()
    await broker.start()
    assert f"{ROOT}/units/removed/state" in await broker.retained()

    async with broker.subscriber(f"{ROOT}/events", session="scada") as heard:
        await gateway.start()
        await until(lambda: 250 in counted(heard))
        await until(lambda: b"" in heard.on(f"{ROOT}/units/removed/state"))

    assert counted(heard) == list(range(1, 251))
    ids = [event["id"] for event in heard.documents(f"{ROOT}/events")]
    assert ids == sorted(set(ids))
    assert set(await broker.retained()) == {
        f"{ROOT}/status",
        f"{ROOT}/units/kept/state",
        f"{ROOT}/units/anew/state",
    }
    assert (await scrape(gateway)).value("xmgw_mqtt_outbox_dropped_total") == 0


async def test_full_outbox_drops_the_oldest_and_says_how_many(gateway, broker):
    async with broker.subscriber(session="scada") as heard:
        await gateway.start(mqtt={"outbox_limit": 10})
        await until(lambda: heard.on(f"{ROOT}/status"))
    await lose(broker, gateway)
    await happen(gateway, range(25))
    await until(lambda: figure(gateway, "xmgw_mqtt_outbox_dropped_total", 15))
    assert await figure(gateway, "xmgw_mqtt_outbox_events", 10)
    await gateway.stop()
    await broker.start()

    async with broker.subscriber(session="scada") as heard:
        await gateway.start()
        await heard.document(f"{ROOT}/events", kind="mqtt.dropped", data={"count": 15})
        assert counted(heard) == list(range(15, 25))

    # Events that the history deletes before they are sent are drops too.
    await lose(broker, gateway)
    await happen(gateway, range(5))
    last = await gateway.fleet.events.last_id()
    await gateway.fleet.store.write(lambda session: session.exec(delete(EventRow).where(EventRow.id < last)))
    await happen(gateway, [5])
    await until(lambda: figure(gateway, "xmgw_mqtt_outbox_dropped_total", 15 + 4))


async def test_missing_broker_is_logged_once_and_is_told_everything_when_it_comes(gateway, broker):
    await broker.stop()
    tries = 0

    def hang_up(_reader, writer):
        nonlocal tries
        tries += 1
        writer.close()

    with capture_logs() as lines:
        await gateway.start(mqtt={"url": broker.url.replace("//", "//user:hunter2@")})
        await gateway.add("press")
        await until(lambda: any("broker" in line for line in lines))
        async with await asyncio.start_server(hang_up, "127.0.0.1", broker.port):
            await until(lambda: tries >= 3)
    (line,) = [line for line in lines if "broker" in line]
    assert line["broker"] == f"127.0.0.1:{broker.port}" and "refused" in line["cause"]
    assert "hunter2" not in str(lines)

    for _ in range(2):  # the second time, the broker has forgotten all
        await broker.start()
        async with broker.subscriber() as heard:
            await heard.document(f"{ROOT}/units/press/state", online=True)
            assert heard.on(f"{ROOT}/status") == [b"online"]
        await broker.stop(kill=True)
        (broker.folder / "mosquitto.db").unlink(missing_ok=True)


async def test_frozen_broker_gets_a_bounded_number_of_messages_and_then_the_latest(gateway, broker):
    await gateway.start()
    await gateway.add("press")
    unit = gateway.fleet.units.get("press")
    async with broker.subscriber() as heard:
        await heard.document(f"{ROOT}/units/press/state", online=True)
        broker.process.send_signal(signal.SIGSTOP)
        for number in range(2000):
            unit.error = str(number)
            unit.changed()
            await asyncio.sleep(0)
        assert (await scrape(gateway)).value("xmgw_mqtt_messages_total") < 1200
        broker.process.send_signal(signal.SIGCONT)
        await heard.document(f"{ROOT}/units/press/state", error="1999")
