import re

import pytest

from compiler.codes.mcode import mcode_words
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.rows import Literal
from tests.compiler.samples import (
    APP_ROWS,
    app_csv,
    config_csv,
    config_row,
    csv_source,
    findings,
    image_of,
    tag_row,
)


def semicolons(text):
    return re.sub(r"(?<=;)(\d+)\.(\d)(?=[;\r])", r"\1,\2", text.replace(",", ";"))


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252 title": lambda text: f"Füllstand, Linie 3\r\n\r\n{text}".encode("cp1252"),
    "decimal commas": lambda text: semicolons(text).encode(),
    "grouped addresses": lambda text: semicolons(text).replace("000.000.000.000", "0").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().encode(),
    "stripped zeros": lambda text: re.sub(r"(?<=,)0+(?=[0-9A-F]+,)", "", text).encode(),
    "blank rows": lambda text: text.replace("\r\n", "\n,,,\n\n").encode(),
    "old Mac line ends": lambda text: text.replace("\r\n", "\r").encode(),
    "quotes and spaces": lambda text: re.sub(r"([^,\r\n]+)", r' "\1"', text).encode(),
    "empty outer columns": lambda text: re.sub(r"([^\r\n]+)", r",\1,,", text).encode(),
    "columns reversed": lambda text: "\n".join(
        ",".join(row.split(",")[::-1]) for row in text.split("\r\n")
    ).encode(),
    "separator hint": lambda text: f"sep=;\n{semicolons(text)}".encode(),
    "older headings": lambda text: (
        text.replace("Line Number", "Line No").replace("Op Code", "Opcode").encode()
    ),
    "clipped headings": lambda text: (
        text.replace("OutputType", "OutputTyp").replace("ModbusType", "ModbusTy").encode()
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them_give_the_same_image(form):
    saved = {name: SAVED[form](data.decode()) for name, data in csv_source().items()}
    assert saved != csv_source()
    assert image_of(saved) == image_of(csv_source())


def rows_of(*lines):
    return load({"App.csv": app_csv(*lines)}).project.rows


@pytest.mark.parametrize(
    ("kind", "opcode", "output", "text", "word"),
    [
        ("0004", "0094", "W4:000", "-5", 4294967291),
        ("000C", "009C", "W4:000", "-16777217", 4278190079),
        ("000C", "009C", "W4:000", "-2147483648", 2147483648),
        ("5", "95", "P5:000", "10", 1092616192),
        ("0005", "0095", "P5:000", "12345.6", 1178658406),
        ("0005", "0095", "P5:000", ".5", 1056964608),
        ("2", "02F2", "W4:000", "1075838976", 1075838976),
        ("2", "02F2", "W4:000", "2.5", 1075838976),
        ("5", "02E5", "P5:000", "4294967289", 4294967289),
        ("5", "02C5", "P5:000", "7", 7),
    ],
)
def test_constants_follow_the_type_of_their_pin(kind, opcode, output, text, word):
    (row,) = rows_of(f"1,-,02,{kind},-,{output},,{opcode},{text},,,,,B01,A")
    assert row.inputs == (Literal(word),)


def test_pid_and_scale_keep_their_further_rows():
    rows = rows_of(
        "1,PID1,02,000E,F2:000,P5:000,P5:001,040E,P5:002,1112014848,0,0,,B01,A",
        "2,-,0,0,-,F2:001,,0000,1065353216,2.5,0,0,,,A",
        "3,-,0,0,-,,,0000,0,0,1120403456,1,,,A",
        "4,-,0,0,-,,,0000,F2:002,0,,,,,A",
        "5,-,02,0005,-,-,F2:003,0295,P5:002,0,10,,,,A",
        "6,-,02,0005,-,P5:003,F2:004,0295,4,20,,,,,A",
        "7,-,00,0000,-,F2:005,-,0000,1,F2:004,-,-,,,A",
    )
    assert [row.opcode for row in rows] == [0x40, 0, 0, 0, 0x29, 0x29, 0]
    assert rows[1].inputs[:2] == (Literal(1065353216), Literal(1075838976))
    assert rows[4].inputs[2] == Literal(1092616192)


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        ("1,T0,02,7,-,F2:000,,1.00E+07,F2:001,5,,,", "Op Code", "spreadsheet"),
        ("1,T0,02,7,-,F2:000,,10000000,F2:001,5,,,", "Op Code", "spreadsheet"),
        ("1,-,02,5,-,F2:000,F2:001,0,9,P5:000,1,,", "Op Code", "spreadsheet"),
        ("1,-,02,2,-,W4:000,,200,W4:001,,,,", "Op Code", "spreadsheet"),
        ("1,-,02,2,-,W4:000,,0094,W4:001,,,,", "Op Code", "repeat the data type"),
        ("1,-,02,2,-,W4:000,,0332,W4:001,,,,", "Op Code", "not the opcode"),
        ("1,-,02,3,-,W4:000,,0093,1.23E+09,,,,", "Input1", "rounded"),
        ("1,-,02,2,-,W4:000,,0092,1.000,,,,", "Input1", "thousands"),
        ('1,-,02,5,-,P5:000,,0095,"1,500",,,,', "Input1", "thousands"),
        ("1,-,02,2,-,W4:000,,0092,-5,,,,", "Input1", "does not fit"),
        ("1,-,02,4,-,W4:000,,0094,2.5,,,,", "Input1", "fraction"),
        ("1,-,02,2,-,W4:000,,0092,0x10,,,,", "Input1", "not a decimal"),
        ("1,-,02,2,-,W4:000,,0042,1,W4:1024,,,", "Input2", "past the last word, W4:1023"),
        ("1,-,00,0,-,D10:2048,,0090,1,,,,", "Output1", "past the last bit"),
        ("1,-,00,0,-,~F2:000,,0090,1,,,,", "Output1", "cannot be negated"),
        ("1,-,00,0,W4:000.01,F2:000,,0090,1,,,,", "Enable", "only Q0 and I1"),
    ],
)
def test_a_bad_cell_is_named_with_its_cause(row, column, cause):
    with pytest.raises(CompileError, match=cause) as refused:
        rows_of(row)
    (error,) = refused.value.diagnostics
    assert (error.place.line, error.place.column, error.source_line) == (2, column, row)


