"""What is fuzzed, with a valid input for each. Only CompileError may come out."""

import contextlib
from dataclasses import replace

from compiler.checks import memory_use
from compiler.codes.image import build_image
from compiler.diff import diff_projects, render
from compiler.inspection import describe_file
from compiler.listing import listing
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Dialect
from compiler.readers.source import holds_secrets, read_source, source_from_upload
from compiler.scenarios import run_scenarios
from compiler.writers.toml import write_project_toml
from tests.compiler import samples
from tests.compiler.xmprj_builder import small_xmprj
from tests.support import ROOT

FORMS = ((Dialect.CURRENT, False), (Dialect.SRS, False), (Dialect.XMPS1000, True))


def _compile(source):
    holds_secrets(source)
    project = load(source).project
    memory_use(project)
    write_project_toml(project)
    listing(project)
    for dialect, binary in FORMS:
        try:
            image = build_image(replace(project, parameters=()), samples.UNIT, dialect=dialect, binary=binary)
        except CompileError:
            continue
        try:
            decoded = samples.decode_image(image)
        except CompileError as error:
            raise AssertionError(f"we cannot decode our own image: {error}") from None
        render(diff_projects(decoded, project).as_dict())


def _in_place_of(source, name):
    return source[name], lambda data: _compile({**source, name: data})


def _scenarios(source, name):
    """A scenario that is wrong fails; it raises nothing."""
    project = load(source).project
    return source[name], lambda data: run_scenarios(project, {name: data}, max_work=200_000)


def targets():
    """Name: (a valid input, a function of bytes)."""
    csv, compiled, full = samples.csv_source(), samples.compiled_source(), samples.full_source()
    calls = 'call = [{ block = "Motor", when = ["~In1"] }, { block = "Maths" }]'
    overlay = f"tags.Gain.initial = 2\nio.filter = 3\n{calls}"
    conveyor = read_source(ROOT / "config/examples/conveyor")
    found = {
        "app": _in_place_of(csv, "Line3App.csv"),
        "config": _in_place_of(csv, "Line3Config.csv"),
        "overlay": _in_place_of(samples.csv_source(overlay), "project.toml"),
        "toml": _in_place_of(full, "project.toml"),
        "logic": _in_place_of(conveyor, "Sequence.logic"),
        "scenario": _scenarios(conveyor, "scenarios/running.toml"),
        "xmprj": _in_place_of({"a.xmprj": small_xmprj().decode("utf-16").encode()}, "a.xmprj"),
        "mcode": _in_place_of(compiled, "McodeVersion.txt"),
        "ccode": _in_place_of(
            compiled | {"CcodeVersion.txt": _full_ccode(full), "MQTT_CNF.txt": samples.BROKER},
            "CcodeVersion.txt",
        ),
        "zip": (
            samples.zipped(samples.text_source()),
            lambda data: _compile(source_from_upload("a.zip", data)),
        ),
    }
    for dialect, binary in FORMS[1:]:
        image = samples.image_of(csv, dialect=dialect, binary=binary)
        for name, data in (("mcode", image.mcode), ("ccode", image.ccode)):
            found[f"{dialect} {name}"] = data, lambda data: describe_file("file", data)
    return found


def _full_ccode(source):
    return samples.image_of(source, parameters={"level": 1}).ccode


def attempt(target, data):
    with contextlib.suppress(CompileError):
        target(data)
