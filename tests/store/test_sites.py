"""Several gateways on one PostgreSQL."""

import asyncio
import json
from itertools import pairwise

import pytest

from tests.plant import states
from tests.programs import overflowing, small
from tests.support import until


async def role(plant):
    return (await plant.http.get(f"{plant.url}/readyz")).json().get("role")


async def becomes_active(plant):
    await until(lambda: plant.fleet.connections.active)


@pytest.fixture
async def sites(gateways, postgres):
    url = postgres.new_database()
    north, south = [await gateways(site, site=site, database_url=url) for site in ("north", "south")]
    # Both find an empty database at the same moment.
    await asyncio.gather(north.start(), south.start())
    await asyncio.gather(becomes_active(north), becomes_active(south))
    return north, south


async def test_one_rollout_spans_two_sites_with_common_waves_and_limits(sites):
    north, south = sites
    sims = {name: await plant.add(name) for name, plant in zip("abcde", [north, south] * 3, strict=False)}
    await north.push(small())
    await north.unit_with("d", online=True, site="south", state="blank")
    assert [unit.name for unit in north.fleet.units if unit.driver] == ["a", "c", "e"]
    assert [unit.name for unit in south.fleet.units if unit.driver] == ["b", "d"]

    plan = await north.start_rollout(dry_run=True, mode="run")
    assert [(one["outcome"], one["mode"]) for one in plan["deployments"]] == [("deploy", "stop")] * 5
    assert not any(sim.history.touched for sim in sims.values())

    rollout = await south.roll_out(mode="run", waves="1,100%", max_in_flight=1)
    assert set(states(rollout).values()) == {"deployed"}
    assert [one["wave"] for one in rollout["deployments"]] == [1, 2, 2, 2, 2]
    spans = sorted((one["started_at"], one["ended_at"], one["unit"]) for one in rollout["deployments"])
    assert spans[0][2] == "a" and all(first[1] <= second[0] for first, second in pairwise(spans))
    assert [sim.read("W4:000") for sim in sims.values()] == [1] * 5
    await south.unit_with("a", state="in_sync", revision=1, mode="run")

    await south.push(overflowing())
    sims["b"].history.clear()
    halted = await south.roll_out(to=["a", "b"])
    assert states(halted) == {"a": "rolled_back", "b": "skipped"}
    assert not sims["b"].history.touched


async def test_each_gateway_shows_the_whole_fleet_and_says_when_a_site_is_unattended(sites):
    north, south = sites
    sim = await south.simulate("pump")
    await north.register(sim, site="south")
    await north.unit_with("pump", online=True, state="blank")
    refusal = await north.post("/units/pump/resolve", {}, 409)
    assert refusal["detail"] == "pump is not stranded"  # in the words of the other gateway
    listed = json.loads((await north.cli("site", "list", "--json")).stdout)
    assert [(one["name"], one["units"], one["online"], one["active"], one["here"]) for one in listed] == [
        ("north", 0, 0, north.fleet.lease.holder, True),
        ("south", 1, 1, south.fleet.lease.holder, False),
    ]

    await south.stop()

    unit = await north.unit_with("pump", online=False, health="unknown", state="unknown")
    assert unit["error"] == "no gateway holds the site south" and unit["read_at"]
    await north.push(small())
    (forecast,) = (await north.start_rollout(dry_run=True))["deployments"]
    assert forecast["outcome"] == "deferred" and "no gateway holds its site" in forecast["reason"]

    await north.call("PATCH", "/units/pump", json={"site": "north"})
    await north.unit_with("pump", online=True, site="north")


async def test_request_is_answered_when_its_gateway_goes_away_in_the_middle(sites):
    north, south = sites
    await south.add("pump")
    await north.unit_with("pump", online=True)
    taken = asyncio.Event()

    async def never_ends(*_, **__):
        taken.set()
        await asyncio.Future()

    south.fleet.relay.register("resolve", never_ends)
    asking = asyncio.create_task(north.post("/units/pump/resolve", {}, 503))
    await taken.wait()
    await south.stop()

    assert "may have been carried out" in (await asking)["detail"]


async def test_lone_gateway_keeps_polling_while_postgresql_is_down(gateways, postgres):
    plant = await gateways("one", database_url=postgres.new_database(), database={"lease": 3})
    await becomes_active(await plant.start())
    (sim,) = await plant.running("pump")
    await plant.push(small(2))

    await asyncio.to_thread(postgres.stop)
    await until(lambda: not plant.fleet.lease.held)

    assert (await plant.http.get(f"{plant.url}/readyz")).status_code == 503
    await plant.start_rollout(status=503)
    sim.press_stop()
    await plant.unit_with("pump", online=True, mode="stop")
    assert not sim.history.touched and plant.daemon.stalled() is None

    await asyncio.to_thread(postgres.start)
    await until(lambda: plant.fleet.lease.held and not plant.fleet.store.trouble)

    assert states(await plant.roll_out(mode="run")) == {"pump": "deployed"}
    assert any(event.message == "has stopped" for event in await plant.events())


async def test_gateway_that_is_cut_off_leaves_the_units_to_its_standby(gateways, postgres):
    shared = {"database_url": postgres.new_database(), "database": {"lease": 3}}
    first, second = await gateways("first", **shared), await gateways("second", **shared)
    await becomes_active(await first.start())
    await first.add("pump")
    await second.start()
    await until(lambda: first.fleet.lease.has_rival)
    await second.unit_with("pump", online=True)
    assert await role(second) == "standby"
    (site,) = await second.get("/sites")
    assert (site["active"], site["standbys"]) == (first.fleet.lease.holder, [second.fleet.lease.holder])

    await asyncio.to_thread(postgres.stop)

    await until(lambda: first.fleet.units.get("pump").driver is None)
    unit = await second.unit_with("pump", online=False, health="unknown")
    assert "the database cannot be read" in unit["error"]

    await asyncio.to_thread(postgres.start)

    await first.unit_with("pump", online=True)
    await second.unit_with("pump", online=True)
    await until(lambda: first.fleet.lease.held != second.fleet.lease.held)
