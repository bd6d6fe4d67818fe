import os
import pty
import subprocess
import tomllib

import pytest

from gateway.errors import Invalid
from gateway.onboarding.register_maps.addresses import Ambiguous
from gateway.onboarding.register_maps.conversion import convert
from tests.onboarding.test_inventory import workbook
from tests.support import XMGW, clean_environment

EXPORT = """\
Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,Scaling,Raw Low,Raw High,Scaled Low,\
Scaled High,Scaled Data Type,Clamp Low,Clamp High,Eng Units,Description
"Boiler.Flow Temp","400011",Word,1,RO,1000,Linear,0,1000,0,100,Float,0,0,"degC","flow"
"Boiler.Burner","400012.0",Boolean,1,RO,1000,,,,,,,,,,"burner on"
"Boiler.Hours","300021",DWord,1,RO,1000,,,,,,,,,"h",""
"""


def tags(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return tomllib.loads(convert(data, "map.csv", "boiler", **options).text)["tags"]


def test_an_opc_servers_export_gives_the_same_profile_from_csv_and_xlsx():
    rows = [line.replace('"', "").split(",") for line in EXPORT.splitlines()]
    as_excel_keeps_it = [rows[0], *([row[0], float(row[1]), *row[2:]] for row in rows[1:])]
    for data in (EXPORT, workbook(as_excel_keeps_it)):
        assert tags(data) == {
            "Boiler.Flow_Temp": {"address": "holding:10", "scale": 0.1, "unit": "degC"},
            "Boiler.Burner": {"address": "holding:11.0"},
            "Boiler.Hours": {"address": "input:20", "type": "uint32", "unit": "h"},
        }


def test_a_table_from_a_manual():
    text = """Table 7: registers
Offset;Register;Parameter;Format;Words;Scale factor;Units
;;Measurements;;;;
0;40001;Température départ (°C);Signed 16 bit;1;0,1;°C
1;40002;Größe;Float CD AB;2;;-
3;40004;größe;UINT;2;1/100;
5;40006;Power;S16;1;Power SF;W
6;40007;Power SF;sunssf;1;;
7;40008;Reserved;U16;1;;
8;40009;Serial no.;ASCII;4;;
16;17;Pump;Bit;1;;
0;10001;温度;Bool;1;;
"""
    assert tags(text.encode("utf-16")) == {
        "Temperature_depart_C": {"address": "holding:0", "type": "int16", "scale": 0.1, "unit": "°C"},
        "Grosse": {"address": "holding:1", "type": "float32", "word_order": "cdab"},
        "grosse_2": {"address": "holding:3", "type": "uint32", "scale": 0.01},
        "Power": {"address": "holding:5", "type": "int16", "exponent": "holding:6", "unit": "W"},
        "Power_SF": {"address": "holding:6", "type": "int16"},
        "Serial_no": {"address": "holding:8", "type": "string", "length": 4},
        "Pump": {"address": "coil:16"},
        "register_10001": {"address": "discrete:0"},
    }


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ("4x0011,,,,,", {"address": "holding:10"}),
        ('"30,011",,,,,', {"address": "input:10"}),
        ("4.0011E+04,,,,,", {"address": "holding:10"}),
        ("465536,,,,,", {"address": "holding:65535"}),
        ("000017,Boolean,,,,", {"address": "coil:16"}),
        ("%MW10,INT,,,,", {"address": "holding:10", "type": "int16"}),
        ("40001-40002,unsigned,,,,", {"address": "holding:0", "type": "uint32"}),
        (
            "400001.10L,String,,,,",
            {"address": "holding:0", "type": "string", "length": 5, "word_order": "badc"},
        ),
        ("40001,Word,4000,20000,-50,150", {"address": "holding:0", "scale": 0.0125, "offset": -100}),
    ],
)
def test_addresses_and_linear_scaling(cells, keys):
    assert tags(f"Name,Address,Type,Raw Low,Raw High,Scaled Low,Scaled High\nt,{cells}") == {"t": keys}


