from sqlalchemy import update

from gateway.fleet.parameters.edits import read_edits
from gateway.store.tables.projects import ImageRow
from tests.parameters.lift import lift, want

EDITED = [{"name": "start_level", "held": 180, "wanted": 399}]


async def test_an_edited_value_is_pending_on_every_output_until_a_rollout_names_and_sends_it(plant):
    await plant.start()
    sim, _ = await plant.running("a", "b", source=lift())
    assert (await want(plant, "a", start_level="399", stop_level="060"))["pending"] == EDITED

    assert (await plant.unit("a"))["program"]["state"] == "in_sync"
    assert [unit["name"] for unit in await plant.get("/units", pending=True)] == ["a"]
    metrics = (await plant.http.get(f"{plant.url}/metrics")).text
    assert 'xmgw_unit_pending{unit="a"} 1' in metrics and 'xmgw_unit_pending{unit="b"} 0' in metrics
    listed = (await plant.cli("unit", "list", "--pending")).stdout.splitlines()
    assert len(listed) == 2 and "start_level 180 -> 399" in listed[1]
    id = plant.fleet.units.get("a").id
    edits = await plant.fleet.store.read(lambda session: read_edits(session, [id]))
    assert {name: one.person for name, one in edits[id].items()} == {
        "start_level": "admin",
        "stop_level": "admin",
    }

    [planned] = (await plant.start_rollout(to=["a"], dry_run=True))["deployments"]
    assert "start_level 180 -> 399" in planned["changes"]
    rollout = await plant.roll_out(to=["a"])
    assert rollout["deployments"][0]["value_changes"] == EDITED
    report = await plant.http.get(f"/rollouts/{rollout['id']}/report", params={"format": "csv"})
    assert "start_level 180 -> 399" in report.text
    assert (await plant.unit("a"))["pending"] == [] and sim.read("W4:001") == 399


async def test_the_values_of_a_baseline_that_was_stored_without_them_are_worked_out_from_its_image(plant):
    await plant.start()
    await plant.running("a", source=lift(), parameters={"stop_level": "70"})
    await want(plant, "a", start_level="399", stop_level=None)
    await plant.fleet.store.write(lambda s: s.exec(update(ImageRow).values(parameters=None, defaults=None)))

    await plant.start()

    assert (await plant.unit("a"))["pending"] == [*EDITED, {"name": "stop_level", "held": 70, "wanted": 60}]
