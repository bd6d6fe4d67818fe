"""Plan, apply and export, against simulated units."""

import asyncio
import json

import pytest

from compiler.readers.source import pack_source
from gateway.manifest.applying import Folders
from gateway.manifest.files import unpacked
from tests.manifest.folders import LIMIT, applied, changes, folder, held_back, send
from tests.parameters.lift import lift, values_of
from tests.plant import states
from tests.programs import BOTH, EXAMPLES, for_both, image_of, small, write_files

pytestmark = pytest.mark.lengthy

RULES = """
[[window]]
to = "meter"
window = "sat,sun 22:00-04:00 UTC"
[[blackout]]
first = 2098-12-24
[[blackout]]
first = 2001-01-01
[[tag]]
to = "area=east"
name = "Sum"
high = 300
[[unit]]
name = "meter"
host = "127.0.0.1"
model = "energy-meter"
enabled = false
"""


def with_rules(files):
    profile = (EXAMPLES.parent / "profiles" / "energy-meter.toml").read_bytes()
    text = b'profiles = ["meter.toml"]\n' + files["fleet.toml"] + RULES.encode()
    return files | {"fleet.toml": text, "meter.toml": profile}


async def exported(plant):
    return unpacked((await plant.http.get("/folder")).content)


async def test_a_folder_becomes_the_plant_and_the_plant_a_folder(plant, tmp_path):
    sims = [await plant.simulate(name, model) for name, model in zip("ab", BOTH, strict=True)]
    files = with_rules(folder(sims, limits={"b": 20}))
    before = len(await plant.events())
    plan = await send(plant, "plan", files)

    kinds = sorted(one["kind"] for one in plan["changes"])
    assert kinds == ["assignment", "blackout", "profile", "revision", "tag", "unit", "unit", "unit", "window"]
    assert len(await plant.events()) == before and await plant.get("/units") == []

    done = await plant.cli(
        "apply", str(write_files(tmp_path / "f", files)), "--wait", "--plan", plan["digest"], "--json"
    )
    assert [one["state"] for one in json.loads(done.stdout)["rollouts"]] == ["succeeded"]
    await plant.unit_with(
        "b", state="in_sync", revision=1, pending=[], mode="run", parameters={"limit": "20"}
    )
    for again in (files, await exported(plant)):
        plan = await send(plant, "apply", again, prune=True)
        assert plan["empty"], plan
    assert [row.kind for row in await plant.events()].count("folder.applied") == 1

    commented = for_both(**LIMIT)
    commented["Work.logic"] += b"# a remark"
    plan = await send(plant, "plan", folder(sims, limits={"a": 399, "b": 20}, source=commented))
    a, b = plan["rollouts"][0]["units"]
    assert (a["stops"], a["parameters"]) == (True, [{"name": "limit", "held": 10, "wanted": 399}])
    assert not b["stops"]

    write_files(tmp_path / "f", folder(sims, 2))
    shown = await plant.cli("plan", str(tmp_path / "f"), "--check", "--markdown")
    assert (
        shown.returncode == 1 and "+     Mark = 2;" in shown.stdout and "2 machines may stop" in shown.stdout
    )


async def test_a_second_apply_does_nothing_while_the_rollout_waits(plant):
    sims = [await plant.simulate("a")]
    await applied(plant, folder(sims))
    files = folder(sims, 2, 'approval = "start"\nwindow = "sat 22:00-04:00 UTC"')
    replies = await asyncio.gather(
        *(plant.http.post("/folder/apply", content=pack_source(files)) for _ in range(2))
    )
    second = await send(plant, "apply", files)

    assert {reply.status_code for reply in replies} <= {200, 409}
    assert second["empty"] and second["waiting"] == [{"id": 2, "state": "awaiting_approval", "units": 1}]
    assert len(await plant.get("/rollouts")) == len((await plant.get("/projects/small"))["revisions"]) == 2
    lag = [{"name": "(revision)", "held": "small@1", "wanted": "small@2"}]
    assert (await (await plant.start()).unit("a"))["pending"] == lag
    assert (await send(plant, "plan", await exported(plant)))["empty"]
    assert "part of rollout 2" in held_back(await send(plant, "plan", folder(sims, 3)))["a"]


