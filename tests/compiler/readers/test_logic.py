import pytest

from compiler.model.addresses import DataType, parse_address
from compiler.model.diagnostics import CompileError, Report
from compiler.model.project import POWER_UP, Model, Project, Tag
from compiler.model.rows import Ref
from compiler.model.rungs import rung_text
from compiler.model.settings import default_settings
from compiler.readers.logic import read_logic
from tests.compiler.readers.row_text import row_texts

TAGS = (
    *(Tag(name, parse_address(f"F2:{n}"), DataType.BOOL) for n, name in enumerate("ABCDEXY")),
    Tag("Level", parse_address("W4:000"), DataType.INT),
    Tag("Count", parse_address("W4:001"), DataType.WORD),
    Tag("Flow", parse_address("P5:000"), DataType.REAL),
    Tag("Set", parse_address("F2:009"), DataType.BOOL),
)
DELAY = """FUNCTION_BLOCK;
INPUT In : BOOL; INPUT Time : WORD; OUTPUT Out : BOOL;
Out = TON1S(In, Time);
"""


def read(main=None, **files):
    texts = files | ({"main": main} if main is not None else {})
    source = {
        f"{name}.logic": text if isinstance(text, bytes) else text.encode() for name, text in texts.items()
    }
    report = Report()
    project = read_logic(source, Project("test", default_settings(Model.XM14DT), TAGS), report)
    report.raise_errors()
    return project, report.warnings


def lowered(text, **files):
    return row_texts(read(text, **files)[0].rows)


def errors(main=None, **files):
    with pytest.raises(CompileError) as raised:
        read(main, **files)
    return raised.value.diagnostics


def test_first_example_of_the_specification_lowers_as_printed():
    assert lowered(
        """Q0:000.05 = (((I1:000.04 AND I1:000.05) OR I1:001.02 OR I1:001.07) AND (I1:000.02)
                     AND (F2:004 OR I1:001.14 OR I1:002.13) AND F2:008);"""
    ) == [
        "D10:0000 = AND I1:000.04 I1:000.05",
        "D10:0001 = OR D10:0000 I1:001.02 I1:001.07",
        "D10:0002 = AND D10:0001 I1:000.02",
        "D10:0003 = OR F2:004 I1:001.14 I1:002.13",
        "Q0:000.05 = AND D10:0002 D10:0003 F2:008",
    ]


def test_second_example_of_the_specification_lowers_as_printed():
    project, warnings = read(
        """F2:009 = (TOF0.01S_T151((F2:005 OR F2:007 OR Q0:004.05 OR Q0:004.03)
                            AND (F2:006 OR I1:003.12 OR I1:003.10 OR F2:007), 40, T151.Q, T6:000)
              AND (NOT I1:002.04 AND I1:002.06))"""
    )
    assert row_texts(project.rows) == [
        "D10:0000 = OR F2:005 F2:007 Q0:004.05 Q0:004.03",
        "D10:0001 = OR F2:006 I1:003.12 I1:003.10 F2:007",
        "D10:0002 = AND D10:0000 D10:0001",
        "D10:0003 = AND ~I1:002.04 I1:002.06",
        "D10:0004 T6:000 = TOF0.01S#151 D10:0002 40",
        "F2:009 = AND D10:0004 D10:0003",
    ]
    assert ["has no ';'" in warning.message for warning in warnings] == [True]