def test_errors_of_both_files_are_listed_together():
    source = {
        "App.csv": app_csv().replace(b"~I1:000.01", b"I1:000.16").replace(b"250", b"x"),
        "Config.csv": config_csv(config_row("Init_val", {"Logical Address": "W4:000", "Init_val": 40000})),
    }
    errors = [str(found.place) for found in findings(source) if found.severity == "error"]
    assert errors == ["Config.csv:24: Init_val", "App.csv:3: Input2", "App.csv:4: Input2"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (app_csv().split(b"\r\n", 1)[1], "no header"),
        (app_csv().replace(b"Output2,", b""), "Output2 is missing"),
        (app_csv(*reversed(APP_ROWS)), "sort the rows"),
        (app_csv().replace(b",,B01", b',"why,B01'), "quote"),
        (app_csv() + "é".encode() + b"\xe9", "not text"),
        (b"PK\x03\x04", "workbook"),
        (app_csv() + b"," * 20_001, "20,000 characters"),
        (app_csv() + b"1\n" * 20_000, "20,000 rows"),
        (app_csv() + b"\n" * 2**23, "8 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_trusted_is_refused(data, cause):
    with pytest.raises(CompileError, match=cause):
        load({"App.csv": data})


def test_commas_in_a_comment_do_not_move_the_block():
    source = {"App.csv": app_csv().replace(b",,B02", b",gain, then level,B02")}
    blocks = load(source).project.blocks
    assert [(block.name, len(block.rows)) for block in blocks] == [("Motor", 3), ("Maths", 2)]


def test_commas_in_a_comment_of_an_older_file_start_no_block():
    older = re.sub(rb",(LadderName|Motor|Maths)", b"", app_csv()).replace(b"250,,,,", b"250,,,off, late,")
    assert [(b.name, len(b.rows)) for b in load({"App.csv": older}).project.blocks] == [
        ("B01", 3),
        ("B02", 2),
    ]


def test_each_assumption_warns_until_project_toml_settles_it():
    assert load(csv_source()).project.calls_unsettled
    assert [found.code for found in findings(csv_source())] == ["assumed"] * 4
    settled = """
        task = { cycle_ms = 30, watchdog = false }
        io.filter = 4
        call = [
            { block = "Motor" },
            { block = "Spare", empty = true },
            { block = "maths", when = ["In2", "~Running"] },
        ]
    """
    loaded = load(csv_source(settled))
    assert (loaded.warnings, loaded.project.calls_unsettled, loaded.project.task.cycle_ms) == ((), False, 30)
    table = [8484, 3, 1, 1, 3, 2, 0, 2, 0, 2, 0, 0, 2, 0, 2, 0, 3, 4, 2, 0, 574111752, 1, 574128128, 36, 5]
    assert mcode_words(loaded.project.blocks)[:25] == table


def test_calls_must_name_every_block_in_order():
    with pytest.raises(CompileError, match="Motor, Maths"):
        load(csv_source('[[call]]\nblock = "Maths"'))


def test_modules_follow_their_rows_and_disabled_tags_are_left_out():
    def module(word):
        first = ("ExpansionIO", "0x0010")
        return [
            tag_row(f"DO{n}", f"Q0:00{word}.{n:02}", f"X{word}_{n}", None if n else first) for n in range(16)
        ]

    more = [
        *module(1),
        *module(2),
        tag_row("Bool", "'F2:009", "Old", ("NIL", "Valve Tags")),
        tag_row("Bool", "F2:001", "Own"),
    ]
    project = load(csv_source() | {"Line3Config.csv": config_csv(*more)}).project
    assert [module.name for module in project.expansions] == ["XM-DO-16T"] * 2
    assert (project.find_tag("Old"), project.find_tag("Own").owner) == (None, "Valve")


@pytest.mark.parametrize("columns", [15, 14])
@pytest.mark.parametrize("operands", ["P5:000,1,5,,", "P5:000,P5:000,2,1,5"])
def test_a_decimal_comma_without_quotes_does_not_become_two_operands(columns, operands):
    data = app_csv().replace(b"0044,W4:000,-5,,", f"0065,{operands}".encode())
    data = data.replace(b"0004,-,W4:000", b"0005,-,P5:000")
    if columns == 14:
        data = re.sub(rb",(LadderName|Motor|Maths)", b"", data)
    (error,) = findings({"App.csv": data})[:1]
    assert (error.place.line, "decimal comma" in error.message) == (6, True)


def test_an_extra_cell_is_refused_where_columns_have_moved():
    lines = [",".join(line.split(",")[::-1]) for line in app_csv().decode().split("\r\n")]
    with pytest.raises(CompileError, match="more cells than the header"):
        load({"App.csv": "\n".join(lines).replace("1.5", "1,5").encode()})


def test_moved_columns_are_not_read_by_position_when_a_heading_is_clipped():
    swapped = config_csv().replace(b"Data Start address,Data Size", b"Data Size,Data Start address")
    with pytest.raises(CompileError, match="lacks ModbusType"):
        load({"Config.csv": swapped.replace(b"ModbusType", b"ModbusTy")})
