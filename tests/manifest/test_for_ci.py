"""What a pipeline uses: check and test without a gateway, the schemas, and the recipes."""

import asyncio
import json
import re
import shlex
import shutil
import subprocess
import tomllib
from xml.etree import ElementTree

import jsonschema_rs
import pytest
import yaml
from typer.testing import CliRunner

from compiler.model.diagnostics import Report
from compiler.readers.project_toml import Document, apply_document, blank_project
from gateway.cli.main import app
from tests.manifest.make_schemas import FOLDER, schemas
from tests.programs import BOTH, EXAMPLES, small, write_files
from tests.support import ROOT, XMGW, clean_environment


@pytest.fixture
def fleet(tmp_path):
    return shutil.copytree(EXAMPLES / "fleet", tmp_path / "fleet")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def failures_in(file):
    cases = list(ElementTree.parse(file).iter("testcase"))
    return len(cases), [case.get("name") for case in cases if case.find("failure") is not None]


def test_a_scenario_runs_with_each_units_values_unless_it_sets_its_own(fleet, tmp_path):
    edit(fleet / "projects/sump/scenarios/pumping.toml", "Level = 410", "Level = 250")
    done = run("test", fleet, "--junit", tmp_path / "test.xml")

    assert done.exit_code == 1
    failed = "a full sump is pumped down [XM-14-DT, sump-3: start_level=300]"
    assert failures_in(tmp_path / "test.xml") == (6, [failed])


def test_check_holds_the_units_to_their_projects(fleet):
    assert run("check", fleet, "--strict").exit_code == 0
    edit(fleet / "units.csv", "west,300", "west,999")
    edit(fleet / "units.csv", "192.0.2.12,XM-17-ADT", "192.0.2.11,XM-17-ADT-E")
    done = run("check", fleet, "--json")

    places = [(one["file"].rpartition("/")[2], one["line"]) for one in json.loads(done.stdout)["errors"]]
    assert (done.exit_code, places) == (1, [("fleet.toml", 9), ("units.csv", 3), ("units.csv", 4)])


@pytest.mark.parametrize("label", ["EAST", "east.", "\uff45ast"])
def test_a_label_that_only_looks_like_a_target_is_named(fleet, label):
    edit(fleet / "units.csv", "east,220", f"{label},220")
    (warning,) = json.loads(run("check", fleet, "--json").stdout)["warnings"]

    assert f"units.csv:3: sump-2: the label area={label} does not match area=east" in warning["text"]


@pytest.mark.parametrize("command", ["check", "test"])
def test_one_broken_project_among_several_fails_alone(command, tmp_path):
    broken = write_files(tmp_path / "a<b", small(logic="Sum = \x01;"))
    done = run(command, broken, EXAMPLES / "conveyor", "--junit", tmp_path / "out.xml")
    count, failed = failures_in(tmp_path / "out.xml")

    assert (done.exit_code, failed) == (1, ["check"]) and count > 1


def test_the_shipped_schemas_are_current_and_accept_the_examples():
    for name, schema in schemas().items():
        assert json.loads((FOLDER / name).read_text()) == schema, "run python -m tests.manifest.make_schemas"
        validator = jsonschema_rs.validator_for(schema)
        texts = [file.read_text() for file in EXAMPLES.rglob(name.replace("schema.json", "toml"))]
        page = (
            ROOT / "docs" / ("guides/fleet-files.md" if "fleet" in name else "reference/compiler.md")
        ).read_text()
        for text in texts + re.findall(r"```toml\n((?:units|\[project\]).*?)```", page, re.S):
            validator.validate(json.loads(json.dumps(tomllib.loads(text), default=str)))
        assert texts and not validator.is_valid({"tsak": {}})


def test_the_project_schema_has_every_key_that_the_reader_asks_for():
    text = re.search(
        r"```toml\n(\[project\].*?)```", (ROOT / "docs/reference/compiler.md").read_text(), re.S
    )[1]
    document = Document("project.toml", f"{text}\n[[mqtt.publish]]\ntopic = 'a'".encode(), Report())
    apply_document(document, blank_project(document), with_call_order=False)

    for section in document.sections:
        schema = schemas()["project.schema.json"]
        for step in section._path:
            inner = schema.get("items") or schema.get("properties", {}).get(step)
            schema = inner or schema["additionalProperties"]
            schema = schema.get("anyOf", [schema])[-1]
        if "properties" in schema:
            assert section._asked <= set(map(str.lower, schema["properties"])), section._path


def commands_of(recipe):
    content = yaml.safe_load((ROOT / "deploy" / "ci" / recipe).read_text())
    for job in (content.get("jobs", content)[name] for name in ("test", "plan", "apply")):
        yield from job.get("script", ())
        for step in job.get("steps", ()):
            if "run" in step:
                secrets = (
                    re.sub(r"\$\{\{ secrets\.(\w+) \}\}", r"$\1", f"{k}={v} ")
                    for k, v in step.get("env", {}).items()
                )
                yield "".join(secrets) + step["run"]


@pytest.mark.lengthy
@pytest.mark.parametrize("recipe", ["github-actions.yml", "gitlab-ci.yml"])
async def test_a_recipe_tests_plans_and_applies_the_example(recipe, plant, fleet):
    sims = [await plant.simulate(f"sump-{n}", BOTH[n == 2]) for n in (1, 2, 3)]
    header, *rows = (fleet / "units.csv").read_text().splitlines()
    rows = [
        re.sub(r"192[\d.]+", sim.host, row) + f",{sim.port},{sim.tftp_port}"
        for sim, row in zip(sims, rows, strict=True)
    ]
    (fleet / "units.csv").write_text("\n".join((f"{header},port,tftp_port", *rows)))
    planner = await plant.post("/tokens", {"name": "ci-plan", "role": "publisher"})
    tokens = {"XMGW_PLAN_TOKEN": planner["token"], "XMGW_APPLY_TOKEN": plant.token}
    environment = clean_environment(XMGW_URL=plant.url, GITHUB_STEP_SUMMARY="plan.md", **tokens)

    for command in commands_of(recipe):
        line = command.replace("xmgw ", f"{shlex.join(map(str, XMGW))} ")
        done = await asyncio.to_thread(
            subprocess.run, ["sh", "-ec", line], cwd=fleet, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, (command, done.stdout, done.stderr)

    assert failures_in(fleet / "reports/check.xml") == (2, []) and failures_in(
        fleet / "reports/test.xml"
    ) == (6, [])
    assert "+ unit sump-3" in (fleet / "plan.md").read_text()
    assert (await plant.get("/rollouts/2"))["state"] == "awaiting_approval"
    await plant.rollout_when(1, lambda rollout: rollout["state"] in ("running", "succeeded"))