RUNGS = [
    ("X = TRUE;", ["F2:005 = MOV True"]),
    ("x = not a;", ["F2:005 = MOV ~F2:000"]),
    ("X = A OR B AND C;", ["D10:0000 = AND F2:001 F2:002", "F2:005 = OR F2:000 D10:0000"]),
    ("X = NOT (A OR B);", ["D10:0000 = OR F2:000 F2:001", "F2:005 = MOV ~D10:0000"]),
    (
        "X = A AND B AND C AND D AND E;",
        ["D10:0000 = AND F2:000 F2:001 F2:002 F2:003", "F2:005 = AND D10:0000 F2:004"],
    ),
    ("X, Y = NOT X;", ["D10:0000 = MOV ~F2:005", "F2:005 = MOV D10:0000", "F2:006 = MOV D10:0000"]),
    ("SET X, RESET Y = A;", ["D10:0000 = MOV F2:000", "F2:005 = SET D10:0000", "F2:006 = RESET D10:0000"]),
    ("IF A THEN SET X;", ["F2:005 = SET F2:000"]),
    ("X = RISING(A);", ["F2:005 = RISING F2:000"]),
    ("IF A THEN X = RISING.BOOL(B);", ["F2:000 ? F2:005 = RISING F2:001"]),
    (
        "IF FALLING(A) THEN Count = Count + 1;",
        ["D10:0000 = FALLING F2:000", "D10:0000 ? W4:001 = ADD.WORD W4:001 1"],
    ),
    ("IF NOT A THEN Level = -5;", ["~F2:000 ? W4:000 = MOV.INT -5"]),
    ("Flow = Flow * 2 * 1.5e1;", ["P5:000 = MUL.REAL P5:000 2.0 15.0"]),
    ("X = A AND Level >= -3;", ["D10:0000 = GE.INT W4:000 -3", "F2:005 = AND F2:000 D10:0000"]),
    ("Flow = FROM_INT(Level);", ["P5:000 = FROM_INT.REAL W4:000"]),
    ("W4:010 = ADD.DINT(W4:010, 70000);", ["W4:010 = ADD.DINT W4:010 70000"]),
    ("X, Count = TON0.1S(PT := 5, IN := A);", ["F2:005 W4:001 = TON0.1S#50 F2:000 5"]),
    ("TON1S(A, 5, X, Count);", ["F2:005 W4:001 = TON1S#200 F2:000 5"]),
    (
        "X = B AND CTU(A, C, 3, CV => Count);",
        ["D10:0000 W4:001 = CTU#0 F2:000 F2:002 3", "F2:005 = AND F2:001 D10:0000"],
    ),
    ("X, Count = RTON1S(A, _, 9);", ["F2:005 W4:001 = RTON1S#290 F2:000 _ 9"]),
    ("Flow, _, X = SCALE(Flow, 0, 10, 4, 20);", ["P5:000 _ F2:005 = SCALE P5:000 0.0 10.0 4.0 20.0"]),
    ('"Set" = STATUS_FIRST_SCAN_R;', ["F2:009 = MOV S3:058"]),
]


@pytest.mark.parametrize(("text", "rows"), RUNGS)
def test_rung_lowers_to_its_rows_and_so_does_its_printed_form(text, rows):
    project, _ = read(text)
    assert row_texts(project.rows) == rows
    assert lowered(rung_text(project.blocks[0].rungs[0])) == rows


def test_numbers_step_over_those_that_a_rung_names():
    assert lowered("X = TON1S(A OR B, 1); D10:0 = TON1S_T200(A, 2); Y = TP1S(A, 3);") == [
        "D10:0001 = OR F2:000 F2:001",
        "F2:005 = TON1S#201 D10:0001 1",
        "D10:0000 = TON1S#200 F2:000 2",
        "F2:006 = TP1S#200 F2:000 3",
    ]


def test_main_gives_the_order_and_the_conditions():
    project, warnings = read(
        "POWER_UP Start; IF A AND NOT B THEN CALL fill; CALL Empty;",
        Fill="X = C;",
        Start="Count = 3;",
        Empty="# Nothing yet.",
        Spare="Y = A;",
    )
    assert [(block.name, block.conditions, len(block.rows)) for block in project.blocks] == [
        ("Start", POWER_UP, 1),
        ("Fill", (Ref(TAGS[0].address), Ref(TAGS[1].address, negated=True)), 1),
        ("Empty", (), 0),
    ]
    assert [(warning.code, warning.place.file) for warning in warnings] == [("uncalled-block", "Spare.logic")]


def test_file_that_lost_its_content_gets_a_warning():
    assert [warning.code for warning in read("CALL Fill;", Fill="")[1]] == ["empty-block"]


