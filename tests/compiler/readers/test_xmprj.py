import pytest

from compiler.model.addresses import DataType, parse_address
from compiler.model.diagnostics import CompileError, Report
from compiler.model.rows import Ref
from compiler.model.settings import ModbusRequest, Network, ServerMapping, Task, default_settings, parse_model
from compiler.model.status import STATUS_WORDS
from compiler.readers.xmprj import read_xmprj
from tests.compiler.readers.row_text import row_texts
from tests.compiler.xmprj_builder import call, device, modbus, module_tags, small_xmprj, tag
from tests.support import vectors

BITS = [tag(name, f"F2:{n:03}") for n, name in enumerate("ABCDEFGHXY")]
A, B, C, D, E, F, G, H, X, Y = (f"F2:{n:03}" for n in range(10))
T0, T1, T2 = (f"D10:{n:04}" for n in range(3))


def read_bytes(data):
    report = Report()
    project = read_xmprj("Line3.xmprj", data, report)
    report.raise_errors()
    return project, [warning.code for warning in report.warnings]


def read(*rungs, tags=(), **options):
    return read_bytes(small_xmprj(rungs, tags=[*BITS, *tags], **options))


def refused(*rungs, **options):
    with pytest.raises(CompileError) as raised:
        read(*rungs, **options)
    (error,) = raised.value.diagnostics
    return error


@pytest.mark.parametrize(
    ("rung", "rows"),
    [
        (" ( X ) = (~A);", [f"{X} = MOV ~{A}"]),
        (" ( X ) = ();", [f"{X} = MOV True"]),
        (" ( X ) = (A AND  B AND  ~C AND  D);", [f"{X} = AND {A} {B} ~{C} {D}"]),
        (" ( X ) = ((A OR B ) );", [f"{T0} = OR {A} {B}", f"{X} = MOV {T0}"]),
        (" ( X ) = ( (A OR X ) AND  ~B);", [f"{T0} = OR {A} {X}", f"{X} = AND {T0} ~{B}"]),
        (
            " ( X ) = (((A AND B) OR C OR D) AND E AND (F OR G) AND H);",
            [
                f"{T0} = AND {A} {B}",
                f"{T1} = OR {T0} {C} {D}",
                f"{T2} = OR {F} {G}",
                f"{X} = AND {T1} {E} {T2} {H}",
            ],
        ),
        (" ( X ) = (A AND B AND C AND D AND E);", [f"{T0} = AND {A} {B} {C} {D}", f"{X} = AND {T0} {E}"]),
        (
            " ( X ) = (A AND B AND C AND D AND E AND F);",
            [f"{T0} = AND {A} {B} {C} {D}", f"{T1} = AND {T0} {E} {F}", f"{X} = MOV {T1}"],
        ),
        (
            " ( X ) = (A AND B AND C AND D AND E AND F AND G AND H);",
            [f"{T0} = AND {A} {B} {C} {D}", f"{T1} = AND {T0} {E} {F} {G}", f"{X} = AND {T1} {H}"],
        ),
        (" ( X, Y ) = (A AND B);", [f"{X} = AND {A} {B}", f"{Y} = AND {A} {B}"]),
        (
            " ( X{S}, Y{R} ) = (A AND B);",
            [f"{T0} = AND {A} {B}", f"{X} = SET {T0}", f"{T1} = AND {A} {B}", f"{Y} = RESET {T1}"],
        ),
        (" ( X ) = (A{P});", [f"{X} = RISING {A}"]),
        (" ( X{S} ) = (A{P});", [f"{T0} = RISING {A}", f"{X} = SET {T0}"]),
        (
            " ( X{R} ) = (A{N} AND  ~B);",
            [f"{T1} = FALLING {A}", f"{T0} = AND {T1} ~{B}", f"{X} = RESET {T0}"],
        ),
        (f" ( {X} ) = (STATUS_FIRST_SCAN_R);", [f"{X} = MOV S3:058"]),
        ("' ( X ) = (???);", []),
        (call("ADD", "0044", "W4:000 -5  ", "W4:001", enable="~A"), [f"~{A} ? W4:001 = ADD.INT W4:000 -5"]),
        (
            call("MOV", "0095", "10", "P5:000", enable="A AND B"),
            [f"{T0} = AND {A} {B}", f"{T0} ? P5:000 = MOV.REAL 10.0"],
        ),
        (call("1s@TON", "01D6", f"~{A} 20", f"{X} A5:999", instance="T233"), [f"{X} = TON1S#200 ~{A} 20"]),
        (call("RTON", "036B", f"{A} {B} 9", f"{X} W4:000"), [f"{X} W4:000 = RTON1S#286 {A} {B} 9"]),
        (call("RTON", "036B", f"{A} 9", f"{X} W4:000"), [f"{X} W4:000 = RTON1S#290 {A} _ 9"]),
        (call("RTON", "036B", f"{A} 9  ", f"{X} W4:000"), [f"{X} W4:000 = RTON1S#290 {A} _ 9"]),
        (call("REAL@to@INT", "02F4", "2.5", "W4:000", data_type="0015"), ["W4:000 = FROM_REAL.INT 2.5"]),
        (call("Pack", "0390", A, "W4:000", instance="PK3"), [f"W4:000 = PACK#3 {A}"]),
        (call("UnPack", "0402", "W4:000", A), [f"{A} = UNPACK#1 W4:000"]),
    ],
)
def test_rung_lowers_as_in_the_vendors_tool(rung, rows):
    assert row_texts(read(rung)[0].rows) == rows


