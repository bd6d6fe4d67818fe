import csv

import pytest

from tests.programs import overflowing


async def test_report_says_which_program_each_unit_holds_and_why(plant, tmp_path):
    await plant.running("a", "b", labels={"line": "3"})
    await plant.push(overflowing())
    rollout = await plant.start_rollout(approval="start")
    await plant.post(f"/rollouts/{rollout['id']}/approve")
    await plant.settled(rollout)

    report = await plant.get(f"/rollouts/{rollout['id']}/report")
    done = await plant.cli("rollout", "report", rollout["id"], "--out", tmp_path / "report.csv")

    assert (report["state"], report["counts"]) == ("halted", {"rolled_back": 1, "skipped": 1})
    assert report["standstill"] == pytest.approx(report["deployments"][0]["standstill"], abs=0.001)
    assert (done.returncode, done.stdout) == (0, "")
    first, second = csv.DictReader((tmp_path / "report.csv").read_text().splitlines())
    wanted = {
        "unit": "a",
        "labels": "line=3",
        "state": "rolled_back",
        "holds": "old",
        "program": "small@2",
        "previous_program": "small@1",
        "verified": "checksum",
        "requested_by": "admin",
        "approved_by": "admin",
        "retained": '{"Total": 0}',
        "image_sha256": report["deployments"][0]["image_sha256"],
    }
    assert {name: first[name] for name in wanted} == wanted
    assert "overflow" in first["reason"] and "rollback transfer 2027-03-01T12:0" in first["steps"]
    assert float(first["standstill"]) > 0
    assert (second["state"], second["holds"], second["steps"]) == ("skipped", "old", "")
    earlier = await plant.get("/rollouts/1/report")
    assert [(one["holds"], one["previous_program"]) for one in earlier["deployments"]] == [("new", None)] * 2
    await plant.get("/rollouts/9/report", 404)
