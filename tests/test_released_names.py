"""Every public module, class and function of the release, with its arguments. The list never changes."""

import ast
import importlib
import inspect
import subprocess
import sys
from functools import reduce
from pathlib import Path

import pytest

from gateway.moved import MOVED
from tests.support import ROOT

PINNED = [line.split() for line in Path(__file__).with_name("released_names.txt").read_text().splitlines()]

pytestmark = pytest.mark.filterwarnings("ignore:gateway.* is now:DeprecationWarning")


def broken_calls(path, function, released):
    """The calls that the released arguments allow: all in order, all by name, and the fewest."""
    before, _, after = f",{released}".partition(",*")
    ordered = [name for name in before.split(",") if name]
    named = [name for name in after.split(",")[1:] if name != "**"]
    if after[:1].isidentifier():
        ordered.append("more")
    renamed = {
        name: MOVED.get(f"{path}({name})", name) for name in (one.rstrip("=") for one in ordered + named)
    }
    signature, today = inspect.signature(function), [renamed[one.rstrip("=")] for one in ordered]
    by_name = {renamed[one.rstrip("=")]: 0 for one in named}
    required = {renamed[one]: 0 for one in named if one[-1] != "="}
    try:
        bound = signature.bind(*today, **by_name).arguments
        signature.bind(*[one for one in ordered if one[-1] != "="], **required)
    except TypeError as error:
        yield f"{path}: {error}"
    else:
        yield from (f"{path}: {one} has moved" for one in today if one != "more" and bound.get(one) != one)


def test_every_released_name_is_at_its_path_and_takes_its_arguments():
    broken = []
    for module_name, *entries in PINNED:
        module = importlib.import_module(module_name)
        for entry in entries:
            name, bracket, arguments = entry.partition("(")
            try:
                found = reduce(getattr, name.split("."), module)
            except AttributeError:
                broken.append(f"{module_name}:{name} is gone")
                continue
            if bracket:
                broken += broken_calls(f"{module_name}:{name}", found, arguments[:-1])

    assert broken == []


def test_old_names_are_the_new_things_and_warn_at_the_line_that_uses_them():
    script = """
from gateway.rollout.contact import Contact
from gateway.fleet.projects import Projects
import gateway.fleet.takeover.forces
from gateway.deployment.link import UnitLink
from gateway.operations.forces import Forces
from gateway.rollout.arrears import *
assert Contact is UnitLink and gateway.fleet.takeover.forces.Forces is Forces and Arrears and survey
"""
    ran = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)

    for line, new in {
        2: "deployment.link.UnitLink",
        3: "fleet.projects.revisions.Projects",
        4: "operations.forces",
    }.items():
        assert any(
            one.startswith(f"<string>:{line}: DeprecationWarning") and one.endswith(f"is now gateway.{new}")
            for one in ran.stderr.splitlines()
        ), ran.stderr


async def test_renamed_members_and_arguments_work_on_a_running_gateway(plant):
    services = plant.services
    parts = {
        name: getattr(services, name) for name in ("fleet", "tokens", "rollouts", "schedules", "monitoring")
    }

    with pytest.warns(DeprecationWarning, match="is now"):
        again = type(services)(**parts, takeover=services.takeover, render_metrics=services.render_metrics)
        assert services.rollouts.calendar.standing is services.rollouts.calendar.stored

    assert again.tools is services.tools


def test_the_project_itself_imports_no_old_name():
    old = []
    for file in (*ROOT.glob("gateway/**/*.py"), *ROOT.glob("tests/**/*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom):
                for name in node.names:
                    paths = (f"{node.module}:{name.name}", f"{node.module}.{name.name}")
                    if MOVED.keys() & paths or (
                        node.module in MOVED and node.module != "gateway.fleet.projects"
                    ):
                        old.append(f"{file}:{node.lineno}")

    assert old == []