async def test_apply_leaves_alone_what_people_did(idle_plant, database_url):
    plant = await idle_plant.start(database_url=database_url)
    sims = [await plant.simulate(name) for name in ("drifted", "idle", "moved", "removed")]
    await applied(plant, folder(sims))
    sims[0].hand_download(image_of(small(77), sims[0]))
    await plant.unit_with("drifted", state="drifted")
    await plant.call("PATCH", "/units/idle", json={"enabled": False, "labels": {"own": "yes"}})
    await plant.call("PATCH", "/units/moved", json={"host": "localhost"})
    await plant.call("DELETE", "/units/removed")
    await plant.post("/windows", {"window": "mon-sun 00:00-24:00 UTC"})
    stranger = await plant.simulate("stranger")
    stranger.hand_download(image_of(small(5), stranger))

    plan = await applied(plant, folder([*sims, stranger]))
    assert held_back(plan).keys() == {"drifted", "moved", "removed", "stranger"} and not plan["rollouts"]
    assert {kind for _, kind, _ in changes(plan, "unlisted")} == {"unit", "window"}
    assert (await plant.unit("moved"))["host"] == "localhost" and not (await plant.unit("idle"))["enabled"]
    forced = await send(plant, "plan", folder([*sims, stranger], 2, "allow_no_rollback = true"))
    assert [one["unit"] for one in forced["rollouts"][0]["units"]] == ["moved", "stranger"]
    assert (await send(plant, "plan", await exported(plant)))["empty"]

    await send(plant, "apply", folder(sims), prune=True, revive=True, undo_moves=True)
    units = {one["name"]: (one["host"], one["enabled"], one["labels"]) for one in await plant.get("/units")}
    assert units == {sim.name: (sim.host, True, {"area": "east"}) for sim in sims}
    assert await plant.get("/windows") == []


async def test_a_revision_that_was_rolled_back_is_not_sent_again(plant):
    sims = [await plant.simulate(name) for name in "ab"]
    await applied(plant, folder(sims))
    files = folder(sims, source=for_both(9, logic="Sum = Mark * 60000;"))
    files["fleet.toml"] = files["fleet.toml"].replace(b"soak = 0", b"soak = 5")
    (rollout,) = (await applied(plant, files))["rollouts"]
    again = await send(plant, "apply", files)

    assert states(rollout["ended"]) == {"a": "rolled_back", "b": "skipped"}
    assert not again["rollouts"] and held_back(again).keys() == {"a", "b"}


async def test_a_value_that_can_be_written_stops_nothing_and_a_change_at_the_machine_stays(plant):
    await plant.start(parameters={"online": True})
    source = lift("online")
    sims = written, changed = await plant.running("a", "b", source=source)
    changed.write("W4:001", 210)
    await plant.unit_with("b", value_drift=[{"name": "start_level", "held": 180, "wanted": 180, "live": 210}])
    files = folder(sims, limits={"a": 250, "b": 250}, source=source)
    files["units.csv"] = files["units.csv"].replace(b"limit", b"start_level")
    plan = await applied(plant, files)

    assert b'mode = "run"' in files["fleet.toml"] and not plan["rollouts"][0]["overrides"]
    assert [(one["unit"], one["online"], one["stops"]) for one in plan["rollouts"][0]["units"]] == [
        ("a", True, False)
    ]
    assert "changed to 210" in held_back(plan)["b"] and not written.history.stops
    assert [(await values_of(plant, name))[1] for name in "ab"] == [250, 180]
    assert (await send(plant, "plan", await exported(plant)))["empty"]


