import json
import subprocess

import pytest

from compiler.load import load
from compiler.readers.source import read_source, source_from_upload
from tests.api.callers import caller
from tests.compiler.xmprj_builder import small_xmprj
from tests.programs import small
from tests.support import XMGW, clean_environment

pytestmark = pytest.mark.lengthy


async def save(plant, draft, version, logic, status=None):
    changes = {"files": {"Work.logic": {"items": [{"text": logic}]}}}
    return await plant.post(f"/drafts/{draft['id']}/changes", changes, status, version=version)


async def test_draft_becomes_a_revision_only_when_whole_and_overwrites_nobody(plant):
    await plant.push(small())
    draft = json.loads((await plant.cli("draft", "new", "small", "--json")).stdout)
    route = f"/drafts/{draft['id']}"

    half = (await save(plant, draft, draft["version"], '"?" = Idle;'))["version"]
    assert (await save(plant, draft, draft["version"], '"?" = Idle;'))[
        "version"
    ] == half  # its answer was lost
    assert "changed by admin" in (await save(plant, draft, draft["version"], "Mark = 3;", 409))["detail"]
    assert "is not finished" in (await plant.post(f"{route}/revisions", {}, 422))["detail"]
    assert "files" in (await plant.post(f"{route}/changes", {"files": 1}, 422, version=half))["detail"]

    await plant.start()
    whole = (await save(plant, draft, half, "Mark = 3;"))["version"]
    await plant.post(f"{route}/revisions", {"version": half}, 409)
    await plant.push(small(2))
    assert "did not start from small@2" in (await plant.post(f"{route}/revisions", {}, 409))["detail"]
    revision = await plant.post(f"{route}/revisions", {"version": whole, "after": 2, "note": "Why"}, 201)
    assert (revision["revision"], revision["note"]) == (3, "Why")
    pulled = source_from_upload("a.zip", (await plant.http.get(f"{route}/source")).content)
    assert pulled == small() | {"Work.logic": b"Mark = 3;\n"}

    viewer, limited = (
        await caller(plant, "v", "viewer"),
        await plant.post("/tokens", {"name": "l", "role": "operator", "selector": "line=1"}),
    )
    assert (await viewer.get(f"{plant.url}/api/v1{route}")).status_code == 403
    assert (await plant.client(limited["token"]).get(route)).status_code == 404
    await plant.call("DELETE", route, 204)
    assert await plant.get("/drafts") == []
    assert {"draft.created", "draft.discarded"} <= {entry["action"] for entry in await plant.get("/audit")}


async def test_whoever_edited_a_draft_is_no_second_person_for_that_revision(plant):
    await plant.running("a")
    draft = await plant.post("/drafts", {"project": "small", "revision": "small"})
    route, maria = f"/drafts/{draft['id']}", await caller(plant, "maria", "engineer")
    changes = {"files": {"Work.logic": {"items": [{"text": "Mark = 3;"}]}}}
    answer = await maria.post(f"{route}/changes", json=changes, params={"version": draft["version"]})
    version = answer.json()["version"]

    for logic, refusal in (
        ("Mark = 3; Mark = 4;", "maria, who edited the draft of small@2"),
        ("Mark = 5;", ""),
    ):
        version = (await save(plant, draft, version, logic))["version"]
        await plant.post(f"{route}/revisions", {}, 201)
        rollout = await plant.post("/rollouts", {"project": "small", "to": ["a"], "second_person": True})
        address = f"/rollouts/{rollout['id']}"
        assert (await maria.get(address)).json()["awaiting"]["may_approve"] is not bool(refusal)
        if refusal:
            assert refusal in (await maria.post(f"{address}/approve", json={})).json()["detail"]
        await plant.post(f"{address}/cancel")


async def test_upload_works_for_a_text_project_and_a_vendors_project_is_converted(plant):
    await plant.add("press-1")
    await plant.push(small())
    assert (await plant.roll_out(store_source=True, soak=0))["deployments"][0]["reason"] == ""
    await plant.post("/units/back-up", {"to": ["press-1"]})
    draft = await plant.post("/drafts", {"project": "copy", "unit": "press-1"})
    assert (draft["origin"], draft["notice"]) == ("archive 1 of press-1", "")
    assert (
        source_from_upload("a.zip", (await plant.http.get(f"/drafts/{draft['id']}/source")).content)
        == small()
    )

    await plant.push({"Line3.xmprj": small_xmprj()}, "line3")
    draft = await plant.post("/drafts", {"project": "line3", "revision": "line3@1"})
    assert "converted from its xmprj source" in draft["notice"]
    assert (await plant.get(f"/drafts/{draft['id']}/problems"))["errors"] == 0


def test_another_kind_of_source_is_edited_as_a_converted_copy(tmp_path):
    (original := tmp_path / "Line3.xmprj").write_bytes(data := small_xmprj())
    command = [*XMGW, "edit", str(original), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=clean_environment(), text=True) as process:
        notice = process.stdout.readline()
        process.terminate()
    assert "converted from its xmprj source" in notice
    assert original.read_bytes() == data
    assert load(read_source(tmp_path / "Line3-text")).project.rows == load(read_source(original)).project.rows
