import zipfile

import pytest

from compiler.model.diagnostics import CompileError
from compiler.readers import source as sources
from compiler.readers.source import (
    holds_secrets,
    pack_source,
    read_source,
    source_digest,
    source_from_upload,
    source_name,
)
from tests.compiler.samples import BROKER, compiled_source, csv_source, zipped
from tests.support import ROOT

PROJECT = {**csv_source(), "scenarios/start.toml": b"#", "logic/Extra.logic": b""}
CLUTTER = {
    "notes.txt": b"",
    "DownloadedFiles/McodeVersion.txt": b"",
    "project/project.xmprj": b"",
    "Line3_Backup_Before_Update_SystemTags.xmprj": b"",
    ".git/App.csv": b"",
    "._Line3App.csv": b"",
    "~$Line3App.csv": b"",
}


def test_a_folder_and_a_zip_with_a_folder_inside_give_the_same_files(tmp_path):
    files = {f"export/Line 3/{name}": data for name, data in (PROJECT | CLUTTER).items()}
    for name, data in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(data)
    assert read_source(tmp_path) == PROJECT
    assert source_from_upload("a.zip", zipped(files | {"__MACOSX/App.csv": b""})) == PROJECT
    assert source_from_upload("a.zip", zipped({n.replace("/", "\\"): d for n, d in files.items()})) == PROJECT


@pytest.mark.parametrize("source", [PROJECT, {"line 3.csv": b"one file of any name"}])
def test_packing_is_repeatable_and_loses_nothing(source):
    backwards = dict(reversed(source.items()))
    assert (pack_source(source), source_digest(source)) == (pack_source(backwards), source_digest(backwards))
    assert source_from_upload("x.zip", pack_source(source)) == source


def test_the_digest_tells_where_one_file_ends():
    assert source_digest({"a": b"b"}) != source_digest({"ab": b""})


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (zipped({"../App.csv": b""}), "zip-path"),
        (zipped({"/etc/App.csv": b""}), "zip-path"),
        (zipped({"C:\\App.csv": b""}), "zip-path"),
        (zipped({"a/" * 20 + "App.csv": b""}), "zip-path"),
        (zipped({"App.csv": b"", "./App.csv": b""}), "zip-path"),
        (zipped({"App.csv": bytes(sources.MAX_SOURCE_BYTES + 1)}), "source-too-large"),
        (zipped({"App.csv": b"x"}, zipfile.ZIP_BZIP2), "bad-zip"),
        (zipped(PROJECT)[:-30], "bad-zip"),
        (zipped({"App.csv": b"abcdef"}, zipfile.ZIP_STORED).replace(b"abcdef", b"abcdeg"), "bad-zip"),
        (zipped({"a/App.csv": b"", "b/App.csv": b""}), "several-projects"),
        (zipped({"a.txt": b"", "b.txt": b""}), "no-project"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_zips_are_refused(data, code):
    with pytest.raises(CompileError) as refused:
        source_from_upload("upload.zip", data)
    assert [error.code for error in refused.value.diagnostics] == [code]


def test_a_missing_path_is_one_clear_error(tmp_path):
    with pytest.raises(CompileError, match="nowhere: No such file"):
        read_source(tmp_path / "nowhere")


def test_secrets_are_found_wherever_they_are_kept():
    form = (
        '<XMProject><Device xsi:type="MQTTForm"><Name>MQTT</Name><Password>{}</Password></Device></XMProject>'
    )
    filled = {"project.xmprj": form.format("hunter2").encode("utf-16")}
    assert holds_secrets({"MQTT_CNF.txt": BROKER})
    assert holds_secrets(filled)
    assert holds_secrets({"project.zip": zipped(filled)})
    assert holds_secrets({"project.zip": b"damaged"})
    assert not holds_secrets({**compiled_source(), "a.xmprj": form.format("").encode()})


def test_project_toml_stands_for_its_folder():
    folder = ROOT / "config/examples/conveyor"
    assert read_source(folder / "project.toml") == read_source(folder)
    assert source_name(folder / "project.toml") == "conveyor"
