import json

import pytest
from typer.testing import CliRunner

from gateway.cli.commands.projects.compiling import app
from tests.compiler.samples import (
    BROKER,
    UNIT,
    app_csv,
    compiled_source,
    csv_source,
    full_source,
    image_of,
    text_source,
)
from tests.support import xmgw

NETWORK = ("--address", UNIT.address, "--mask", UNIT.mask, "--router", UNIT.router)


@pytest.fixture
def folder(tmp_path):
    def write(source):
        (tmp_path / "source").mkdir()
        for name, data in source.items():
            (tmp_path / "source" / name).write_bytes(data)
        return tmp_path / "source"

    return write


def run(*args):
    return CliRunner().invoke(app, list(map(str, args)))


def written(out):
    return {path.name: path.read_bytes() for path in out.iterdir()}


def test_the_real_command_writes_the_image_and_one_json_document(folder, tmp_path):
    result = xmgw("compile", folder(csv_source()), "--out", tmp_path / "out", "--json")
    image = image_of(csv_source())
    assert written(tmp_path / "out") == image.files
    assert (json.loads(result.stdout)["checksum"], result.returncode) == (image.checksum, 0)
    assert "assuming a task cycle of 20 ms" in result.stderr


@pytest.mark.parametrize("source", [full_source(), compiled_source()], ids=["text", "compiled"])
def test_options_give_one_unit_its_values(source, folder, tmp_path):
    values = ("--set", "level=4") if "project.toml" in source else ()
    assert run("compile", folder(source), "--out", tmp_path / "out", *NETWORK, *values).exit_code == 0
    assert written(tmp_path / "out") == image_of(source, network=UNIT, parameters={"level": 4}).files


def test_summary_says_that_the_unit_will_use_dhcp(folder, tmp_path):
    command = ("compile", folder(csv_source()), "--out", tmp_path / "out")
    assert "with DHCP on" in run(*command, "--dhcp").stdout
    assert "DHCP" not in run(*command, "--static").stdout


@pytest.mark.parametrize(
    ("name", "output"), [("Line3App.csv", "Mcode.bin"), ("Line3Config.csv", "Ccode.bin")]
)
def test_one_csv_file_compiles_to_its_own_file(name, output, folder, tmp_path):
    run("compile", folder(csv_source()) / name, "--out", tmp_path / "out", "--dialect", "srs", "--binary")
    assert written(tmp_path / "out") == {
        output: image_of(csv_source(), dialect="srs", binary=True).files[output]
    }


def test_a_refused_source_writes_nothing_and_shows_the_line(folder, tmp_path):
    source = folder({"App.csv": app_csv().replace(b"W4:000,-5", b"W4:1024,-5")})
    result = run("compile", source, "--out", tmp_path / "out", "--json")
    assert (
        "App.csv:6: Input1: W4:1024 is past the last word, W4:1023 [bad-address]\n    5,-,02" in result.stderr
    )
    assert [error["line"] for error in json.loads(result.stdout)["errors"]] == [6]
    assert (result.exit_code, (tmp_path / "out").exists()) == (1, False)


@pytest.mark.parametrize(("options", "status"), [((), 1), (("--set", "level"), 2), (("--address", "plc"), 2)])
def test_missing_or_malformed_values(options, status, folder, tmp_path):
    assert run("compile", folder(full_source()), "--out", tmp_path / "out", *options).exit_code == status


def test_check_needs_no_parameter_values_and_judges_the_dialect(folder):
    source = folder(full_source())
    assert json.loads(run("check", source, "--json").stdout)["memory"]["retentive"]["used"] == 8
    assert "68 of 261632 bytes" in run("check", source).stdout
    assert "cannot carry a watchdog" in run("check", source, "--dialect", "srs").stderr


def test_strict_fails_on_a_warning(folder):
    source = folder(csv_source())
    assert [run("check", source, *options).exit_code for options in ((), ("--strict",))] == [0, 1]


def test_inspect_decodes_each_file_and_keeps_secrets(folder):
    source = folder(compiled_source() | {"MQTT_CNF.txt": BROKER})
    program = json.loads(run("inspect", source / "McodeVersion.txt", "--json").stdout)
    assert [step["inputs"] for step in program["blocks"][1]["instructions"]] == [
        ["P5:000", "1.5"],
        ["W4:000", "-5"],
    ]
    text = run("inspect", source).stdout
    assert all(part in text for part in ("TOF0.01S", "192.168.15.60", "Z10:000", "configured"))
    assert "hunter2" not in text


def test_a_mask_with_a_gap_is_wrong_usage(folder, tmp_path):
    result = run("compile", folder(csv_source()), "--out", tmp_path / "out", "--mask", "255.0.255.0")
    assert (result.exit_code, (tmp_path / "out").exists()) == (2, False)


def test_broker_settings_do_not_go_into_a_file_that_others_can_read(folder, tmp_path):
    earlier = tmp_path / "MQTT_CNF.txt"
    earlier.touch(0o644)
    run("compile", folder(csv_source() | {"MQTT_CNF.txt": BROKER}), "--out", tmp_path)
    assert (earlier.read_bytes(), earlier.stat().st_mode & 0o777) == (BROKER, 0o600)


def test_check_counts_and_gives_the_limits_of_the_dialect(folder):
    source = folder(text_source(logic="F2:256 = DigitalInput_DI0;"))
    summary = json.loads(run("check", source, "--dialect", "srs", "--json").stdout)
    assert (summary["counts"]["io_used"], summary["memory"]["rows"]["total"]) == (1, 1000)
    assert [warning["code"] for warning in summary["warnings"]] == ["beyond-dialect"]
    assert "STATUS_WATCHDOG_R" in run("diagnostic-tags", source).stdout
