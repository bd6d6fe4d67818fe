import copy
import difflib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compiler.codes.image import build_image
from compiler.ladder.editing.catalog import catalog
from compiler.ladder.editing.document import read_files, write_files
from compiler.ladder.editing.problems import examine
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.instructions import BY_NAME
from tests.compiler.writers.test_conversion import every_instruction, text_source
from tests.programs import example, small

ODD = """\
# A heading.

// Commented out: A = B;

  # Seal-in.
  F2:000 = (Idle   # the button
     or f2:000);  # kept
F2:001 = Idle; F2:002 = Idle;;

this is no rung;
F2:003 = Idle"""


def opened(source):
    return json.loads(json.dumps(read_files(source)))


def as_sent(files):
    """As the browser sends what nobody has edited."""
    return {
        path: {**file, "items": [{"written": item["written"]} for item in file["items"]]}
        if "items" in file
        else file
        for path, file in files.items()
    }


def changed_lines(old, new):
    lines = difflib.ndiff(old.decode().splitlines(), new.decode().splitlines())
    return [line for line in lines if line[0] in "+-"]


def redrawn(source):
    """Every statement is written anew, from its drawing alone."""
    files = opened(source)
    for item in (item for file in files.values() for item in file.get("items", ())):
        assert "text" not in item or item["text"].upper().startswith(("FUNCTION_BLOCK", "STYLE")), item
        del item["written"]
    return write_files(source, files)


def image(source):
    return build_image(load(source).project).content_digest


def contact(name, **more):
    return {"kind": "contact", "name": name, "negated": False, "edge": None, **more}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_what_is_not_edited_comes_back_byte_for_byte(encoding, newline):
    texts = {path: data.decode() for path, data in example("conveyor").items()} | {
        "Odd.logic": ODD + " # größer\n\n"
    }
    source = {path: text.replace("\n", newline).encode(encoding) for path, text in texts.items()}
    assert write_files(source, as_sent(opened(source))) == source

    files = opened(source)
    sent = as_sent(files)
    sent["Odd.logic"]["items"][-1]["rung"] = {
        **files["Odd.logic"]["items"][-1]["rung"],
        "condition": contact("B"),
    }
    sent["project.toml"]["data"]["project"]["name"] = "other"
    texts["Odd.logic"] = texts["Odd.logic"].replace("F2:003 = Idle", "F2:003 = B;")
    texts["project.toml"] = texts["project.toml"].replace('name = "conveyor"', 'name = "other"')
    assert write_files(source, sent) == {
        p: t.replace("\n", newline).encode(encoding) for p, t in texts.items()
    }


@given(
    st.lists(st.sampled_from(["A = B", ";", "\n", "\r\n", " ", "# c;", "// d", '"q;"', "\t", "(", "\n\n"]))
)
def test_any_text_is_cut_and_joined_without_loss(parts):
    source = small() | {"Work.logic": "".join(parts).encode()}
    assert write_files(source, as_sent(opened(source))) == source


def test_comments_outlive_the_edits_around_them():
    source = small() | {"Work.logic": ODD.encode()}
    items = opened(source)["Work.logic"]["items"]
    comments = [item["comment"] for item in items[:3]]
    assert comments == ["A heading.", "Commented out: A = B;", "Seal-in.\nthe button\nkept"]
    heading, note, seal, first, _, text, last = ({"written": item["written"]} for item in items)
    new = {
        "rung": {"condition": None, "coils": [{"name": "?", "action": "SET"}], "block": None},
        "comment": "New",
    }
    seal["rung"] = {**items[2]["rung"], "condition": contact("Idle", negated=True)}
    written = write_files(source, {"Work.logic": {"items": [heading, note, seal, first, text, last, new]}})
    assert written["Work.logic"].decode() == (
        "# A heading.\n\n// Commented out: A = B;\n\n"
        "  # Seal-in.\n# the button\n  F2:000 = NOT Idle;  # kept\n"
        'F2:001 = Idle;\n\nthis is no rung;\nF2:003 = Idle;\n\n# New\nSET "?" = TRUE;\n'
    )