@pytest.mark.parametrize(
    ("rows", "answers", "address"),
    [
        ("t,100,Holding register", {"numbering": "1"}, "holding:99"),
        ("t,100,", {"numbering": "0", "table": "input"}, "input:100"),
        ("t,0x0010,", {"table": "holding"}, "holding:16"),
        ("t,30775,FC03", {"numbering": "0"}, "holding:30775"),
        ("t,40001,03\nu,40000,03", {"numbering": "0"}, "holding:40001"),
    ],
)
def test_it_asks_for_what_the_map_does_not_say(rows, answers, address):
    text, given = f"Name,Address,Register type\n{rows}", {}
    for option, answer in answers.items():
        with pytest.raises(Ambiguous, match=f"--{option} {answer}"):
            tags(text, **given)
        given[option] = answer
    assert tags(text, **given)["t"] == {"address": address}


def test_each_faulty_row_is_named_and_can_be_left_out():
    text = (
        "Name,Address,Type,Scaling\nok,40001,Word,\na,4OO2,Word,\nb,40003,Date,\nc,40004,Word,Square Root\n"
    )
    with pytest.raises(Invalid, match="3 rows are faulty") as refusal:
        tags(text)
    assert [error["line"] for error in refusal.value.errors] == [3, 4, 5]
    assert list(tags(text, skip_bad=True)) == ["ok"]


@pytest.mark.parametrize(
    "text", ["Name;Address;Divisor\nt;40001;1.000", 'Name,Address,Divisor\nt,40001,"1,000"']
)
def test_a_mark_that_may_stand_between_thousands_is_not_guessed_at(text):
    with pytest.raises(Invalid) as refusal:
        tags(text)
    assert refusal.value.errors[0]["text"].endswith("Write 1000 or 1.0000")


def test_at_a_terminal_it_asks_and_prints_only_the_profile(tmp_path):
    (file := tmp_path / "map.csv").write_text("Name,Address\nLevel,100\n")
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"maybe\n1\ninput\n")
    command = [*XMGW, "profile", "convert", file, "--name", "tank"]
    ran = subprocess.run(
        command,
        stdin=terminal,
        capture_output=True,
        text=True,
        env=clean_environment(),
        timeout=60,
        check=True,
    )
    os.close(keyboard)
    os.close(terminal)
    assert "how is the address 100 counted?" in ran.stderr
    assert tomllib.loads(ran.stdout) == {"name": "tank", "tags": {"Level": {"address": "input:99"}}}


@pytest.mark.parametrize(
    ("headings", "cells", "keys"),
    [
        ("Type,Decimal places", "U16,2", {"scale": 0.01}),
        ("Type,Decimals,Scale", "U16,1,0.1", {"scale": 0.1}),
        ("Type,Decimals", "Float,2", {"type": "float32"}),
        ("Type,Exponent", "U16,-3", {"scale": 0.001}),
        ("Resolution,Unit", "0.1 °C,°C", {"scale": 0.1, "unit": "°C"}),
        ("Type,NaN", "S32,0x8000 0000", {"type": "int32", "no_value": 0x80000000}),
        ("Bit mask", "00F0h", {"mask": 0xF0}),
    ],
)
def test_columns_that_change_a_value_are_carried_over(headings, cells, keys):
    assert tags(f"Name,Address,{headings}\nT,40001,{cells}\n") == {"T": {"address": "holding:0", **keys}}


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("Decimals,Scale", "1,10", "disagree"),
        ("NaN", "8000", "not clear"),
        ("Resolution,Unit", "0.1 kW,W", "not a number"),
        ("Type,Mask", "Float,0xF0", "mask"),
    ],
)
def test_such_a_column_is_not_guessed_at(headings, cells, cause):
    with pytest.raises(Invalid) as refusal:
        tags(f"Name,Address,{headings}\nT,40001,{cells}\n")
    assert refusal.value.errors[0]["line"] == 2 and cause in refusal.value.errors[0]["text"]


def test_a_column_that_is_not_understood_is_named():
    converted = convert(b"Name,Address,Scan rate,Coefficient,Empty\nT,40001,100,0.1,\n", "map.csv", "boiler")
    assert converted.warnings == ["map.csv: these columns were not used: 'Coefficient'"]
