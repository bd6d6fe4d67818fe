"""The editor's model runs in Node, and the compiler writes what it has made."""

import json
import subprocess
from pathlib import Path

from compiler.ladder.editing.catalog import catalog
from compiler.ladder.editing.document import read_files, write_files
from compiler.ladder.editing.problems import examine
from compiler.load import load
from compiler.scenarios import run_scenarios
from tests.programs import example, small
from tests.support import program


def changes(source, task):
    given = json.dumps(
        {
            "files": read_files(source),
            "catalog": catalog(),
            "layout": examine(source)["modules"],
            "task": task,
        }
    )
    command = [program("node"), str(Path(__file__).with_name("editor_model.js"))]
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def edited(source, task):
    return write_files(source, changes(source, task))


def test_series_branches_blocks_and_their_removal():
    assert edited(small(), "shapes")["Work.logic"].decode().splitlines() == [
        '"?" = ((A AND B) OR ((E OR F) AND D)) AND C;',
        '"?" = TON1S(A AND B, "?") AND C;',
        '"?" = A AND B AND C;',
        '"?" = A AND D AND C;',
        '"?" = A AND NOT (B AND C);',
        '"?" = A AND "?" > "?" AND B AND C;',
    ]


def test_whatever_is_drawn_is_the_same_drawing_after_a_reload():
    sent = changes(small(), "random")
    again = read_files(write_files(small(), sent))["Work.logic"]["items"]
    for drawn, item in zip(sent["Work.logic"]["items"], again, strict=True):
        if drawn["rung"]["condition"] or not drawn["rung"]["block"]:  # else a counter moves into the rung
            assert item.get("rung") == drawn["rung"], item["written"]


def test_renaming_changes_only_the_name_everywhere():
    source = example()
    source["Pumps.logic"] = source["Pumps.logic"].replace(b"Pump1 = Auto AND", b"Pump1 = auto   # why\n  and")
    result = edited(source, "rename")
    assert load(result).project.rows == load(source).project.rows
    assert all(one.passed for one in run_scenarios(load(result).project, result))
    assert b"CALL Drives;" in result["main.logic"]
    assert result["Drives.logic"].replace(b"Duty", b"Pump1") == source["Pumps.logic"]
    assert result["project.toml"].replace(b"Duty", b"Pump1") == source["project.toml"].replace(
        b"start_delay", b"delay"
    )


def test_calls_follow_a_function_blocks_pins():
    result = edited(example("conveyor"), "pins")
    assert load(result).project.rows == load(example("conveyor")).project.rows
    assert [name for name, _ in load(result).project.function_blocks[0].inputs][:2] == ["Eye", "Asked"]


def test_project_with_one_block_gets_its_calls_with_the_second():
    assert edited(small(), "secondBlock")["main.logic"] == b"POWER_UP Boot;\nCALL Work;\n"


def test_other_modules_keep_their_addresses_when_one_comes_or_goes():
    fitted = (("expansion", "XM-DI8-DO6T"), ("expansion", "XM-AI2-AO-2"), ("remote", "MOD-DO-16R"))
    source = small(more="".join(f'[[{key}]]\nmodule = "{name}"\n' for key, name in fitted))
    base, first, second, remote = load(source).project.settings.modules
    assert load(edited(source, "removeModule")).project.settings.modules == (base, second, remote)
    *before, added, last = load(edited(source, "addModule")).project.settings.modules
    assert (before, added.name, last) == ([base, first, second], "XM-DO-16T", remote)


def test_find_replace_cross_reference_and_free_addresses():
    result = edited(example(), "replace")
    assert result["Levels.logic"] == example()["Levels.logic"].replace(b"LagFloat", b"HighFloat")
    assert result["project.toml"] == example()["project.toml"]


def test_150_steps_are_undone_and_redone():
    added = set(edited(example(), "undo")["project.toml"].splitlines()) - set(
        example()["project.toml"].splitlines()
    )
    assert added == {b'T0 = "F2:20"'}
