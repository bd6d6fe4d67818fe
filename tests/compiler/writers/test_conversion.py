import itertools
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compiler.codes.image import build_image
from compiler.load import load
from compiler.model.addresses import parse_address
from compiler.model.diagnostics import CompileError
from compiler.model.instructions import BY_NAME, XMPS1000_ONLY
from compiler.model.rows import operations
from compiler.readers.source import read_source
from compiler.runtime import Machine
from compiler.writers.proof import loss
from compiler.writers.text import write_text_project
from compiler.writers.vendor_csv import write_vendor_csv
from tests.compiler.xmprj_builder import call, device, modbus, module_tags, small_xmprj, tag
from tests.support import ROOT, vectors

SETTINGS = b"""[project]
name = "All"
model = "XM-14-DT"
[tags]
A = "F2:000"
B = "F2:001"
Flags = "F2:016"
Kept = { address = "W4:000", retentive = true }
BOOL_ = "F2:002"
BYTE_ = { address = "W4:001", type = "BYTE" }
WORD_ = "W4:002"
INT_ = { address = "W4:003", type = "INT", initial = -5 }
DWORD_ = { address = "W4:004", type = "DWORD" }
DINT_ = { address = "W4:006", type = "DINT" }
REAL_ = { address = "P5:000", initial = 1e-7 }
Pulse = "Q0:000.00"
"""
CONSTANTS = {"BOOL": "NOT A", "INT": "-7", "DINT": "-16777217", "REAL": "-0.1"}


def text_source(logic):
    return {"project.toml": SETTINGS, "main.logic": logic.encode()}


def every_instruction():
    """Each in each of its types, with a constant at every other input."""
    special = {"FIRST": "Flags", "ET": "Kept", "PULSE": "Pulse", "DIRECTION": "B"}
    for instruction in BY_NAME.values():
        if instruction.opcode & XMPS1000_ONLY or instruction.family == "MQTT":
            continue
        for kind in instruction.types:
            inputs = [
                special.get(pin.name)
                or (f"{pin.type or kind}_" if n % 2 else CONSTANTS.get(pin.type or kind, "3"))
                for n, pin in enumerate(instruction.inputs)
            ]
            outputs = [special.get(pin.name, f"{pin.type or kind}_") for pin in instruction.outputs]
            yield f"IF B THEN {', '.join(outputs)} = {instruction.name}.{kind}({', '.join(inputs)});"


def assert_every_form_gives_one_image(project):
    """Through text and CSV, then from rows back to text."""
    image = build_image(project)
    as_csv = load(write_vendor_csv(project)).project
    compiled = load(image.files).project
    for form in (as_csv, *(load(write_text_project(start)).project for start in (project, as_csv, compiled))):
        converted = build_image(form)
        assert (converted.mcode, converted.checksum, converted.mqtt) == (
            image.mcode,
            image.checksum,
            image.mqtt,
        )
        assert sorted(converted.ccode.split()) == sorted(image.ccode.split())


@pytest.mark.parametrize("name", ["pump-station", "conveyor", "air-handler", "vendor-csv"])
def test_example_survives_every_form(name):
    assert_every_form_gives_one_image(load(read_source(ROOT / "config" / "examples" / name)).project)


def test_every_instruction_survives_every_form():
    project = load(text_source("\n".join(every_instruction()))).project
    assert len({operation.instruction for operation in operations(project.rows)}) == len(BY_NAME) - 4
    assert_every_form_gives_one_image(project)