@pytest.mark.parametrize("name", ["pump-station", "conveyor", "air-handler", "every instruction"])
def test_drawing_and_writing_back_give_the_same_image(name):
    source = text_source("\n".join(every_instruction())) if name == "every instruction" else example(name)
    assert image(redrawn(source)) == image(source)


bits = st.sampled_from(
    ["Idle", "F2:001", "I1:000.03", "TRUE", "RISING(F2:004)", "Sum > 5", "Pressure <= 1.5"]
)
conditions = st.recursive(
    bits,
    lambda inner: st.one_of(
        st.builds(
            "({})".format,
            st.builds(str.join, st.sampled_from([" AND ", " or "]), st.lists(inner, min_size=2, max_size=5)),
        ),
        st.builds(
            str.format,
            st.sampled_from(["NOT ({})", "TON1S({}, 5)", "FALLING({})", "CTU({}, Idle, 3, CV => Sum)"]),
            inner,
        ),
    ),
    max_leaves=8,
)
forms = [
    *(
        "F2:010 = {};",
        "F2:010, F2:011 = {} AND TRUE;",
        "SET F2:010, RESET F2:011 = {};",
        "IF {} THEN SET F2:010;",
    ),
    *("IF {} THEN Sum = Sum + 1;", "IF {} THEN F2:010 = NOT Idle;", "F2:010, Sum = TOF0.1S_T60({}, 5);"),
    *("IF {} THEN W4:020 = ADD.DINT(W4:020, -7);", "TP1S({}, 2, F2:010, Sum);", "F2:010 = MOV({});"),
]


@settings(max_examples=60)
@given(
    st.lists(st.builds(str.format, st.sampled_from(forms), conditions), min_size=1, max_size=3), st.booleans()
)
def test_any_rung_is_drawn_and_written_back_to_the_same_image(rungs, as_the_tool):
    source = small(logic="\n".join(rungs).replace("_T60", "_T60" * (len(rungs) == 1)))
    source["main.logic"] = b"STYLE XMPS2000;" * as_the_tool + b"CALL Work;"
    assert image(redrawn(source)) == image(source)


def test_rungs_that_only_a_drawing_can_have_are_kept_as_drawn():
    source = small(logic='F2:000 = TON1S(Idle, 5);\nMOV("?", OUT => "?");')
    _, timer, move = (item["rung"] for item in opened(source)["Work.logic"]["items"])
    timer["coils"].append({"name": "F2:001", "action": ""})
    written = write_files(source, {"Work.logic": {"items": [{"rung": timer}, {"rung": move}]}})
    assert written["Work.logic"] == b'F2:000, F2:001 = TON1S(Idle, 5) AND TRUE;\nMOV("?", OUT => "?");\n'
    assert [item["rung"] for item in opened(written)["Work.logic"]["items"]] == [timer, move]


SETTINGS = b"""\
[Project]
model = ["XM-14-DT", "XM-17-ADT"]  # both
include = ["../shared"]
checksum_mqtt = 18446744073709551615

[parameters.gain]
default = 2.0
online = true

[[modbus.server]]
table = "coils"
start = 0
address = "A"

[tags]
A    = "F2:000"  # first
B = { address = "W4:000", retentive = true }
# About C.
C = { Address = "P5:000", initial = "$gain" }

[[modbus.rtu]]
slave_id = 1
function = 3
start = 0
address = "B"

[[modbus.server]]
table = "holding_registers"
start = 5  # agreed with SCADA
address = "B"
"""


def renamed(table, old, new):
    return {new if key == old else key: value for key, value in table.items()}