def test_each_call_of_a_function_block_gets_its_own_timer():
    assert lowered("X = Delay(A, 5); IF E THEN Delay(NOT B, Time := Count, Out => Y);", Delay=DELAY) == [
        "F2:005 = TON1S#200 F2:000 5",
        "F2:004 ? F2:006 = TON1S#201 ~F2:001 W4:001",
    ]


def test_comments_stay_with_their_rungs():
    project, _ = read("# About the file.\n\n# Why; and how.\nX = A; // Beside it.\nY = B;")
    assert [rung.comment for rung in project.blocks[0].rungs] == ["Why; and how.\nBeside it.", ""]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_saved_on_windows_reads_alike(encoding):
    text = "# Kühler\r\nX = A\r\n\tAND\xa0B;\r\n"
    assert lowered(text.encode(encoding)) == ["F2:005 = AND F2:000 F2:001"]


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("X = A && B;", "syntax", "Write AND"),
        ("X := A;", "syntax", "expected '='"),
        ("X = A\nY = B;", "syntax", "a ';' before it"),
        ("X = (A OR B;", "syntax", "')'"),
        ("X = A AND", "syntax", "a tag"),
        ("SET X, Y;", "syntax", "its own SET"),
        ("Count = Count + 1 * 2;", "syntax", "no temporary numbers"),
        ("X = Count + 1 > 2;", "nested-number", "give it a tag"),
        ("X = Levle > 2;", "unknown-tag", "did you mean Level?"),
        ("X = W4:1024 > 2;", "bad-address", "W4:1023"),
        ("X = TON(A, 5);", "unknown-instruction", "TON0.1S"),
        ("X = TON1S(A);", "missing-operand", "PT"),
        ("Count = ADD(1, 2, 3, 4, Count);", "extra-operand", "IN4"),
        ("Count = 70000;", "bad-constant", "0 to 65535"),
        ("Flow = MOD(Flow, 2);", "wrong-type", "not on REAL"),
        ("X = Delay(A, Flow);", "wrong-type", "Time of Delay takes WORD"),
        ("X = Delay(A);", "missing-operand", "Time"),
        ("X = A AND Delay(A, 1);", "function-block", "rung of its own"),
        ("CALL Nothing;", "unknown-block", "Nothing.logic"),
        ("CALL Delay;", "unknown-block", "called from a rung"),
        ("X = " + "NOT (A AND " * 60 + "A" + ")" * 60 + ";", "syntax", "nested more than"),
        ("X = " + "A OR " * 11000 + "A;", "syntax", "longer than"),
        ("X = TON1S(A, 1);" * 57, "instances-exhausted", "another time base"),
        (("X = " + "(A OR B) AND " * 400 + "A;") * 3, "temporaries-exhausted", "2048"),
    ],
    ids=lambda value: value[:30],
)
def test_mistake_is_named(text, code, words):
    (error,) = errors(text, Delay=DELAY)
    assert (error.code, error.place.file) == (code, "main.logic")
    assert words in error.message


@pytest.mark.parametrize(
    ("main", "code"),
    [
        ("", "no-call-order"),
        ("CALL One; CALL One;", "repeated-call"),
        ("IF A OR B THEN CALL One;", "call-condition"),
        ("IF A AND B AND C THEN CALL One;", "call-condition"),
        ("IF RISING(A) THEN CALL One;", "call-condition"),
        ("CALL One; POWER_UP Two;", "misplaced-statement"),
        ("CALL One; X = A;", "misplaced-statement"),
        ("IF Nobody THEN CALL One;", "unknown-tag"),
    ],
)
def test_main_that_the_unit_cannot_follow_is_refused(main, code):
    assert [error.code for error in errors(main, One="X = A;", Two="Y = A;")] == [code]


def test_every_error_is_listed_with_its_line_and_column():
    found = errors("X = A $ B;\nX = A;  Y = Nobody\n  AND Else;\n")
    assert [(error.place.line, error.place.column) for error in found] == [(1, 7), (2, 13), (3, 7)]
    assert found[2].source_line == "  AND Else;"