async def test_a_refusal_in_the_last_step_stores_nothing(plant):
    (sim,) = await plant.running("a")
    await plant.post("/windows", {"window": "sat 22:00-23:00 UTC", "target": "a"})
    await plant.post("/blackouts", {"first": "2098-01-01"})
    await plant.push(small(2))
    await plant.start_rollout(at="2097-01-01T00:00Z")
    files = {**folder([sim]), "fleet.toml": b'units = "units.csv"\n[projects]\nother = "projects/small"'}

    assert "waits for the window" in (await send(plant, "apply", files, 409, prune=True))["detail"]
    assert (await plant.unit("a"))["labels"] == {} and len(await plant.get("/projects")) == 1
    assert "no longer" in (await send(plant, "apply", files, 409, plan="0123"))["detail"]
    operator = plant.client((await plant.post("/tokens", {"name": "ci", "role": "operator"}))["token"])
    refused = await operator.post("/folder/apply", content=pack_source(files))
    assert refused.status_code == 403 and "change the unit a" in refused.text


async def test_every_mistake_is_told_at_once_with_its_file_and_line(plant, tmp_path):
    files = {
        "fleet.toml": """units = "units.csv"
profile = "x.toml"
[projects]
small = "projects/small"
broken = "projects/broken"
gone = "projects/gone"
[[assign]]
to = "all"
project = "small"
[[assign]]
to = "b"
project = "broken"
[[assign]]
to = "c"
project = "small"
sook = "30s"
[[window]]
window = "someday"
""",
        "units.csv": "name,host,model,param.limit\n"
        "a,127.0.0.2,XM-14-DT,999\nb,127.0.0.3,XM-14-DT,\nc,,XM-14-DT,\n",
        **{f"projects/small/{name}": data for name, data in for_both(**LIMIT).items()},
        **{f"projects/broken/{name}": data for name, data in small(logic="Sum = Nothing;").items()},
    }
    done = await plant.cli("apply", str(write_files(tmp_path / "f", files)), "--json")
    errors = {one["text"].partition(": ")[0]: one["text"] for one in json.loads(done.stdout)["errors"]}

    lines = [f"fleet.toml:{line}" for line in (2, 6, 10, 16, 17)]
    assert list(errors) == [*lines, "projects/broken/Work.logic:2:7", "units.csv:2", "units.csv:4"]
    assert "fleet.toml:7" in errors["fleet.toml:10"] and "did you mean soak" in errors["fleet.toml:16"]
    assert done.returncode == 1 and await plant.get("/units") == []


async def test_apply_by_its_digest_stops_no_machine_that_the_plan_showed_as_standing(plant):
    sim = await plant.simulate("a")
    await applied(plant, folder([sim]))
    await plant.post("/units/a/stop")
    files = folder([sim], 2, 'require = ["Limit > 50"]\ndefer_for = 600\n')
    shown = await send(plant, "plan", files)
    assert not shown["rollouts"][0]["units"][0]["stops"]
    (rollout,) = (await send(plant, "apply", files, plan=shown["digest"]))["rollouts"]
    await plant.rollout_when(rollout["id"], lambda now: now["deployments"][0]["state"] == "deferred")

    sim.press_run()  # a command would be refused whenever it met a retry
    await plant.unit_with("a", mode="run")
    sim.history.clear()
    sim.write("W4:005", 60)

    now = await plant.rollout_when(rollout["id"], lambda now: now["state"] != "running")
    assert "a: is stopped no -> yes" in now["reason"] and not sim.history.touched


async def test_apply_by_its_digest_sends_no_value_that_was_edited_while_it_waited(plant, monkeypatch):
    sim = await plant.simulate("a")
    files, seen = folder([sim], limits={"a": 20}), Folders._programs_once_seen

    async def meanwhile(folders, units):
        await plant.call("PATCH", "/units/a", json={"parameters": {"limit": "399"}})
        return await seen(folders, units)

    monkeypatch.setattr(Folders, "_programs_once_seen", meanwhile)
    done = await send(plant, "apply", files, plan=(await send(plant, "plan", files))["digest"])

    assert not done["rollouts"] and "a would get limit=399" in done["failures"][0]