@pytest.mark.parametrize(
    ("edit", "lines"),
    [
        (lambda d: d["tags"].update(D="F2:001"), ['+ D = "F2:001"']),
        (lambda d: d["tags"].pop("B"), ['- B = { address = "W4:000", retentive = true }']),
        (
            lambda d: d.update(tags=renamed(d["tags"], "A", "Z")),
            ['- A    = "F2:000"  # first', '+ Z    = "F2:000"  # first'],
        ),
        (
            lambda d: d["tags"].update(A={"address": "F2:000", "initial": True}),
            ['- A    = "F2:000"  # first', '+ A    = { address = "F2:000", initial = true }  # first'],
        ),
        (
            lambda d: d.update(parameters=renamed(d["parameters"], "gain", "k")),
            ["- [parameters.gain]", "+ [parameters.k]"],
        ),
        (
            lambda d: d["modbus"]["server"][1].update(start=6),
            ["- start = 5  # agreed with SCADA", "+ start = 6  # agreed with SCADA"],
        ),
        (lambda d: d["modbus"]["rtu"][0].update(disabled_by="A"), ['+ disabled_by = "A"']),
        (lambda d: d.update(serial={"baud": 9600}), ["+ [serial]", "+ baud = 9600"]),
        (
            lambda d: d.update(expansion=[{"module": "XM-AI2-AO-2", "modes": {"AI0": "0-10V"}}]),
            ["+ [[expansion]]", '+ module = "XM-AI2-AO-2"', '+ modes = { AI0 = "0-10V" }'],
        ),
        (lambda d: d["modbus"]["server"].append({"start": 9}), ["+ [[modbus.server]]", "+ start = 9"]),
        (
            lambda d: d["modbus"]["server"].pop(0),
            ["- [[modbus.server]]", '- table = "coils"', "- start = 0", '- address = "A"'],
        ),
    ],
)
def test_a_changed_setting_changes_only_its_own_lines(edit, lines):
    source = {"project.toml": SETTINGS}
    file = copy.deepcopy(opened(source)["project.toml"])
    edit(file["data"])
    written = write_files(source, {"project.toml": file})
    assert [line for line in changed_lines(SETTINGS, written["project.toml"]) if line[1:].strip()] == lines
    assert list(opened(written)["project.toml"]["data"]["tags"]) == list(file["data"]["tags"])


@pytest.mark.parametrize(
    "path", ["../Up.logic", "/Root.logic", ".git/A.logic", "MQTT_CNF.txt", "included/A.logic", "a\\b.logic"]
)
def test_only_a_projects_own_files_can_be_written(path):
    with pytest.raises(CompileError, match="cannot write a file of this name"):
        write_files(small(), {path: {"items": []}})


def test_problems_are_placed_on_their_elements():
    source = small(logic='# Note.\n\nF2:000 = Idle AND (Nope OR "?");\nSum = Pressure + Mark;\nF2:000 = ;')
    source |= {"main.logic": b"CALL Work;", "Spare.logic": b'"?" = Idle;'}
    verdict = examine(source)
    found = {
        (p["file"], p["statement"], *p["path"]): p["code"]
        for p in verdict["problems"]
        if p["severity"] == "error"
    }
    assert found == {
        ("Work.logic", 1, "condition", "terms", 1, "terms", 0): "unknown-tag",
        ("Work.logic", 1, "condition", "terms", 1, "terms", 1): "unknown-tag",
        ("Work.logic", 2, "block"): "wrong-type",
        ("Work.logic", 3): "syntax",
        ("Spare.logic", 0): "unknown-tag",
    }
    assert verdict["memory"] is None

    twice = examine(small(logic="F2:000 = Idle;\nF2:000 = Idle;"))
    assert any("at Work, rung 2" in problem["message"] for problem in twice["problems"])
    assert twice["memory"]["rows"]["used"] == 3


def test_palette_has_every_instruction_with_its_help():
    assert {one["name"] for one in catalog()["instructions"] if one["help"]} == set(BY_NAME)