def vendor_project():
    request = {"Name": "1", "Polling": 100, "DeviceId": 7, "Length": 1, "Variable": "W4:000", "Port": 502}
    request["FunctionCode"] = "Read Holding Registers (03)"
    pins = [("Input", "Run", "Bool"), ("Output", "Late", "Bool")]
    return small_xmprj(
        model="XM-17-ADT",
        tags=[
            tag("Set", "F2:000"),
            tag("Seen", "F2:001", group="Slow Start Tags"),
            tag("Late", "F2:002"),
            tag("Level", "W4:000", "Int", initial="-5", slot="Y9:003"),
            *module_tags(
                "XM-UI4-UO2", "ExpansionIO", (4, 2), key=20, modes={"UI0": "PT100", "UO1": "Digital"}
            ),
            *module_tags("MOD-DI-8", "RemoteIO", (9, 0), key=30, input_filter=0),
        ],
        blocks={
            "Main": [(" ( DigitalOutput_DO0 ) = ((Set OR Late ) );", "Either, or both\nof them")],
            "../Fill, tank": [call("Slow@Start", "9999", "~F2:000", "F2:002", enable="DigitalInput_DI0")],
        },
        functions={
            "Slow Start": (pins, [" ( Seen ) = (Run);", call("1s@TON", "01D6", "Run 5", "Late A5:999")])
        },
        main=["Main", "", "(Set) AND (~Late) AND [../Fill, tank]", "Main"],
        devices=[
            modbus("MODBUSRTUMaster", request | {"DisablingVariables": "F2:000"}),
            modbus("MODBUSTCPClient", request | {"ServerIPAddress": "192.168.15.9"}),
        ],
        ScanTime=50,
        MCodeChangeCRC=1,
    )


def test_vendor_project_survives_every_form():
    assert_every_form_gives_one_image(load({"Line3.xmprj": vendor_project()}).project)


def test_vendor_project_keeps_its_rungs_comments_and_function_blocks():
    files = write_text_project(load({"Line3.xmprj": vendor_project()}).project)
    assert files["Main_2.logic"] == b'# Either, or both\n# of them\nDigitalOutput_DO0 = "Set" OR Late;\n'
    assert files["Fill_tank.logic"] == b'IF DigitalInput_DI0 THEN Late = Slow_Start(NOT "Set");\n'
    assert files["Slow_Start.logic"].endswith(b"Seen = Run;\nLate = TON1S(Run, 5);\n")
    assert b'IF "Set" AND NOT Late THEN CALL Fill_tank;' in files["main.logic"]


def test_mqtt_settings_and_rows_go_along():
    rung = call("MQTT@Publish", "03B2", "PUB.Topic", "F2:000 4")
    xmprj = small_xmprj(
        [rung], tags=[tag("Sent", "F2:000")], devices=[device("Publish", keyvalue=4)], MQTTCRC=2**40
    )
    project = load({"Line3.xmprj": xmprj, "MQTT_CNF.txt": b"broker.example\r\nline/3\r\n"}).project
    assert_every_form_gives_one_image(project)
    row = b"1,PUB1,02,0002,-,F2:000,4,03B2,PUB.Topic,PUB.Payload,PUB.Qos,PUB.RetainFlag,,B01,LogicBlock01"
    assert write_vendor_csv(project)["Line3App.csv"].splitlines()[1] == row


def test_special_rows_are_written_as_the_vendors_tool_writes_them():
    logic = """IF A THEN REAL_, B, BOOL_ = SCALE(REAL_, 0, 10, 4, 20.5);
               REAL_ = PID(REAL_, 50, KP := 2.5, REVERSE := A);
               REAL_ = FROM_INT(-7);"""
    assert write_vendor_csv(load(text_source(logic)).project)["AllApp.csv"].decode().split("\r\n")[1:] == [
        "1,-,02,0005,F2:000,-,F2:001,0295,P5:000,0.0,10.0,,,B01,main",
        "2,-,02,0005,-,P5:000,F2:002,0295,4.0,20.5,,,,,main",
        "3,PID1,02,000E,-,P5:000,,040E,P5:000,1112014848,0,0,,,main",
        "4,-,0,0,-,,,0000,1075838976,0,0,0,,,main",
        "5,-,0,0,-,,,0000,0,0,0,0,,,main",
        "6,-,0,0,-,,,0000,0,F2:000,,,,,main",
        "7,-,02,5,-,P5:000,,02E5,4294967289,,,,,,main",
        "",
    ]