def test_main_decides_order_conditions_and_numbers():
    timer = call("1s@TON", "01D6", f"{A} 1", X, enable="(A OR B)", instance="T200")
    project, warnings = read(
        blocks={"One": [timer], "Two": [(timer, "Second")], "Off": [" (  ) = ();"]},
        main=["(A) AND (~B) AND [Two]", "'Off", "", "One", "Interrupt_Logic_Block01"],
    )
    conditions = (Ref(parse_address(A)), Ref(parse_address(B), negated=True))
    assert [(block.conditions, len(block.rows)) for block in project.blocks] == [
        (conditions, 2),
        ((), 0),
        ((), 2),
    ]
    assert row_texts(project.blocks[2].rows) == [f"{T1} = OR {A} {B}", f"{T1} ? {X} = TON1S#201 {A} 1"]
    assert [rung.comment for block in project.blocks for rung in block.rungs] == ["Second", ""]
    assert warnings == ["uncalled-block"]


def test_block_called_twice_gets_rows_for_each_call_and_a_warning():
    project, warnings = read(" ( X ) = (A);", main=["LogicBlock01"] * 2)
    assert ([len(block.rows) for block in project.blocks], warnings) == ([1, 1], ["repeated-call"])


def test_user_function_block_is_inlined_in_series_with_its_callers_contacts():
    pins = [("Input", "Run", "Bool"), ("Output", "Late", "Bool"), ("Input", "Time", "Word")]
    body = [" ( Seen ) = (~Run);", call("1s@TON", "01D6", "Run Time", "Late A5:999", instance="T#")]
    project, _ = read(
        call("Delay", "9999", f"{A} 5", X, enable="G"),
        call("Delay", "9999", f"~{B} W4:000", Y, enable="H"),
        tags=[tag("Seen", "F2:020", group="Delay Tags")],
        functions={"Delay": (pins, body)},
    )
    assert row_texts(project.rows) == [
        f"{G} ? F2:020 = AND {G} ~{A}",
        f"{G} ? {X} = TON1S#200 {A} 5",
        f"{H} ? F2:020 = AND {H} {B}",
        f"{H} ? {Y} = TON1S#201 ~{B} W4:000",
    ]
    assert project.find_tag("Seen").owner == "Delay"


def test_tags_come_in_key_order_with_their_values_and_slots():
    project, _ = read(
        tags=[
            tag("Gain", "P5:000", "Real", key=202, initial="1,5", slot="Z10:004"),
            tag("Total", "W4:000", "Double Word", key=201, initial="0", group=""),
            tag("Old", "'W4:000", "Word"),
        ]
    )
    assert [(t.name, t.type, t.initial, str(t.slot)) for t in project.tags[-2:]] == [
        ("Total", DataType.DWORD, 0, "None"),
        ("Gain", DataType.REAL, 1.5, "Z10:004"),
    ]
    assert project.find_tag("Old") is None


def test_modules_come_in_key_order_with_modes_and_filters():
    project, _ = read(
        tags=[
            *module_tags("XM-DI-16", "ExpansionIO", (5, 0), key=30, input_filter=0, suffix="_1"),
            *module_tags("XM-DI-16", "ExpansionIO", (1, 0), key=10, input_filter=4),
            *module_tags("XM-AI2-AO-2", "ExpansionIO", (2, 1), key=20, modes={"AI1": "4 to 20mA"}),
            *module_tags("MOD-DI-8", "RemoteIO", (6, 0), key=40, input_filter=0),
        ]
    )
    assert [(module.name, module.filter) for module in project.expansions] == [
        ("XM-DI-16", 4),
        ("XM-AI2-AO-2", 0),
        ("XM-DI-16", 0),
    ]
    assert project.expansions[1].channel("AI1").mode == 3
    assert [module.name for module in project.settings.remotes] == ["MOD-DI-8"]


