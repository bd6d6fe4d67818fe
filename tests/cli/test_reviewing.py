"""`xmgw test` and `xmgw listing`, as users run them."""

import json
import shutil

from tests.support import ROOT, xmgw

EXAMPLE = ROOT / "config" / "examples" / "pump-station"


def test_passing_scenarios_exit_0_and_only_picks_among_them():
    result = xmgw("test", EXAMPLE, "--only", "TAKE TURNS", "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["passed"], report["failed"]) == (0, 1, 0)
    assert "take turns" in report["scenarios"][0]["name"]


def test_failing_scenario_exits_1_and_says_where(tmp_path):
    project = shutil.copytree(EXAMPLE, tmp_path / "station")
    text = '[[scenario]]\nname = "Wrong"\n[[scenario.step]]\nexpect = { Pump1 = true }\n'
    (project / "scenarios" / "wrong.toml").write_text(text)
    result = xmgw("test", project)
    assert result.returncode == 1
    assert "FAIL  Wrong\n        scenarios/wrong.toml:3: step 1: at " in result.stdout
    assert result.stdout.endswith(" passed, 1 failed\n")


def test_project_without_scenarios_does_not_pass(tmp_path):
    project = shutil.copytree(EXAMPLE, tmp_path / "station", ignore=shutil.ignore_patterns("scenarios"))
    result = xmgw("test", project)
    assert result.returncode == 1
    assert "there are no scenarios" in result.stderr


def test_listing_prints_rungs_and_their_cross_reference():
    result = xmgw("listing", EXAMPLE)
    assert result.returncode == 0
    assert "Pump1 = " in result.stdout.partition("Cross-reference")[0]
    assert "Pump1 " in result.stdout.partition("Cross-reference")[2]
