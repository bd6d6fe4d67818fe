"""Alarms and availability, through the daemon."""

import json

from gateway.clock import Clock
from gateway.fleet.actors import Role
from tests.monitoring.watching import alarm_events, alarms_when, client_of, polls, values_when
from tests.programs import image_of, small
from tests.support import until


class Skipping(Clock):
    skipped = 0.0

    def monotonic(self):
        return super().monotonic() + self.skipped


async def test_alarms_of_every_source_are_raised_once_survive_a_restart_and_clear(plant):
    faulty, dead, drifted, high = await plant.running("faulty", "dead", "drifted", "high")
    rule = {"target": "high", "name": "Pressure", "high": 5, "hysteresis": 1, "severity": "fault"}
    await plant.post("/tags", rule)
    faulty.trip_watchdog()
    await dead.stop()
    drifted.hand_download(image_of(small(3), drifted))
    high.write("P5:000", 6.0)
    code = (await plant.unit_with("faulty", health="fault"))["faults"][0]["code"]
    expected = [f"faulty {code}", "dead offline", "drifted drift", "high limit.high.pressure"]

    alarms = await alarms_when(plant, *expected)
    assert (await plant.unit("high"))["faults"][0]["message"] == "Pressure is above 5"
    id = alarms["dead offline"]["id"]
    done = await plant.cli("alarm", "acknowledge", id, "--note", "fuse", "--json")
    assert [(one["acknowledged_by"], one["state"]) for one in json.loads(done.stdout)] == [("admin", "open")]
    assert (await plant.post(f"/alarms/{id}/acknowledge"))["note"] == "fuse"
    assert len(await plant.get("/alarms", acknowledged=False)) == 3

    high.write("P5:000", 4.5)  # within the hysteresis
    await plant.start()
    for name in ("faulty", "drifted", "high"):
        await polls(plant, name)
    await plant.unit_with("dead", health="offline")
    assert sorted(await alarm_events(plant)) == sorted(
        [*(f"{one} raised" for one in expected), "dead offline acknowledged"]
    )
    assert (await plant.unit("high"))["health"] == "fault"

    await faulty.stop()  # its fault cannot be seen now, so it has not cleared
    await dead.start()
    high.write("P5:000", 3.5)
    await plant.settled(await plant.post("/units/drifted/restore", {"allow_no_rollback": True, "soak": 0}))
    await alarms_when(plant, f"faulty {code}", "faulty offline")

    limited = await client_of(plant, "one", Role.OPERATOR, "high")
    assert {one["unit"] for one in (await limited.get("/alarms?state=all")).json()} == {"high"}
    assert (await limited.post(f"/alarms/{id}/acknowledge")).status_code == 404
    await plant.call("DELETE", "/units/faulty")
    await alarms_when(plant)
    assert "as the unit was removed" in (await plant.get("/events", kind="alarm.cleared"))[0]["message"]
    exported = (await plant.http.get("/alarms?state=cleared&format=csv")).text
    assert ",dead,default,offline,fault," in exported and ",admin,fuse" in exported


async def test_drift_that_returns_after_an_adoption_names_the_new_baseline(idle_plant):
    plant = await idle_plant.start(alarms={"debounce": 0, "clear_after": 3600})
    (sim,) = await plant.running("a")
    await plant.push(small(3))
    sim.hand_download(image_of(small(3), sim))
    assert (await alarms_when(plant, "a drift"))["a drift"]["message"].endswith("not small@1")

    (result,) = await plant.post("/units/adopt", {"to": ["a"], "project": "small@2"})
    assert result["outcome"] == "adopted", result
    sim.hand_download(image_of(small(5), sim))

    async def names_the_new_one():
        return (await alarms_when(plant, "a drift"))["a drift"]["message"].endswith("not small@2")

    await until(names_the_new_one)
    assert await alarm_events(plant) == ["a drift raised", "a drift cleared", "a drift raised"]


async def test_debounce_ignores_a_blip_and_a_flicker_is_one_alarm(idle_plant):
    clock = idle_plant.clock = Skipping()
    plant = await idle_plant.start(alarms={"debounce": 50, "clear_after": 50})
    sim = await plant.add("a")
    await plant.post("/tags", {"target": "a", "name": "Level", "address": "W4:005", "high": 5})

    async def level(raw):
        sim.write("W4:005", raw)
        await values_when(plant, "a", Level=(raw, "good"))

    for raw in (9, 0):
        await level(raw)
    clock.skipped += 60
    await level(9)
    assert await alarm_events(plant) == []
    clock.skipped += 60
    await alarms_when(plant, "a limit.high.level")
    for raw in (0, 9, 0):
        await level(raw)
    assert await alarm_events(plant) == ["a limit.high.level raised"]
    clock.skipped += 60
    await alarms_when(plant)


async def test_restart_in_a_deployment_is_no_outage_and_the_gateways_own_absence_counts_for_nothing(plant):
    sim = await plant.add("a", quirks={"restart_seconds": 0.4})
    await plant.push(small())
    assert (await plant.roll_out(mode="run"))["state"] == "succeeded"
    await polls(plant, "a")
    assert "a offline raised" not in await alarm_events(plant)
    await sim.stop()
    await alarms_when(plant, "a offline")
    await plant.start()
    await plant.unit_with("a", health="offline")
    await until(lambda: plant.fleet.units.get("a").poll_errors > 2)
    await sim.start()
    await plant.unit_with("a", online=True)

    report = await plant.get("/units/a/availability")

    spans = report["spans"]
    assert [one["state"] for one in spans] == [
        "online",
        "deploying",
        "online",
        "offline",
        "offline",
        "online",
    ]
    assert spans[3]["end"] < spans[4]["start"] and report["outages"] == 1
    online, offline = report["online"], report["offline"]
    assert abs(report["availability"] - online / (online + offline)) < 0.02
    assert abs(online + offline + report["deploying"] + report["unknown"] - 86400) < 0.01
    within = await plant.get("/availability", since=spans[3]["start"], until=spans[3]["end"])
    assert [(one["unit"], one["availability"]) for one in within] == [("a", 0)]
    assert within[0]["unknown"] <= 0.001  # SQLite rounds each end of a span to a millisecond
    await plant.call("PATCH", "/units/a", json={"enabled": False})
    assert (await plant.get("/units/a/availability", since=plant.fleet.clock.now()))["availability"] is None