def test_devices_timing_and_checksum_terms_are_read():
    item = {"Polling": 100, "DeviceId": 7, "Address": 10, "Length": 1, "Variable": "W4:000", "Port": 503}
    request = item | {"FunctionCode": "Read Holding Registers (03)"}
    project, _ = read(
        devices=[
            modbus(
                "MODBUSRTUMaster",
                request | {"Name": "MODBUSRTUMasterSlave11", "DisablingVariables": "0"},
                request | {"Name": "MODBUSRTUMasterSlave100", "DisablingVariables": A},
            ),
            modbus("MODBUSTCPClient", request | {"ServerIPAddress": "192.168.015.009"}),
            modbus("MODBUSTCPServer", item | {"FunctionCode": "Input Registers "}),
            device("MQTTForm", Port=1883),
        ],
        address="10.1.2.3",
        dhcp=True,
        ScanTime=50,
        IsEnable=True,
        TimeRange=40,
        MCodeChangeCRC=1,
        MQTTCRC=77,
    )
    word = parse_address("W4:000")
    assert [request.disabled_by for request in project.modbus_rtu] == [parse_address(A), None]
    assert project.modbus_client == (ModbusRequest(7, 3, 10, 1, word, 100, "192.168.15.9", 503),)
    assert project.modbus_server == (ServerMapping(503, word, 4, 10, 1),)
    assert project.network == Network("10.1.2.3", "255.255.255.0", "0.0.0.0", dhcp=True)
    assert (project.task, project.toggle, project.mqtt_term) == (Task(50, True, 40), 1, 77)


def test_stale_mqtt_term_does_not_reach_the_checksum():
    assert read(MQTTCRC=77)[0].mqtt_term == 0


@pytest.mark.parametrize(("mode", "slave_id"), [("Slave", 9), ("Master", 0)])
def test_slave_id_counts_only_on_a_slave_port(mode, slave_id):
    assert read(RS485Mode=mode, SlaveID=9)[0].settings.serial.slave_id == slave_id


def test_mqtt_block_takes_its_topics_number():
    rung = call("MQTT@Publish", "03B2", "PUB.Topic PUB.Payload", f"{X} 4", data_type="0012")
    project, _ = read(rung, devices=[device("Publish", topic="line/3", keyvalue=4)])
    assert (row_texts(project.rows), project.mqtt_configured) == ([f"{X} = PUBLISH 4"], True)
    assert "topic does not exist" in refused(rung).message


@pytest.mark.parametrize(("broker", "configured"), [("broker.example", True), ("", False)])
def test_broker_form_counts_once_it_is_filled_in(broker, configured):
    assert read(devices=[device("MQTTForm", BrokerUrl=broker, Port=0)])[0].mqtt_configured is configured


@pytest.mark.parametrize("model", ["XM-14-DT", "XM-17-ADT"])
def test_vendors_template_reads_as_a_new_project(model):
    project, _ = read_bytes((vectors() / "project" / f"{model}.plc").read_bytes())
    assert set(project.settings.on_board.channels) == set(
        default_settings(parse_model(model)).on_board.channels
    )
    assert (project.network.address, project.settings.serial.baud, project.rows) == (
        "192.168.15.60",
        9600,
        (),
    )


def test_older_project_gains_filters_and_diagnostic_bits_unless_addresses_would_move():
    old = {"model": "XM-17-ADT", "IsDigitalFilterApply": False}
    old["on_board"] = module_tags("XM-17-ADT", "OnBoardIO", input_filter=0, diagnostics=False)
    project, _ = read(**old)
    assert project.settings.on_board == default_settings(project.model).on_board
    assert project.tag_at(parse_address("I1:003.01")).name == "AnalogInput_AI0_OL"
    assert refused(tags=module_tags("XM-DI-16", "ExpansionIO", (3, 0), key=20), **old).code == "older-project"


def test_system_tags_keep_initial_values_only_in_the_present_list():
    system = [
        tag(word.name, str(word.address), initial="1" if number == 100 else "", IOList="Default")
        for number, word in STATUS_WORDS.items()
    ]
    project, _ = read(tags=system)
    assert [(str(t.address), t.initial) for t in project.tags if t.address.area == "S3"] == [("S3:100", True)]
    project, warnings = read(" ( X ) = (OLD_ON);", tags=[*system[60:], tag("OLD_ON", "S3:056")])
    assert (row_texts(project.rows), warnings) == ([f"{X} = MOV S3:056"], ["older-project"])
    assert project.tag_at(parse_address("S3:100")).initial is None


