"""Monitoring across two gateways on one PostgreSQL."""

from datetime import timedelta

from gateway.fleet.values import Quality, Value
from gateway.monitoring.pruning import prune
from tests.monitoring.watching import alarms_when, values_when
from tests.plant import Plant
from tests.postgres import postgres
from tests.support import until

__all__ = ["postgres"]


async def test_either_gateway_shows_and_changes_what_the_other_monitors(idle_plant, postgres, tmp_path):
    shared = {"database_url": postgres.new_database(), "history": {"max_samples": 200}}
    north = await idle_plant.start(site="north", **shared)
    async with Plant(tmp_path / "south") as south:
        await south.start(site="south", **shared)
        await until(lambda: north.fleet.connections.active)
        sim = await north.add("a")
        sim.write("W4:005", 9)
        await until(lambda: "a" in south.fleet.units.by_name)
        await south.post("/tags", {"target": "a", "name": "Level", "address": "W4:005", "high": 5})

        alarm = (await alarms_when(south, "a limit.high.level"))["a limit.high.level"]
        await values_when(south, "a", Level=(9, "good"))
        await south.post(f"/alarms/{alarm['id']}/acknowledge")
        found = await north.get("/events", kind="alarm", q="A LEVEL", unit="a")
        assert [event["kind"] for event in found] == ["alarm.raised"]
        assert (await north.get("/alarms", acknowledged=True))[0]["id"] == alarm["id"]
        assert (await north.get("/units/a/availability"))["availability"] == 1

        samples, start = north.services.monitoring.samples, north.fleet.clock.now() - timedelta(hours=1)
        for n in range(300):
            value = Value("Flow", "WORD", value=n, quality=Quality.GOOD)
            samples.add(north.fleet.units.get("a"), value, start + timedelta(seconds=n))
        await samples.flush()
        await prune(north.fleet)
        merged = await south.get("/units/a/history", tag="Flow", points=2)
        assert [(one["min"], one["max"]) for one in merged] == [(100, 199), (200, 299)]
        assert len((await south.http.get("/units/a/history?tag=Flow&format=csv")).text.splitlines()) == 201


async def test_a_site_has_its_alarm_only_while_no_gateway_holds_it(idle_plant, postgres, tmp_path):
    shared = {"database_url": postgres.new_database(), "database": {"lease": 2}, "alarms": {"clear_after": 0}}
    north = await idle_plant.start(site="north", **shared)
    await until(lambda: north.fleet.connections.active)
    sim = await north.simulate("a")
    unit = {"name": "a", "host": "127.0.0.1", "port": sim.port, "model": "XM-14-DT", "site": "south"}
    assert "no gateway holds the site south" in (await north.post("/units", unit))["warnings"][0]
    await alarms_when(north, "a site.unheld")
    async with Plant(tmp_path / "south") as south:
        await south.start(site="south", **shared)
        await alarms_when(north)
        assert (await north.call("PATCH", "/units/a", json={"site": "south"}))["warnings"] == []
