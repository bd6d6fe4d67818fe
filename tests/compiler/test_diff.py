import json
from dataclasses import replace

import pytest

from compiler.codes.image import build_image
from compiler.diff import diff_projects, render
from compiler.load import load
from compiler.model.addresses import Address, DataType
from compiler.model.parameters import with_parameters
from compiler.model.settings import ModbusRequest, Task
from compiler.readers.source import read_source
from tests.compiler.runtime.programs import TAGS, rows_only, tag, written
from tests.compiler.samples import decode_image, full_source, text_source
from tests.compiler.xmprj_builder import module_tags, small_xmprj
from tests.support import ROOT

SEAL = "Motor = (Start OR Motor) AND NOT Stop;"
DELAY = "Lamp = TON1S(Motor AND Auto, 5) AND NOT Stop;"
COUNT = "IF RISING(Motor) THEN Hours = Hours + 1;"
NEW = "Auto = (Stop OR Lamp) AND TON1S(Start, 9);"


def rungs(old, new):
    found = diff_projects(old, new).blocks
    return [(r.change, r.old_number, r.new_number, r.old, r.new) for block in found for r in block.rungs]


def with_tag(name, /, **changes):
    return tuple(replace(each, **changes) if each.name == name else each for each in TAGS)


def nameless(project):
    """As compiled files hold it."""
    kept = (replace(t, name=str(t.address)) for t in project.tags if t.retentive or t.initial is not None)
    blocks = tuple(replace(b, name=f"B{n:02}") for n, b in enumerate(rows_only(project).blocks, start=1))
    return replace(project, tags=tuple(kept), blocks=blocks, function_blocks=())


@pytest.mark.parametrize("form", [lambda project: project, rows_only], ids=["rungs", "rows"])
def test_inserted_rung_is_the_only_change_although_all_numbers_shift(form):
    old, new = written(SEAL + DELAY + COUNT), written(NEW + SEAL + DELAY + COUNT)
    assert rungs(form(old), form(new)) == [("added", None, 1, None, NEW)]


def test_temporaries_that_cannot_be_folded_may_be_renumbered_too():
    logic = "D10:{0} = Start AND Auto; Auto = Stop; Motor = D10:{0};"
    assert diff_projects(rows_only(written(logic.format(1))), rows_only(written(logic.format(7)))).empty


@pytest.mark.parametrize(
    "logic", ["D10:1 = Start; D10:2 = Auto; Motor = D10:{};", "D10:1 = Start OR D10:{}; Motor = Auto;"]
)
def test_reading_another_temporary_is_a_change(logic):
    assert not diff_projects(written(logic.format(1)), written(logic.format(2))).empty


def test_changed_rung_stands_beside_its_old_self():
    longer = DELAY.replace("5", "8")
    assert rungs(written(SEAL + DELAY + COUNT), written(SEAL + NEW + longer)) == [
        ("added", None, 2, None, NEW),
        ("changed", 2, 3, DELAY, longer),
        ("removed", 3, None, COUNT, None),
    ]


def test_moved_rung_is_reported_as_moved():
    assert rungs(written(SEAL + DELAY + COUNT), written(DELAY + COUNT + SEAL)) == [
        ("moved", 1, 3, SEAL, SEAL)
    ]


def test_comments_make_no_difference():
    diff = diff_projects(written(SEAL), written(f"# Seal-in\n{SEAL}"))
    assert (diff.empty, render(diff.as_dict())) == (True, "no changes")


def test_compiled_files_equal_their_source_and_borrow_its_names():
    source = written(main="CALL A; IF Auto THEN CALL B;", A=SEAL + DELAY, B=COUNT)
    assert diff_projects(nameless(source), source).empty
    assert diff_projects(source, nameless(source)).empty
    assert rungs(nameless(written(SEAL)), written("Motor = Start;")) == [
        ("changed", 1, 1, SEAL, "Motor = Start;")
    ]


@pytest.mark.parametrize("example", ["pump-station", "conveyor", "air-handler"])
def test_example_equals_its_own_image(example):
    project = with_parameters(load(read_source(ROOT / "config" / "examples" / example)).project, {})
    decoded = decode_image(build_image(project))
    for sides in ((project, decoded), (decoded, project)):
        assert render(diff_projects(*sides).as_dict()) == "no changes"


def test_same_text_that_behaves_otherwise_is_a_change():
    logic = "Motor, Lamp = Start AND NOT Motor;"
    old, new = (written(main=f"STYLE {style}; CALL A;", A=logic) for style in ("EQUATION", "LADDER"))
    assert not diff_projects(old, new).empty


def test_calls_their_order_and_names_are_compared():
    old = written(main="CALL A; CALL B; CALL C; CALL D;", A=SEAL, B=DELAY, C=COUNT, D="Level = 1;")
    new = written(main="IF NOT Auto THEN CALL B; CALL A; CALL Wear;", A=SEAL, B=DELAY, Wear=COUNT)
    text = render(diff_projects(old, new).as_dict())
    assert "Block B\n  - runs in every scan\n  + runs while NOT Auto" in text
    assert "Block Wear (was C)" in text
    assert "Block D: removed" in text
    assert "~ order of blocks: A, B, C, D -> B, A, Wear" in text


def test_change_in_a_function_block_is_shown_once():
    def project(body):
        function = f"FUNCTION_BLOCK; INPUT A: BOOL; OUTPUT B: BOOL; B = {body};"
        return written(main="CALL L;", L="Motor = Pass(Start); Lamp = Pass(Stop);", Pass=function)

    (block,) = diff_projects(project("A"), project("NOT A")).blocks
    assert (block.kind, block.name, [rung.new for rung in block.rungs]) == (
        "function block",
        "Pass",
        ["B = NOT A;"],
    )


