import pytest

from compiler.codes.image import build_image
from compiler.load import load
from gateway.api.ladder import ladder_document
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
