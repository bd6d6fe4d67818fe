"""The lasting record: what goes into the chain, and the three reports."""

import asyncio
import csv
import gzip
import io
import json
import sqlite3
from contextlib import closing
from datetime import timedelta

import openpyxl

from gateway.api.routes.rollouts.record import _answer
from gateway.fleet.actors import GATEWAY, Role
from gateway.reports.rendering import Sheet
from gateway.reports.reports import Made
from gateway.store.pruning import prune_in_steps
from tests.programs import image_of, overflowing, small
from tests.rollout.timing.conftest import MovableClock
from tests.rollout.timing.test_plans import pump
from tests.store.make_fixture import FIXTURES

NOTE = "=CR-17 <b>Kühlung</b>"


async def holdings(plant, at=None, **query):
    found = await plant.get("/reports/holdings", **query, **({"at": at.isoformat()} if at else {}))
    return {one["unit"]: one for one in found}


def summary(holding):
    return holding["state"], holding["revision"], holding["parameters"]


async def test_a_units_whole_life_can_be_read_after_it_is_renamed_retired_and_pruned(plant):
    (sim,) = await plant.running("a", source=pump(), labels={"line": "1"})
    await plant.add("other")
    now, times = plant.fleet.clock.now, []
    times.append(now())
    await plant.push(pump(2))
    await plant.call("PATCH", "/units/a", json={"parameters": {"level": "399"}})
    rollout = await plant.start_rollout(to=["a"], second_person=True, note=NOTE)
    lead = plant.client((await plant.services.tokens.create("lead", Role.OPERATOR, GATEWAY))[1])
    await lead.post("/rollouts/2/approve")
    sent = (await plant.settled(rollout))["deployments"][0]
    await plant.push(overflowing())
    await plant.roll_out(to=["a"])
    times.append(now())
    sim.hand_download(image_of(small(7), sim))
    await plant.unit_with("a", state="drifted")
    times.append(now())
    await plant.call("PATCH", "/units/a", json={"name": "b"})
    await plant.call("DELETE", "/units/b")
    await plant.roll_out("small@1", to=["other"])
    assert await prune_in_steps(plant.fleet.store, now() + timedelta(days=1)) == 2

    assert [summary((await holdings(plant, at))["b"]) for at in (*times, None)] == [
        ("in_sync", 1, {"level": 180}),
        ("in_sync", 2, {"level": 399}),
        ("drifted", None, None),
        ("retired", None, None),
    ]
    held = (await holdings(plant, times[1], target="line=1"))["b"]
    assert held["image_sha256"] == sent["image_sha256"] and held["mac"] and held["firmware"]
    assert await holdings(plant, times[0] - timedelta(days=1)) == {}
    await plant.get("/reports/holdings", 422, at="2999-01-01T00:00Z")

    history = json.loads((await plant.cli("unit", "history", "b", "--json")).stdout)
    assert [one["kind"] for one in history] == [
        *("unit.added", "deployment.deployed", "unit.edited", "deployment.deployed"),
        *("deployment.rolled_back", "program.drifted", "unit.renamed", "unit.removed"),
    ]
    (entry,) = [one for one in await plant.get("/audit", target="a") if one["id"] == history[3]["entry"]]
    digest = rollout["plan"]["digest"]
    for fact in ("small@2", sent["image_sha256"], "level 180 -> 399", "approved by: lead", NOTE, digest):
        assert fact in entry["detail"]
    changes = await plant.get("/reports/changes", since=times[0].isoformat(), until=times[1].isoformat())
    assert changes == history[3:5]

    async def file(format):
        return (await plant.http.get("/reports/changes", params={"format": format})).content

    table = list(csv.reader(io.StringIO((await file("csv")).decode())))
    sheet = openpyxl.load_workbook(io.BytesIO(await file("xlsx"))).active
    assert [[cell or "" for cell in row] for row in sheet.values] == table and f"'{NOTE}" in table[2]
    page = (await plant.cli("report", "changes", "--format", "html")).stdout
    verdict = await plant.get("/audit/verify")
    assert verdict["intact"] and verdict["head"] in page and "&lt;b&gt;Kühlung" in page and "<b>" not in page

    limited = (await plant.post("/tokens", {"name": "l", "role": "viewer", "selector": "line=1"}))["token"]
    viewer = plant.client(limited)
    for report in ("holdings", "changes"):
        assert {one["unit_id"] for one in (await viewer.get(f"/reports/{report}")).json()} == {1}
    assert (await viewer.get("/reports/history/other")).status_code == 404


