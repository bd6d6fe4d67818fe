import re

import pytest

from compiler.codes.image import build_image
from compiler.load import load
from compiler.model.addresses import parse_address
from compiler.model.instructions import BY_NAME
from compiler.model.project import Model
from compiler.readers.source import read_source
from compiler.runtime import Machine
from compiler.scenarios import run_scenarios
from tests.compiler.samples import decode_image
from tests.support import ROOT

EXAMPLES = ROOT / "config" / "examples"
OVERFLOW = parse_address("S3:016")


def assert_scenarios_pass(project, source):
    results = run_scenarios(project, source)
    assert results
    assert [failure for result in results for failure in result.failures] == []


def overflows_with_inputs_off(project):
    machine = Machine(decode_image(build_image(project)))
    machine.advance(1)
    return bool(machine.read(OVERFLOW))


@pytest.mark.parametrize("name", ["pump-station", "conveyor", "air-handler", "vendor-csv"])
def test_example_is_clean_and_passes_its_scenarios(name):
    source = read_source(EXAMPLES / name)
    loaded = load(source)
    assert list(map(str, loaded.warnings)) == []
    assert_scenarios_pass(loaded.project, source)
    assert not overflows_with_inputs_off(loaded.project)


@pytest.mark.parametrize("model", Model)
def test_defect_passes_the_scenarios_but_overflows_on_either_model(model):
    good = dict(read_source(EXAMPLES / "pump-station"))
    good["project.toml"] = good["project.toml"].replace(b'model = "XM-14-DT"', f'model = "{model}"'.encode())
    faulty = good | {path.name: path.read_bytes() for path in (EXAMPLES / "pump-station-defect").iterdir()}
    before, after = load(good).project, load(faulty).project
    assert build_image(before).model is model
    assert_scenarios_pass(after, faulty)
    assert (overflows_with_inputs_off(before), overflows_with_inputs_off(after)) == (False, True)


def test_language_reference_names_every_instruction():
    named = set(re.findall(r"`([A-Z_0-9.]+?)(?:\.BOOL)?`", (ROOT / "docs/reference/language.md").read_text()))
    assert set(BY_NAME) <= named
