import pytest

from compiler.codes.image import build_image
from compiler.ladder.describing import ladder_document
from compiler.ladder.difference import drawn_difference
from compiler.load import load
from tests.programs import example, small


def rungs(source, parameters=None, expanded=False):
    document = ladder_document(load(source).project, parameters or {}, expanded=expanded)
    return [rung for block in document["blocks"] for rung in block["rungs"]]


def nodes(node):
    if isinstance(node, dict):
        yield node
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from nodes(child)


def test_tool_tips_are_spelled_as_in_the_specification():
    tags = """
    Flag = { address = "F2:000", initial = true, retentive = true }
    Level = { address = "P5:001", initial = 100.55, retentive = true }
    Result = "P5:099"
    """
    logic = "Flag = Idle; Result = Level + 2.5; Flag, Total = RTON1S(Idle AND Flag, _, 10);"
    _, coil, addition, timer = rungs(small(tags=tags, logic=logic))
    assert coil["coils"][0]["tip"] == "F2:000 : BOOL : 1 : RET;"
    assert coil["condition"]["tip"] == "I1:000.00 : BOOL : : ;"
    assert addition["block"]["tip"].splitlines() == [
        "(IN1 : P5:001 : REAL : 100.55 : RET;",
        "IN2 : : REAL : 2.5 : ;",
        "OP1 : P5:099 : REAL : : ;)",
    ]
    assert [line.split()[0] for line in timer["block"]["tip"].splitlines()] == ["(IN1", "IN3", "OP1", "OP2"]


def test_initial_value_of_a_parameter_is_the_units_own_or_else_the_default():
    def tip(parameters):
        return next(n["tip"] for n in nodes(rungs(example(), parameters)) if n.get("name") == "StartDelay")

    assert tip({}) == "W4:010 : WORD : 20 : ;"
    assert tip({"start_delay": "35"}) == "W4:010 : WORD : 35 : ;"


def test_user_function_blocks_are_called_or_expanded():
    def jams(expanded):
        coils = (coil for rung in rungs(example("conveyor"), expanded=expanded) for coil in rung["coils"])
        return [(coil["name"], coil["address"]) for coil in coils if "Jam" in coil["name"]]

    assert jams(False) == [("Jam", "")]
    assert jams(True) == [("OutfeedJam", "F2:006"), ("InfeedJam", "F2:005")]


@pytest.mark.parametrize("name", ["pump-station", "air-handler", "conveyor", "vendor-csv"])
def test_compiled_files_show_the_same_addresses_as_their_source(name):
    def addresses(source):
        found = {node.get("address") for node in nodes(rungs(source, expanded=True))}
        return {address for address in found if address and not address.startswith("D10")}

    project = load(example(name)).project
    image = build_image(project, project.network)
    assert len(addresses(example(name))) > 5
    assert addresses({"Mcode.bin": image.mcode, "Ccode.bin": image.ccode}) == addresses(example(name))


def test_operands_of_compiled_files_are_read_with_their_pins_types():
    tags = 'Temp = { address = "W4:010", type = "INT" }\nBig = { address = "W4:012", type = "DWORD" }'
    project = load(small(tags=tags, logic="F2:000 = Temp < 0 AND Big > 70000; Sum = Mark + 1;")).project
    image = build_image(project, project.network)
    found = nodes(rungs({"Mcode.bin": image.mcode, "Ccode.bin": image.ccode}))
    assert {node["read"] for node in found if "read" in node} == {
        *("W4:010/INT", "W4:012/DWORD", "F2:000", "W4:000", "W4:001")
    }


def test_changed_rungs_come_with_their_drawings():
    old = example("conveyor")
    new = old | {"Belt.logic": old["Belt.logic"].replace(b"AND NOT Jam;", b"AND NOT Eye;")}
    (block,) = drawn_difference(load(old).project, load(new).project)["blocks"]
    (change,) = block["rungs"]
    last = [change[side]["condition"]["terms"][-1] for side in ("old_rung", "new_rung")]
    assert [(one["name"], one["type"]) for one in last] == [("Jam", "BOOL"), ("Eye", "BOOL")]
