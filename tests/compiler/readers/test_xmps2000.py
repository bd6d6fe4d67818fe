"""The vendor tool's rows, by its rules, for what its own projects do not show."""

import hashlib
import itertools
import random

import pytest

from compiler.load import load
from compiler.runtime import Machine
from tests.compiler.readers.row_text import row_texts
from tests.compiler.readers.test_xmprj import T0, T1, T2, A, B, C, G, X, Y, read
from tests.compiler.samples import findings, image_of, text_source
from tests.compiler.xmprj_builder import call, small_xmprj, tag

PINS = [("Input", "Go", "Bool"), ("Output", "Done", "Bool")]
COIL, MOVE = " ( Done ) = (Go);", call("MOV", "0092", "7", "W4:000")
TAGS = "[tags]\n" + "".join(f'{name} = "F2:{n:03}"\n' for n, name in enumerate("abcxy"))


def called(enable, *body, tags=()):
    project, _ = read(call("Fn", "9999", C, X, enable=enable), functions={"Fn": (PINS, body)}, tags=tags)
    return row_texts(project.rows)


def styled(style, logic, **more):
    files = {"main.logic": f"STYLE {style}; CALL Block;", **more}
    return text_source(TAGS, logic) | {name: text.encode() for name, text in files.items()}


def test_long_address_goes_through_a_bit_for_each_coil_rung():
    closed = "~I1:000.00"
    assert called(closed, COIL, " ( Y ) = (Go);") == [
        f"{T0} = MOV {closed}",
        f"{T0} ? {X} = AND {closed} {C}",
        f"{T1} = MOV {closed}",
        f"{T1} ? {Y} = AND {closed} {C}",
    ]
    assert called("I1:000.00", COIL) == [f"I1:000.00 ? {X} = AND I1:000.00 {C}"]


def test_coil_after_the_first_block_keeps_the_last_enable():
    assert called("A AND B", COIL, MOVE, " ( Y ) = (Go);") == [
        f"{T0} = AND {A} {B}",
        f"{T0} ? {X} = AND {A} {B} {C}",
        f"{T2} = AND {A} {B}",
        f"{T1} = MOV {T2}",
        f"{T1} ? W4:000 = MOV.WORD 7",
        f"{T0} ? {Y} = AND {T1} {C}",
    ]


def test_enable_ends_with_its_call():
    project, _ = read(call("Fn", "9999", C, X, enable="G"), " ( Y ) = (A);", functions={"Fn": (PINS, [COIL])})
    assert row_texts(project.rows) == [f"{G} ? {X} = AND {G} {C}", f"{Y} = MOV {A}"]


@pytest.mark.parametrize(("name", "rows"), [("STANDBY", 2), ("Motor", 1)])
def test_letters_in_a_name_count_only_as_capitals(name, rows):
    assert len(called(name, MOVE, tags=[tag(name, "F2:030")])) == rows


@pytest.mark.parametrize(("style", "after"), [("XMPS2000", True), ("LADDER", False), ("EQUATION", False)])
def test_only_the_tools_style_holds_a_coil_while_its_call_is_off(style, after):
    function = "FUNCTION_BLOCK; INPUT Go : BOOL; OUTPUT Done : BOOL; Done = Go;"
    machine = Machine(load(styled(style, "IF a THEN x = Fn(b);", **{"Fn.logic": function})).project)
    machine.write("b", True)
    for on in (True, False):
        machine.write("a", on)
        machine.scan()
    assert machine.read("x") is after


def test_shared_groups_never_change_what_a_rung_means():
    chance = random.Random(1)

    def group(depth, word):
        other = "OR" if word == "AND" else "AND"
        terms = (
            f"({group(depth - 1, other)})"
            if depth and chance.random() < 0.6
            else chance.choice(["a", "b", "c", "NOT a"])
            for _ in range(chance.choice([2, 2, 3, 6]))
        )
        return f" {word} ".join(terms)

    saved = 0
    for _ in range(40):
        rung = f"x = {group(2, 'AND')};"
        shared, plain = (load(styled(style, rung)).project for style in ("XMPS2000", "LADDER"))
        saved += len(plain.rows) - len(shared.rows)
        machines = Machine(shared), Machine(plain)
        for values in itertools.product((False, True), repeat=3):
            for machine in machines:
                for name, value in zip("abc", values, strict=True):
                    machine.write(name, value)
                machine.scan()
            assert machines[0].read("x") == machines[1].read("x"), rung
    assert saved > 5


def test_ladder_style_keeps_the_image_that_the_first_release_gave_it():
    logic = "x = (a OR (RISING(b) AND c)) AND (a OR b) AND (a OR b); IF a AND b THEN y = Fn(c);"
    function = "FUNCTION_BLOCK; INPUT Go : BOOL; OUTPUT Done : BOOL; Done = Go; W4:000 = 7;"
    image = image_of(styled("LADDER", logic, **{"Fn.logic": function}))
    assert hashlib.sha256(image.mcode + image.ccode).hexdigest()[:16] == "4431cda476dc5127"


@pytest.mark.parametrize(
    ("value", "codes"),
    [("-33554432", []), ("-33554433", ["tool-differs"]), ("-2147483648", ["tool-refuses"])],
)
def test_dint_is_warned_of_only_where_the_tool_would_change_it(value, codes):
    xmprj = small_xmprj([call("MOV", "009C", value, "W4:000")], tags=[tag("N", "W4:000", "DINT")])
    assert [found.code for found in findings({"P.xmprj": xmprj})] == codes


def test_constant_without_a_leading_digit_is_warned_of_in_the_source_and_in_the_tools_file():
    xmprj = small_xmprj([call("MOV", "0095", ".5", "P5:000")], tags=[tag("R", "P5:000", "Real")])
    assert [found.code for found in findings({"P.xmprj": xmprj})] == ["tool-differs"]
    image = image_of({"P.xmprj": xmprj})
    mcode = image.mcode.replace(b"\n3\r\n1056964608", b"\n2\r\n1056964608")
    source = {"McodeVersion.txt": mcode, "CcodeVersion.txt": image.ccode}
    assert ([found.code for found in findings(source)], image_of(source).mcode) == (["tool-fault"], mcode)
