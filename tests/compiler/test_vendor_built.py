"""The projects that XMPS-2000 itself saved and compiled: ours must be its bytes."""

import tarfile
import tomllib
from collections import defaultdict

import pytest

from compiler.codes.image import build_image
from compiler.inspection import describe_file
from compiler.load import load
from compiler.model.modules import channels_by_name
from compiler.writers.secrets import SECRETS_FILE
from compiler.writers.text import write_text_project
from tests.compiler.samples import findings
from tests.support import ROOT, vectors

FILES = ("McodeVersion.txt", "CcodeVersion.txt", "MQTT_CNF.txt")

# The tool does not write what is drawn. Each must warn with these words.
DIFFERENT_ON_PURPOSE = {
    "block-twice": "makes both calls run every row between them",
    "constant-dint-large-negative": "would round this constant, -16777217, to -16777216",
    "initial-dint-large-negative": "would round the initial value of v0",
    "initial-real-minus-zero": "-0.0, as 0",
    "names-overload": "leave DI3 of XM-DI-16 out of CCode",
    "rtu-master-empty": "leave section 8520 out of CCode",
    "rung-overlap-negated": "for (a OR b), negated as a whole",
    "udfb-double-negation": "would negate it once, not twice",
}
OTHER_MODELS = {
    "interrupt-hio": "XM-14-DT-HIO",
    "model-xm-14-dt-hio": "XM-14-DT-HIO",
    "model-xm-14-dt-hio-e": "XM-14-DT-HIO-E",
    "model-xbld-14": "XBLD-14",
    "model-xbld-14e": "XBLD-14E",
    "model-xbld-17": "XBLD-17",
    "model-xbld-17e": "XBLD-17E",
}
REFUSED_BY_THE_TOOL = {
    "modbus-same-write": "modbus-repeated",
    "rung-edge-closed": "syntax",
    "rung-negated-coil": "syntax",
    **dict.fromkeys(("udfb-block-plain", "udfb-coil-plain", "udfb-mixed-plain"), "tool-refuses"),
    **dict.fromkeys(("udfb-coil-edge", "udfb-negated-edge"), "tool-refuses"),
}


@pytest.fixture(scope="module")
def projects():
    found = defaultdict(dict)
    with tarfile.open(vectors() / "vendor-built.tar.xz") as archive:
        for member in archive:
            if member.isfile():
                *_, project, name = member.name.split("/")
                found[project][name] = archive.extractfile(member).read()
    return dict(found)


@pytest.fixture(scope="module")
def loaded(projects):
    """Every project of a supported model that the tool compiled, from its .xmprj alone."""
    names = projects.keys() - OTHER_MODELS.keys() - REFUSED_BY_THE_TOOL.keys()
    return {name: load({"P.xmprj": projects[name]["P.xmprj"]}) for name in sorted(names)}


def built(project, **options):
    return list(build_image(project, **options).files.values())


def of_the_tool(files):
    return [files[name] for name in FILES]


def test_every_project_gives_the_tools_three_files_or_says_why_not(projects, loaded):
    different = {name for name, one in loaded.items() if built(one.project) != of_the_tool(projects[name])}
    assert different == DIFFERENT_ON_PURPOSE.keys()
    for name, one in loaded.items():
        said = [w for w in one.warnings if w.code.startswith("tool-") or w.code == "repeated-call"]
        assert len(said) == (name in different), name
        for warning in said:
            assert DIFFERENT_ON_PURPOSE[name] in warning.message
            assert "will differ" in warning.message
            assert warning.place.line
    docs = " ".join((ROOT / "docs/reference/compiler.md").read_text().split())
    assert f"{len(loaded) - len(different)} of the {len(loaded)}" in docs


def test_what_the_tool_refuses_is_refused_or_warned_of(projects):
    assert {name for name, files in projects.items() if "REFUSED.txt" in files} == REFUSED_BY_THE_TOOL.keys()
    for name, code in REFUSED_BY_THE_TOOL.items():
        assert code in [found.code for found in findings({"P.xmprj": projects[name]["P.xmprj"]})], name


def test_other_models_are_named(projects):
    for name, model in OTHER_MODELS.items():
        for files in (("P.xmprj",), FILES):
            (error,) = findings({file: projects[name][file] for file in files})
            assert (error.code, model in error.message) == ("unknown-model", True), name


def test_all_that_the_tool_wrote_is_decoded_and_goes_out_unchanged(projects, loaded):
    faulty = set()
    for name in loaded:
        source = {file: projects[name][file] for file in FILES}
        compiled = load(source)
        assert built(compiled.project) == of_the_tool(source), name
        if any(describe_file(file, data).get("warnings") for file, data in source.items()):
            assert "tool-fault" in [warning.code for warning in compiled.warnings]
            faulty.add(name)
    assert faulty == {"block-twice", "names-overload", "rtu-master-empty"}


def test_text_made_from_a_project_gives_the_same_bytes(loaded):
    for name, one in loaded.items():
        files = write_text_project(one.project)
        secrets = tomllib.loads(files.pop(SECRETS_FILE, b"").decode()).get("secrets", {})
        assert built(load(files).project, secrets=secrets) == built(one.project), name
        assert not any(b"D10:" in text for text in files.values()), f"{name} is not written as drawn"


def test_project_that_the_tool_has_not_yet_reopened_gives_the_same_bytes(projects):
    older = {name: files for name, files in projects.items() if "before.xml" in files}
    assert older
    for name, files in older.items():
        assert built(load({"P.xmprj": files["before.xml"]}).project) == of_the_tool(files), name


def test_stale_mqtt_term_is_not_used_beside_the_tools_file(projects):
    files = projects["mqtt-saved-only"]
    source = {"P.xmprj": files["before.xml"], "MQTT_CNF.txt": files["MQTT_CNF.txt"]}
    assert built(load(source).project) == of_the_tool(files)
    assert load(source).warnings == ()


def test_block_that_is_called_twice_is_shown_with_the_rows_that_each_call_runs(projects):
    shown = describe_file(FILES[0], projects["block-twice"][FILES[0]])
    assert shown["rows"] == 2
    assert [[step["row"] for step in block["instructions"]] for block in shown["blocks"]] == [[1, 2], [1, 2]]


@pytest.mark.parametrize("name", ["expansions-14", "expansions-17"])
def test_standard_names_are_the_tools(loaded, name):
    project = loaded[name].project
    names = channels_by_name(project.settings.modules)
    assert [project.tag_at(channel.address).name for channel in names.values()] == list(names)
