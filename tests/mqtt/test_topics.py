"""What a subscriber sees of a fleet at work."""

from tests.plant import ProcessPlant
from tests.programs import overflowing
from tests.support import until

ROOT = "xmgw/default"
STATE, VALUES = f"{ROOT}/units/press/state", f"{ROOT}/units/press/values"


async def tag_with(heard, name, **wanted):
    """Wait for a message in which the tag has these fields."""

    def fits(message):
        return message["values"].get(name, {}).items() >= wanted.items()

    return await until(lambda: next(filter(fits, heard.documents(VALUES)), None))


async def test_state_values_rollouts_and_events_follow_the_fleet(gateway, broker):
    async with broker.subscriber() as heard:
        await gateway.start()
        (sim,) = await gateway.running("press")
        for rule in ({"name": "Mark"}, {"name": "Pressure", "unit": "bar"}):
            await gateway.post("/tags", {"target": "all", **rule})
        state = await heard.document(STATE, mode="run", health="ok", activity=None)
        assert state.keys() == (await gateway.unit("press")).keys()
        await tag_with(heard, "Pressure", value=0, quality="good")
        await heard.document(f"{ROOT}/rollouts/1", state="succeeded")

        heard.messages.clear()
        sim.write("P5:000", 2.5)
        message = await tag_with(heard, "Pressure", value=2.5, quality="good", unit="bar")
        assert (message["unit"], message["complete"], list(message["values"])) == (
            "press",
            False,
            ["Pressure"],
        )
        assert message["values"]["Pressure"]["time"].endswith("+00:00")
        assert len(heard.on(VALUES)) == 1 and not heard.on(STATE)

        await gateway.push(overflowing())
        await gateway.roll_out()
        await heard.document(f"{ROOT}/rollouts/2", state="halted", counts={"rolled_back": 1}, revision=2)
        await heard.document(STATE, activity="deploying")
        await tag_with(heard, "Pressure", quality="deploying")
        await heard.document(f"{ROOT}/events", kind="rollout.halted", rollout=2)

        sim.trip_watchdog()
        assert (await heard.document(STATE, health="fault"))["faults"]
        sim.power_cut(60)
        await heard.document(STATE, online=False, health="offline", mode="unknown")
        await tag_with(heard, "Mark", value=1, quality="stale")

        await gateway.call("PATCH", "/units/press", json={"name": "stamp"})
        await until(lambda: heard.on(STATE)[-1] == b"")
        assert set(await broker.retained()) == {f"{ROOT}/status", f"{ROOT}/units/stamp/state"}
        assert {one.qos for one in heard.messages if one.topic.matches("xmgw/#")} == {1}
        await gateway.call("DELETE", "/units/stamp")
        await until(lambda: heard.on(f"{ROOT}/units/stamp/state")[-1] == b"")
    await gateway.stop()
    assert await broker.retained() == {f"{ROOT}/status": b"offline"}


async def test_heartbeat_repeats_what_has_not_changed_until_the_gateway_is_killed(broker, tmp_path):
    async with ProcessPlant(tmp_path) as plant, broker.subscriber() as heard:
        plant.environment = {"XMGW_MQTT__URL": broker.url, "XMGW_MQTT__VALUES_QOS": "0"}
        await plant.start(mqtt={"heartbeat": 0.2})
        await plant.add("press")
        await plant.post("/tags", {"target": "press", "name": "W4:000"})
        await tag_with(heard, "W4:000", quality="good")

        heard.messages.clear()
        await until(lambda: len(heard.on(VALUES)) >= 2)
        first, second, *_ = heard.documents(VALUES)
        assert first["complete"] and first["values"]["W4:000"]["time"] < second["values"]["W4:000"]["time"]
        assert heard.on(STATE)
        assert {one.qos for one in heard.messages if one.topic.matches(VALUES)} == {0}

        plant.kill()
        await until(lambda: b"offline" in heard.on(f"{ROOT}/status"))
    assert (await broker.retained())[f"{ROOT}/status"] == b"offline"