@pytest.mark.parametrize(
    "case", ["may2023_rton", "may2023_seven_rungs", "workbook_seven_rungs", "sep2023_mqtt"]
)
def test_vendors_printed_rows_survive_rewriting(case):
    project = load({"App.csv": (vectors() / "mcode" / case / "App.csv").read_bytes()}).project
    assert load(write_vendor_csv(project)).project.rows == project.rows


def test_odd_numbering_of_temporaries_and_timers_is_kept():
    logic = "D10:9 = A OR B; BOOL_ = TON1S_T230(D10:9, 4); D10:3 = A AND B; Pulse = D10:3 OR D10:9;"
    assert_every_form_gives_one_image(load(text_source(logic)).project)


def test_what_csv_cannot_hold_is_refused():
    with pytest.raises(CompileError, match="xmps1000"):
        write_vendor_csv(load(text_source("WORD_ = MAX(WORD_, 3);")).project)


def test_proof_notices_what_a_writer_lost():
    project = load(text_source("A = B;")).project
    assert loss(project, text_source("A = NOT B;")) == "its logic would change"
    slower = replace(project, settings=replace(project.settings, task=replace(project.task, cycle_ms=30)))
    assert loss(slower, text_source("A = B;")) == "its task timing would change"


INPUTS = [f"DigitalInput_DI{n}" for n in range(4)]
conditions = st.recursive(
    st.builds(str.__add__, st.sampled_from(["", "~"]), st.sampled_from(INPUTS)),
    lambda inner: st.builds(
        lambda word, terms: f"({word.join(terms)})",
        st.sampled_from([" AND ", " OR "]),
        st.lists(inner, min_size=2, max_size=9),
    ),
    max_leaves=20,
)


@given(conditions)
@settings(max_examples=30)
def test_any_condition_means_the_same_in_both_styles_and_converts_exactly(condition):
    ladder = load({"Line3.xmprj": small_xmprj([f" ( DigitalOutput_DO0 ) = ({condition});"])}).project
    files = write_text_project(load(write_vendor_csv(ladder)).project)
    assert load(files).project.rows == ladder.rows
    logic = f"DigitalOutput_DO0 = {condition.replace('~', 'NOT ')};".encode()
    equation = load({"project.toml": files["project.toml"], "main.logic": logic}).project
    python = condition.replace("~", "not ").replace("AND", "and").replace("OR", "or")
    for machine in (Machine(ladder), Machine(equation)):
        for values in itertools.product((False, True), repeat=len(INPUTS)):
            for bit, value in enumerate(values):
                machine.write(parse_address(f"I1:000.{bit:02}"), value)
            machine.scan()
            assert machine.read(parse_address("Q0:000.00")) == eval(
                python, dict(zip(INPUTS, values, strict=True))
            )


def test_local_and_global_tag_of_one_name_stay_apart():
    xmprj = small_xmprj(
        [" ( DigitalOutput_DO0 ) = (Seen);", call("Echo", "9999", "I1:000.00", "", enable="Seen")],
        tags=[tag("Seen", "F2:001", group="Echo Tags", key=50), tag("Seen", "F2:002")],
        functions={"Echo": ([("Input", "Run", "Bool")], [" ( Seen ) = (Run);"])},
    )
    project = load({"Line3.xmprj": xmprj}).project
    assert write_text_project(project)["LogicBlock01.logic"].startswith(b"DigitalOutput_DO0 = Seen;")
    assert_every_form_gives_one_image(project)


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("INT", "initial = 5"),
        ("BYTE", "retentive = true"),
        ("DINT", "initial = -5"),
        ("DINT", "slot = 'Z10:000'"),
    ],
)
def test_tag_of_compiled_files_has_the_type_that_the_logic_gives_it(kind, more):
    source = text_source("N = N + 1;")
    source["project.toml"] = SETTINGS + f'N = {{ address = "W4:020", type = "{kind}", {more} }}'.encode()
    project = load(source).project
    assert load(build_image(project).files).project.tag_at(parse_address("W4:020")).type == kind
    assert_every_form_gives_one_image(project)
