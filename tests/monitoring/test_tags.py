"""Tags and their history, through the daemon."""

import json

from gateway.fleet.actors import Role
from tests.monitoring.watching import alarm_events, client_of, polls, values_when
from tests.programs import image_of, small


async def test_tags_follow_labels_and_the_revision_and_never_look_live_when_they_are_not(plant):
    sim, _ = await plant.running("a", "b")
    await plant.call("PATCH", "/units/a", json={"labels": {"line": "1"}})
    await plant.post("/tags", {"target": "line=1", "name": "mark"})
    await plant.post("/tags", {"target": "all", "name": "Raw", "address": "W4:000"})
    coming = await plant.post("/tags", {"target": "line=1", "name": "Flow", "scale": 0.5, "unit": "l/s"})
    assert coming["warning"] == "1 of 1 units cannot read it. a: its program has no tag Flow"
    await values_when(plant, "a", Mark=(1, "good"), Raw=(1, "good"), Flow=(None, "bad"))
    assert list(await values_when(plant, "b", Raw=(1, "good"))) == ["Raw"]

    heard = []
    plant.fleet.signals.values.connect(
        lambda _, values: heard.extend((one.value, one.quality) for one in values if one.name == "Mark")
    )
    before = plant.fleet.units.get("a").values
    moved = small(7, tags='Flow = "W4:010"', logic="Flow = 9;")
    moved["project.toml"] = moved["project.toml"].replace(b'"W4:000"', b'"W4:020"')
    await plant.push(moved)
    assert (await plant.roll_out(to=["a"]))["state"] == "succeeded"
    values = await values_when(plant, "a", Mark=(7, "good"), Flow=(4.5, "good"), Raw=(0, "good"))
    assert heard == [(1, "deploying"), (7, "good")]
    assert (values["Mark"]["address"], values["Flow"]["unit"]) == ("W4:020", "l/s")
    assert plant.fleet.units.get("a").values is not before
    assert await alarm_events(plant) == []

    sim.hand_download(image_of(small(3), sim))
    await values_when(plant, "a", Mark=(0, "uncertain"), Raw=(3, "good"))
    await sim.stop()
    stale = await values_when(plant, "a", Raw=(3, "stale"))
    await polls(plant, "b")
    assert (await values_when(plant, "a"))["Raw"]["time"] == stale["Raw"]["time"]

    await plant.call("PATCH", "/units/b", json={"labels": {"line": "1"}})
    await values_when(plant, "b", Mark=(1, "good"))
    await plant.call("PATCH", "/units/b", json={"enabled": False})
    assert (await values_when(plant, "b", Mark=(1, "stale")))["Mark"]["reason"] == "the unit is disabled"


async def test_rules_are_checked_replaced_narrowed_and_kept_through_a_rename_and_a_restart(plant):
    sim = await plant.add("a", labels={"line": "1"})
    await plant.add("b")
    sim.write("W4:005", 10)
    own = await plant.post("/tags", {"target": "a", "name": "W4:005", "scale": 3})
    await plant.post("/tags", {"target": "all", "name": "W4:005", "scale": 5, "offset": 1})
    await plant.post("/tags", {"target": "b", "name": "W4:006"})
    assert (await plant.post("/tags", {"target": "a", "name": "w4:005", "scale": 2}))["id"] == own["id"]
    for rule, cause in (
        ({"target": "c", "name": "W4:005"}, "matches no unit"),
        ({"target": "a", "name": "W4:1024"}, "past the last"),
        ({"target": "a", "name": "x", "address": "F2:000", "type": "REAL"}, "not a REAL"),
    ):
        assert cause in (await plant.post("/tags", rule, 422))["detail"]

    limited = await client_of(plant, "line", Role.OPERATOR, "line=1")
    assert [rule["target"] for rule in (await limited.get("/tags")).json()] == ["all", "a"]
    assert (await limited.post("/tags", json={"target": "all", "name": "W4:001"})).status_code == 403
    for path in ("values", "availability", "history?tag=scan_time"):
        assert (await limited.get(f"/units/b/{path}")).status_code == 404

    await plant.call("PATCH", "/units/a", json={"name": "z"})
    await plant.start()
    await values_when(plant, "z", **{"W4:005": (21, "good")})
    await plant.call("DELETE", f"/tags/{own['id']}")
    await plant.call("DELETE", f"/tags/{own['id']}", 404)
    await values_when(plant, "z", **{"W4:005": (51, "good")})
    assert [event["kind"] for event in await plant.get("/events", kind="tag", limit=2)] == [
        "tag.removed",
        "tag.set",
    ]


async def test_recorded_tag_is_chosen_read_and_exported_from_the_command_line(plant):
    sim = await plant.add("a")
    added = await plant.cli("tag", "add", "a", "Level", "--address", "W4:005", "--scale", "0.1", "--record")
    assert added.returncode == 0, added.stderr
    (event,) = await plant.get("/events", kind="tag.set")
    assert event["message"].endswith("was set: address W4:005, scale 0.1, record true")
    for raw in (0, 15, 27):
        sim.write("W4:005", raw)
        await values_when(plant, "a", Level=(raw / 10, "good"))
    await plant.start()
    await values_when(plant, "a", Level=(2.7, "good"))

    samples = json.loads((await plant.cli("tag", "history", "a", "level", "--since", "-1h", "--json")).stdout)

    assert [one["value"] for one in samples if one["quality"] == "good"][:4] == [0, 1.5, 2.7, 2.7]
    last_before_restart = [one["value"] for one in samples].index(2.7)
    assert samples[last_before_restart + 1]["quality"] == "stale"
    exported = await plant.http.get("/units/a/history", params={"tag": "Level", "format": "csv"})
    lines = exported.text.splitlines()
    assert (lines[0], len(lines)) == ("time,value,quality", len(samples) + 1)
    scan_times = await plant.get("/units/a/history", tag="scan_time")
    assert [one["quality"] for one in scan_times][:3] == ["good", "stale", "good"]
