"""A unit that should run and is stopped."""

from datetime import timedelta

from tests.notifications.test_routes import MovedClock
from tests.programs import small
from tests.support import until


async def open_alarms(plant, *wanted):
    async def fits():
        alarms = [one for one in await plant.get("/alarms") if "stopped" in one["code"]]
        return [alarms] if [one["code"] for one in alarms] == list(wanted) else None

    return (await until(fits))[0]


async def raised(plant):
    await plant.fleet.store.flush()
    alarms = reversed(await plant.get("/alarms", state="all"))
    return [one["message"].partition(":")[0] for one in alarms if "stopped" in one["code"]]


async def stop_at_the_machine(plant):
    async with (unit := plant.fleet.units.get("press")).exclusive():
        await unit.client.stop()


async def test_only_a_stop_that_nobody_meant_raises_an_alarm(idle_plant):
    idle_plant.clock = MovedClock()
    plant = await idle_plant.start(alarms={"clear_after": 0})
    await plant.running("press")
    await plant.add("never-ran")
    await plant.roll_out(to=["never-ran"])

    await plant.push(small(2))
    assert (await plant.roll_out(to=["press"], mode="stop"))["state"] == "succeeded"
    await plant.unit_with("press", mode="stop", health="ok", activity=None)
    await plant.post("/units/press/run")
    assert (await plant.post("/units/press/stop"))["health"] == "ok"
    await plant.post("/units/press/run")
    assert await raised(plant) == []

    await stop_at_the_machine(plant)
    await open_alarms(plant, "stopped")
    await plant.unit_with("press", health="fault")
    await plant.start()
    await plant.unit_with("press", health="fault")

    await plant.cli("unit", "stop", "press", "--for", "2h")
    await open_alarms(plant)
    await plant.start()
    await until(lambda: plant.fleet.units.get("press").faults)
    assert "admin stopped it until" in (await plant.unit_with("press", health="ok"))["faults"][0]["message"]
    plant.clock.ahead += timedelta(hours=2)
    await open_alarms(plant, "stopped")
    await plant.post("/units/press/run")
    await open_alarms(plant)

    assert (await plant.post("/units/press/stop", {"duration": "1m"}))["faults"][0]["severity"] == "info"
    plant.clock.ahead += timedelta(minutes=1)
    await open_alarms(plant, "stopped")
    await plant.post("/units/press/resolve", {})
    await open_alarms(plant)
    assert await raised(plant) == ["stopped", "still stopped", "still stopped"]
    await plant.post("/units/press/stop", {"duration": 0}, 422)


async def test_second_person_to_acknowledge_is_told_who_came_first(plant):
    await plant.running("press")
    await stop_at_the_machine(plant)
    (alarm,) = await open_alarms(plant, "stopped")
    path = f"/alarms/{alarm['id']}/acknowledge"
    other = plant.client((await plant.post("/tokens", {"name": "ben", "role": "operator"}))["token"])

    first = (await other.post(path, json={"note": "on my way"})).json()
    assert (await other.post(path, json={"note": "on my way"})).json() == first
    told = await plant.cli("alarm", "acknowledge", str(alarm["id"]), "--note", "mine")

    assert told.returncode == 1
    assert all(part in told.stderr for part in ("by ben", '"on my way"', "Your note was not stored"))
    await plant.post(path, status=409)
    assert first in await plant.get("/alarms")
