import re

import pytest

from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.writers.toml import write_project_toml
from tests.compiler.samples import compiled_source, csv_source, full_source, image_of, text_source
from tests.support import ROOT


@pytest.mark.parametrize(
    "source", [full_source(), csv_source(), compiled_source()], ids=["text", "csv", "compiled"]
)
def test_what_is_written_reads_back(source):
    project = load(source).project
    again = load({"project.toml": write_project_toml(project).encode()}).project
    assert (again.settings, again.parameters) == (project.settings, project.parameters)
    kept = [
        [(tag.address, tag.type, tag.initial, tag.slot, tag.description) for tag in p.tags]
        for p in (again, project)
    ]
    assert kept[0] == kept[1]


def test_what_csv_lacks_can_be_written_beside_it():
    calls = 'call = [{ block = "Motor", when = "~In1" }, { block = "Maths" }]'
    given = f"task.cycle_ms = 40\nio.filters.DI2 = 0\n{calls}"
    written = write_project_toml(load(csv_source(given)).project, beside_csv=True)
    assert load(csv_source(written)).warnings == ()
    assert image_of(csv_source(written)) == image_of(csv_source(given))


def test_the_documented_example_loads():
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/reference/compiler.md").read_text(), re.DOTALL)[1]
    project = load(text_source() | {"project.toml": example.encode("utf-16")}).project
    assert (project.name, len(project.modbus_server), str(project.find_tag("Starts").slot)) == (
        "air-handler",
        2,
        "Z10:000",
    )


def test_the_vendors_values_can_become_parameters():
    toml = """
        parameters = { gain = {}, id = {} }
        tags.gain.initial = "$gain"
        modbus.rtu = [{ number = 1, slave_id = "$id" }]
    """
    assert image_of(csv_source(toml), parameters={"gain": "2,5", "id": 7}) == image_of(csv_source())


@pytest.mark.parametrize(
    ("toml", "line", "cause"),
    [
        ("[task]\ncylce_ms = 5", 4, "did you mean cycle_ms"),
        ("[tsak]", 3, "did you mean task"),
        ('[task]\ncycle_ms = "5"', 4, "whole number"),
        ("[task]\ncycle_ms = ", 4, "not valid TOML"),
        ("[task]\ncycle_ms =\u00a05", 4, "no-break space"),
        ("name = \u201cLine 3\u201d", 3, "left double quotation mark"),
        ("a = " + "[" * 5000, None, "nested too deeply"),
        ("x = { " + "a." * 5000 + "a = 1 }", 3, "deeply nested"),
        ('[serial]\nparity = "mark"', 4, "even, odd, none"),
        ('[tags]\nA = "F2:000"\nB = "W4:2000"', 5, "past the last"),
        ('[tags]\nA = { type = "INT" }', 4, "address must be given"),
        ('[tags]\nA = { address = "W4:000", initial = 70000 }', 4, "does not fit"),
        ('[tags]\nA = { address = "W4:000", initial = "$a" }', 4, r"\[parameters.a\]"),
        ('[[expansion]]\nmodule = "XM-DI-16"\n[[expansion]]\nmodule = "XM-AI-4"', 6, "not one of"),
        ('[io]\nmodes = { AI0 = "0-10V" }', 4, "no such channel"),
        ('[modbus.server]\ntable = "coils"', 3, "double brackets"),
        ('[[modbus.server]]\ntable = "coils"\nstart = 0\naddress = "Nobody"', 6, "no tag"),
        ('[[call]]\nblock = "Block"', 3, "only App.csv"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_named_with_its_line(toml, line, cause):
    with pytest.raises(CompileError, match=cause) as refused:
        load(text_source(toml))
    assert refused.value.diagnostics[0].place.line == line


def test_a_text_project_needs_its_model():
    with pytest.raises(CompileError, match="needs its model"):
        load(text_source() | {"project.toml": b""})
