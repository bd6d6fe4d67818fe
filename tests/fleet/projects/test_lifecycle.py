"""A revision from its push to its withdrawal."""

import json
import subprocess

import pytest

from compiler.codes.image import build_image
from compiler.load import load
from gateway.fleet.actors import GATEWAY
from gateway.fleet.projects.revisions import Push
from tests.plant import states
from tests.programs import BOTH, for_both, overflowing, small, write_files

pytestmark = pytest.mark.lengthy

SCENARIO = {"scenarios/a.toml": b'[[scenario]]\nname = "runs"\nstep = [{ expect = { Mark = 1 } }]\n'}
WINDOW = "sat,sun 22:00-04:00 UTC"


async def test_one_rollout_serves_both_models_with_a_canary_of_each(plant):
    for name, model in zip("abcd", (BOTH[0], BOTH[0], BOTH[1], BOTH[1]), strict=True):
        await plant.add(name, model)
    await plant.push(for_both())
    first = await plant.roll_out(waves="1,100%", mode="run")
    await plant.push(for_both(2))
    by_label = await plant.roll_out(waves="model=XM-14-DT,100%")

    assert {one["unit"]: one["wave"] for one in first["deployments"]} == {"a": 1, "c": 1, "b": 2, "d": 2}
    assert set(states(first).values()) == set(states(by_label).values()) == {"deployed"}
    canary, follower = by_label["deployments"][2:]
    assert canary["ended_at"] <= follower["started_at"]


async def test_a_push_that_loses_a_model_or_all_logic_must_be_asked_for(plant, tmp_path):
    await plant.push(for_both() | SCENARIO)
    empty = {"project.toml": for_both()["project.toml"]}

    assert "XM-17-ADT" in (await plant.push(small(), status=409))["detail"]
    assert "--allow-no-logic" in (await plant.push(empty, status=409))["detail"]
    assert (await plant.push(empty, allow_no_logic=True))["warnings"][-1]["code"] == "fewer-scenarios"

    folder = write_files(tmp_path / "small", small())
    git = ["git", "-C", str(folder), "-c", "user.name=a", "-c", "user.email=a@example.com"]
    for command in (["init", "-q"], ["add", "."], ["commit", "-qm", "first"]):
        subprocess.run([*git, *command], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    for mark, clean in ((1, True), (2, False)):
        write_files(folder, small(mark))
        done = await plant.cli("project", "push", "small", str(folder), "--allow-drop-model", "--json")
        pushed = json.loads(done.stdout)
        assert (pushed["commit"], pushed["clean"], pushed["created_by"]) == (commit, clean, "admin")


async def test_a_withdrawn_revision_goes_nowhere_new_and_stays_a_baseline(plant):
    await plant.running("press")
    await plant.add("other")
    await plant.push(overflowing())
    waiting = await plant.start_rollout("small@1", ["other"], approval="start")
    await plant.cli("project", "withdraw", "small@1", "--reason", "wrong limit")

    assert (await plant.get(f"/rollouts/{waiting['id']}"))["state"] == "paused"
    assert "wrong limit" in (await plant.post(f"/rollouts/{waiting['id']}/resume", status=422))["detail"]
    assert "wrong limit" in (await plant.start_rollout("small@1", ["press"], 422))["detail"]
    assert "wrong limit" in (await plant.push(small(), status=409))["detail"]
    failed = await plant.roll_out("small", ["press"], soak=1)
    assert states(failed) == {"press": "rolled_back"}
    (warning,) = (await plant.start_rollout("small", ["press"], dry_run=True))["warnings"]
    assert "on press" in warning and failed["deployments"][0]["reason"] in warning

    await plant.post("/projects/small/revisions/2/withdraw", {"reason": "overflows"})
    assert (await plant.get("/projects/small"))["revision"] is None
    await plant.post("/projects/small/revisions/1/reinstate")
    assert (await plant.get("/projects/small"))["revision"] == 1
    assert (await plant.post(f"/rollouts/{waiting['id']}/resume"))["state"] == "awaiting_approval"


async def test_a_schedule_follows_an_adopted_source_only_once_it_is_pushed(plant):
    await plant.running("press")
    await plant.post("/schedules", {"name": "weekly", "project": "small", "to": ["all"], "window": WINDOW})
    await plant.fleet.projects.push("small", small(2), GATEWAY, push=Push(adopted=True))
    assert (await plant.get("/schedules/weekly"))["revision"] == 1

    await plant.push(small(2))
    assert (await plant.get("/schedules/weekly"))["revision"] == 3


async def test_adoption_finds_the_stored_revision_that_a_unit_holds(plant):
    for mark in (1, 2, 4):
        await plant.push(for_both(mark))
    for name, mark in (("known", 2), ("stranger", 64)):
        sim = await plant.simulate(name, BOTH[1])
        sim.hand_download(build_image(load(for_both(mark)).others[0], sim.network))
        await plant.register(sim)
        await plant.unit_with(name, online=True)
    known, stranger = await plant.post("/units/adopt", {"to": ["all"]})

    assert (known["outcome"], known["project"], known["revision"]) == ("adopted", "small", 2)
    assert stranger["outcome"] == "no_match" and "none of the 3 stored" in stranger["reason"]