@pytest.mark.parametrize(
    ("rung", "words"),
    [
        (" ( ~X ) = (A);", "drops the negation"),
        (" (  ) = ();", "neither a coil nor"),
        (" ( X ) = (???);", "placeholder"),
        (" ( X ) = (~A{P});", "opposite edge"),
        (" ( X ) = (A AND B OR C);", "mixed"),
        (" ( X ) = ((A OR B);", "never closed"),
        (" ( X ) = (Nobody);", "no tag is named Nobody"),
        (" ( X ) = (" + "(" * 50 + "A" + ")" * 50 + ");", "nested"),
        (call("ReadProperty", "0432", A, X), "no instruction"),
        (call("Missing", "9999", A, X), "Missing"),
        (call("ADD", "0042", "W4:000 -1", "W4:000"), "does not fit"),
    ],
)
def test_bad_rung_is_refused_by_block_and_number(rung, words):
    error = refused(" ( Y ) = (A);", rung)
    assert words in error.message
    assert (error.place.column, error.source_line) == ("LogicBlock01, rung 2", rung.strip())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tags": [tag("Far", "W4:1024", "Word")]}, "past the last word"),
        ({"tags": [tag("Big", "W4:000", "Byte", initial="256")]}, "0 to 255"),
        ({"tags": [tag("Kept", "W4:000", "Word", Retentive="true")]}, "no slot"),
        (
            {"on_board": [tag("In", "I1:000.00", "DI0", group="XM-14-DT-HIO", IOList="OnBoardIO")]},
            "XM-14-DT-HIO",
        ),
        ({"tags": [tag("In", "I1:001", "AI0", group="XM-AI-4", IOList="ExpansionIO")]}, "no expansion"),
        ({"ScanTime": "fast"}, "not a whole number"),
        ({"address": "192.168.15"}, "IPv4"),
        ({"RS485Mode": "Slave"}, "no slave id"),
        ({"FirstInterruptBlock": "Interrupt_Logic_Block01"}, "interrupt"),
        ({"main": ["(???) AND [LogicBlock01]"]}, "placeholder"),
        (
            {"devices": [modbus("MODBUSTCPServer", {"Variable": A, "FunctionCode": "Fetch"})]},
            "Modbus function",
        ),
    ],
)
def test_bad_setting_is_refused_with_its_line(options, words):
    error = refused(**options)
    assert words in error.message
    assert error.place.line


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-be", "cp1252"])
def test_file_saved_in_another_encoding_reads_alike(encoding):
    data = small_xmprj([(" ( DigitalOutput_DO0 ) = (DigitalInput_DI0);", "Kühler")])
    text = "\ufeff" * (encoding == "utf-16-be") + data.decode("utf-16")
    project, _ = read_bytes(text.encode(encoding))
    assert (project, project.blocks[0].rungs[0].comment) == (read_bytes(data)[0], "Kühler")


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b'<!DOCTYPE XMProject [<!ENTITY name "text">]><XMProject>&name;</XMProject>', "xml-entity"),
        (b"<XMProject>" + b"<a>" * 40, "xml-limit"),
        (small_xmprj()[:2000], "xml-syntax"),
        (b"<Other/>", "xml-syntax"),
        (b"<XMProject/>", "xml-syntax"),
        (b"", "xml-syntax"),
    ],
    ids=["entity", "deep", "cut", "other", "bare", "empty"],
)
def test_file_that_is_no_project_is_refused(data, code):
    with pytest.raises(CompileError) as raised:
        read_bytes(data)
    assert [error.code for error in raised.value.diagnostics] == [code]


def test_pulse_output_setting_of_an_older_tool_is_dropped_and_not_refused():
    speed = tag("PTO_MAX_SPEED", "S3:041", "Double Word", initial="100000", IOList="Default")
    project, warnings = read(tags=[speed])
    assert (project.tag_at(parse_address("S3:041")).initial, warnings) == (None, ["older-project"])


def test_local_tag_does_not_hide_the_global_one_of_its_name():
    project, _ = read(
        " ( X ) = (A);",
        call("Echo", "9999", B, "", enable="G"),
        tags=[tag("A", "F2:020", group="Echo Tags", key=50)],
        functions={"Echo": ([("Input", "Run", "Bool")], [" ( A ) = (Run);"])},
    )
    assert row_texts(project.rows) == [f"{X} = MOV {A}", f"{G} ? F2:020 = AND {G} {B}"]
