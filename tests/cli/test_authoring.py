import json
import shutil

import pytest
from typer.testing import CliRunner

from compiler.codes.image import build_image
from compiler.load import load
from compiler.readers.source import read_source
from compiler.scenarios import run_scenarios
from gateway.cli.commands.projects.authoring import app
from gateway.errors import Conflict, Invalid
from tests.compiler.xmprj_builder import device, project_zip, small_xmprj
from tests.support import ROOT, xmgw

EXAMPLES = ROOT / "config" / "examples"


def run(*args):
    return CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)


def test_new_project_is_clean_and_passes_its_scenario(tmp_path):
    folder = tmp_path / 'line "3"'
    (folder / ".git").mkdir(parents=True)
    assert json.loads(run("new", folder, "--model", "xm17adt", "--json").stdout)["model"] == "XM-17-ADT"
    source = read_source(folder)
    loaded = load(source)
    assert (loaded.project.name, loaded.project.model, loaded.warnings) == ('line "3"', "XM-17-ADT", ())
    assert [result.passed for result in run_scenarios(loaded.project, source)] == [True]


def test_folder_with_files_is_left_alone(tmp_path):
    (tmp_path / "main.logic").write_text("mine")
    with pytest.raises(Conflict, match="not empty"):
        run("new", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    "args", [("new", "x", "--model", "XM-99"), ("convert", "x", "--out", "y", "--set", "a=1")]
)
def test_wrong_usage_exits_2(args):
    assert run(*args).exit_code == 2


def test_units_archive_converts_to_text_with_the_same_image(tmp_path):
    (tmp_path / "project.zip").write_bytes(project_zip(small_xmprj()))
    done = xmgw("convert", "project.zip", "--out", "line3", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["files"] == ["LogicBlock01.logic", "main.logic", "project.toml"]
    converted = load(read_source(tmp_path / "line3")).project
    assert converted.name == "Line3"
    assert build_image(converted) == build_image(load({"Line3.xmprj": small_xmprj()}).project)


def test_refused_source_writes_nothing(tmp_path):
    (tmp_path / "Line3.xmprj").write_bytes(small_xmprj([" ( Nobody ) = ();"]))
    done = xmgw("convert", "Line3.xmprj", "--out", "line3", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert "LogicBlock01, rung 1: no tag is named Nobody" in done.stderr
    assert not (tmp_path / "line3").exists()


def test_csv_fixes_parameters_and_says_so(tmp_path):
    args = ("convert", EXAMPLES / "pump-station", "--to", "csv", "--out", tmp_path)
    with pytest.raises(Invalid, match="delay: there is no such parameter"):
        run(*args, "--set", "delay=7")
    assert "exercise_hours is fixed at 24" in run(*args, "--set", "start_delay=7").stderr
    assert load(read_source(tmp_path)).project.find_tag("StartDelay").initial == 7


def test_scenarios_go_along_and_secrets_are_private(tmp_path):
    source = shutil.copytree(EXAMPLES / "vendor-csv", tmp_path / "source")
    (source / "MQTT_CNF.txt").write_bytes(b"broker.example\r\nhunter2\r\n")
    done = run("convert", source, "--out", tmp_path / "text")
    assert "keep it out of Git" in done.stdout
    assert "hunter2" not in done.output
    assert (tmp_path / "text" / "MQTT_CNF.txt").stat().st_mode & 0o077 == 0
    assert (tmp_path / "text" / "scenarios" / "batch.toml").is_file()


def test_unknown_calls_are_never_made_up(tmp_path):
    source = shutil.copytree(EXAMPLES / "vendor-csv", tmp_path / "source")
    (source / "project.toml").unlink()
    with pytest.raises(Invalid, match="--assume-unconditional"):
        run("convert", source, "--out", tmp_path / "text")
    run("convert", source, "--out", tmp_path / "csv", "--to", "csv")
    assert load(read_source(tmp_path / "csv")).project.calls_unsettled
    run("convert", source, "--out", tmp_path / "text", "--assume-unconditional")
    assert (tmp_path / "text" / "main.logic").read_text().endswith("CALL Tank;\nCALL Totals;\n")


def test_converted_password_stays_out_of_git_and_still_compiles(tmp_path):
    form = device("MQTTForm", hostname="broker.invalid", port=1883, password="hunter2")
    (tmp_path / "P.xmprj").write_bytes(small_xmprj(devices=[form]))
    run("convert", tmp_path / "P.xmprj", "--out", tmp_path / "text")
    assert b"hunter2" not in b"".join(read_source(tmp_path / "text").values())
    assert (tmp_path / "text" / ".gitignore").read_text() == "/.secrets.toml\n"
    assert (tmp_path / "text" / ".secrets.toml").stat().st_mode & 0o077 == 0
    assert xmgw("compile", "text", "--out", "out", cwd=tmp_path).returncode == 0
    image = build_image(load(read_source(tmp_path / "P.xmprj")).project)
    assert {file.name: file.read_bytes() for file in (tmp_path / "out").iterdir()} == image.files