def test_renamed_tag_changes_no_rung_and_keeps_its_slot():
    diff = diff_projects(
        written(COUNT), written(COUNT.replace("Hours", "Starts"), with_tag("Hours", name="Starts"))
    )
    assert diff.summary() == "1 tag renamed"


def test_rewired_tag_is_a_change_of_the_tag():
    diff = diff_projects(written(SEAL), written(SEAL, with_tag("Stop", address=Address("I1", 0, 5))))
    assert render(diff.as_dict()) == "Tags\n  ~ Stop: BOOL at I1:000.01 -> BOOL at I1:000.05\n\n1 tag changed"


@pytest.mark.parametrize("form", [lambda project: project, nameless], ids=["named", "compiled"])
def test_slot_that_passes_to_another_tag_is_a_warning(form):
    tags = (*TAGS, tag("Litres", "W4:020", retentive=True))
    old, new = written("", tags), written("", [replace(t, retentive=t.name == "Litres") for t in tags])
    diff = diff_projects(form(old), new)
    (move,) = diff.retentive_moves
    assert move.startswith("Y9:000 passes from Hours to Litres")
    assert diff.warnings == ("Hours is no longer retentive",)
    assert f"warning: {move}" in render(json.loads(json.dumps(diff.as_dict())))


def test_new_tag_in_a_deleted_tags_place_is_no_mere_rename():
    new = written("IF Auto THEN Recipe = 4;", with_tag("Hours", name="Recipe"))
    assert len(diff_projects(written(COUNT), new).retentive_moves) == 1


def test_retained_value_read_as_another_type_is_a_warning():
    (move,) = diff_projects(written(), written("", with_tag("Hours", type=DataType.INT))).retentive_moves
    assert "WORD" in move
    assert "INT" in move


def test_retentive_tag_may_move_in_memory_and_others_may_follow_it():
    tags = (*with_tag("Hours", address=Address("W4", 40)), tag("Litres", "W4:001", retentive=True))
    assert diff_projects(written(COUNT), written(COUNT, tags)).retentive_moves == ()


def test_settings_are_compared_and_mqtt_secrets_are_not_shown():
    old = replace(written(), mqtt=b"password=old-secret", mqtt_configured=True)
    request = ModbusRequest(7, 3, 100, 1, Address("W4", 0), disabled_by=Address("F2", 0))
    settings = replace(old.settings, task=Task(cycle_ms=50), modbus_rtu=(request,))
    diff = diff_projects(old, replace(old, settings=settings, mqtt=b"password=new-secret"))
    assert render(diff.as_dict()).splitlines()[1:4] == [
        "  ~ task cycle: 20 ms -> 50 ms",
        "  + Modbus RTU slave 7, read holding registers 100: "
        "Count, length 1, every 1000 ms, disabled by Auto",
        "  ~ MQTT settings: not shown -> different, not shown",
    ]
    assert "secret" not in json.dumps(diff.as_dict())


def changes(old, new):
    lines = render(diff_projects(old, new).as_dict()).splitlines()
    return [line.strip() for line in lines if line.startswith("  ")]


def settled(toml):
    return load(text_source(toml)).project


def test_reading_another_temporary_of_an_earlier_block_is_a_change():
    old, new = (
        written(main="CALL A; CALL B;", A="D10:1 = Start; D10:2 = Auto;", B=f"Motor = D10:{n};")
        for n in (1, 2)
    )
    assert rungs(old, new) == [("changed", 1, 1, "Motor = D10:0001;", "Motor = D10:0002;")]


def test_value_that_each_unit_supplies_is_shown_by_its_parameter():
    toml = '[serial]\nslave_id = {0}\n[tags]\nDelay = {{ address = "W4:000", initial = {0} }}\n'
    assert changes(settled(toml.format(5)), settled(toml.format('"$n"') + "[parameters.n]"))[:2] == [
        "~ Delay: WORD at W4:000, initially 5 -> WORD at W4:000, initially $n",
        "~ RS-485 role: slave 5 -> slave $n",
    ]
    assert "+ Modbus TCP $peer:502 slave 1, write register 4" in "".join(
        changes(settled(""), load(full_source()).project)
    )


def test_remote_channels_of_compiled_files_are_compared_by_their_counts():
    one, two = (settled('[[remote]]\nmodule = "MOD-DI-8"\n' * count) for count in (1, 2))
    compiled = decode_image(build_image(one))
    assert changes(compiled, one) == []
    assert changes(compiled, decode_image(build_image(two))) == ["~ remote channels: 8 DI -> 16 DI"]


def test_channels_that_change_places_within_a_module_are_a_change():
    toml = '[[remote]]\nmodule = "MOD-DIM-2-P"\naddresses = {{ AO0 = "Q0:{}", AO1 = "Q0:{}" }}'
    assert changes(settled(toml.format(4, 5)), settled(toml.format(5, 4))) == [
        "~ remote module 1: MOD-DIM-2-P at Q0:004, Q0:005 -> MOD-DIM-2-P with AO0 at Q0:005, AO1 at Q0:004"
    ]


def test_expansion_has_one_filter_whichever_inputs_carry_it():
    modes = {"UI0": "Digital"}
    module = module_tags("XM-UI4-UO2", "ExpansionIO", (1, 1), key=20, modes=modes)
    project = load({"a.xmprj": small_xmprj(tags=module, IsDigitalFilterApply=False)}).project
    assert changes(project, decode_image(build_image(project))) == []
