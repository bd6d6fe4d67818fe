"""One source for several models, shared blocks, links, and what is left out."""

import pytest

from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.readers.source import collect_source, collect_upload, pack_source, read_source
from compiler.scenarios import run_for_each
from compiler.writers.text import write_text_project
from tests.programs import BOTH, for_both, small, write_files

SCENARIO = b'[[scenario]]\nname = "marks"\nstep = [{ expect = { Mark = 1 } }]\n'


def errors_of(source):
    with pytest.raises(CompileError) as refusal:
        load(source)
    return [str(found) for found in refusal.value.diagnostics]


def test_each_model_is_built_and_tested_and_conversion_keeps_the_list():
    source = for_both() | {"scenarios/a.toml": SCENARIO}
    loaded = load(source)

    assert [project.model for project in loaded.projects] == BOTH
    assert [one.title for one in run_for_each(loaded.projects, source)] == [f"marks [{m}]" for m in BOTH]
    assert list(load(write_text_project(loaded.project)).project.models) == BOTH


def test_an_address_that_one_model_lacks_is_an_error_that_names_it():
    (error,) = errors_of(for_both(tags='Level = { address = "I1:001", type = "WORD" }', logic="Sum = Level;"))

    assert error.startswith("Work.logic:2") and "XM-14-DT" in error and "XM-17" not in error


def test_a_mistake_in_all_models_is_told_once():
    assert len(errors_of(for_both(logic="Sum = Nothing;"))) == 1


def test_a_tag_may_not_be_another_terminal_on_another_model():
    source = for_both(
        tags='Flow = "I1:001"', logic="Sum = Flow;", more='[[expansion]]\nmodule = "XM-AI2-AO-2"'
    )

    assert any("models-differ" in error for error in errors_of(source))


@pytest.fixture
def repository(tmp_path):
    own = small()
    own["project.toml"] = own["project.toml"].replace(b"[tags]", b'include = ["../shared"]\n[tags]')
    own["main.logic"] = b"CALL Work; CALL Adding; # CALL Unused;"
    shared = {
        "Adding.logic": b"Twice(In := Mark, Out => Sum);",
        "more/Twice.logic": b"FUNCTION_BLOCK; INPUT In: WORD; OUTPUT Out: WORD; Out = In + In;",
        "Unused.logic": b"Other = Machine;",
    }
    (tmp_path / "repo" / ".git").mkdir(parents=True)
    write_files(tmp_path / "repo" / "lift", own)
    write_files(tmp_path / "repo" / "shared", shared)
    return tmp_path / "repo"


def test_a_source_holds_the_shared_blocks_that_it_calls_and_then_stands_alone(repository, tmp_path):
    source = read_source(repository / "lift")
    everything = {
        str(f.relative_to(repository)): f.read_bytes() for f in repository.rglob("*.*") if f.is_file()
    }

    copies = sorted(name for name in source if "/" in name)
    assert copies == ["included/shared/Adding.logic", "included/shared/more/Twice.logic"]
    assert [block.name for block in load(source).project.blocks] == ["Work", "Adding"]
    assert read_source(write_files(tmp_path / "pulled", source)) == source
    assert collect_upload("all.zip", pack_source(everything)) == collect_source(repository / "lift")


def test_an_include_that_is_missing_or_outside_the_repository_is_named(repository, tmp_path):
    (repository / "shared").rename(tmp_path / "away")
    assert any(
        e.startswith("project.toml:6: nothing was taken") for e in errors_of(read_source(repository / "lift"))
    )

    (repository / "shared").symlink_to(tmp_path / "away")
    with pytest.raises(CompileError, match=r"project\.toml:6: .*outside the repository"):
        read_source(repository / "lift")


def test_links_within_the_repository_are_followed_and_the_rest_is_named(repository, tmp_path):
    lift = write_files(repository / "lift", {"scenario/b.toml": b"", "Old.logic.txt": b"", "README.md": b""})
    (lift / "scenarios").symlink_to(write_files(repository / "tests", {"a.toml": SCENARIO}))
    (lift / "far").symlink_to(write_files(tmp_path / "far", {"Far.logic": b""}))
    (lift / "loop").symlink_to(repository)
    (lift / "Gone.logic").symlink_to("nowhere")
    collected = collect_source(lift)

    assert collected.source["scenarios/a.toml"] == SCENARIO
    named = {note.split()[0] for note in collected.left_out}
    assert named == {"far", "loop", "Gone.logic", "scenario/b.toml", "Old.logic.txt"}