async def test_time_in_which_nobody_could_look_is_unknown_then_and_afterwards(idle_plant):
    clock = idle_plant.clock = MovableClock(idle_plant)
    clock.set("2027-03-01T12:00Z")
    plant = await idle_plant.start()
    (sim,) = await plant.running("a")
    before, since = clock.now(), (await holdings(plant))["a"]["since"]
    await sim.stop()
    await plant.unit_with("a", online=False)
    clock.set("2027-03-01T13:00Z")
    during = clock.now()
    assert (await holdings(plant, during))["a"]["state"] == "unknown"

    await sim.start()
    await plant.unit_with("a", state="in_sync")

    found = [(await holdings(plant, at))["a"] for at in (before, during, None)]
    assert [one["state"] for one in found] == ["in_sync", "unknown", "in_sync"]
    assert "could not check" in found[1]["reason"] and found[2]["since"] == since


async def test_reports_reach_back_into_the_data_of_the_release(idle_plant):
    plant = idle_plant
    plant.data_dir.mkdir(mode=0o700)
    (plant.data_dir / "gateway.db").write_bytes(
        gzip.decompress((FIXTURES / "format-0001.db.gz").read_bytes())
    )
    with closing(sqlite3.connect(plant.data_dir / "gateway.db")) as database, database:
        # Their ports were free when the fixture was made, and may be anyone's now.
        database.execute("UPDATE units SET setup = json_set(setup, '$.enabled', json('false'))")
    await plant.start(database={"keep_rollouts": "1d"})

    history = await plant.get("/reports/history/press")

    assert [(one["kind"], one["revision"]) for one in history] == [
        ("unit.added", None),
        ("deployment.deployed", 1),
        ("deployment.deployed", 2),
    ]
    for change in history[1:]:
        (held,) = await plant.get("/reports/holdings", at=change["time"], target="press")
        assert (held["state"], held["image_sha256"]) == ("in_sync", change["image_sha256"])
    await plant.start()
    changes = await plant.get("/reports/changes")
    assert len(changes) == 4 and changes[-1]["kind"] == "deployment.rolled_back"
    assert (await plant.get("/audit/verify"))["intact"]
    waiting = await plant.get("/rollouts/4")
    assert waiting["state"] == "awaiting_approval" and waiting["plan"]["title"] == "small@2"


async def test_verify_finds_a_change_that_the_reports_tell_otherwise_than_the_chain(plant):
    await plant.running("a", source=pump())
    (entry,) = [one["entry"] for one in await plant.get("/reports/changes")]

    async def problem_after(statement):
        await plant.fleet.store.write(lambda session: session.connection().exec_driver_sql(statement))
        return (await plant.get("/audit/verify"))["problem"] or ""

    for old, new in (('"level":180', '"level":399'), ('"approved_by":[]', '"approved_by":["ben"]')):
        swap = "UPDATE changes SET document = replace(document, '{}', '{}')".format
        assert f"entry {entry} is intact, but the reports' copy" in await problem_after(swap(old, new))
        assert not await problem_after(swap(new, old))
    assert f"entry {entry} " in await problem_after("DELETE FROM changes")


async def test_other_work_has_its_turn_while_a_large_report_goes_to_a_fast_reader():
    answer = await _answer(Made(Sheet("", {}, (), (), [b"1" * (1 << 20)]), "head"), "json", "changes")
    turns = []
    async for _ in answer.body_iterator:
        assert all(turn.done() for turn in turns)
        turns.append(turn := asyncio.get_running_loop().create_future())
        asyncio.get_running_loop().call_soon(turn.set_result, None)
    assert len(turns) > 4
