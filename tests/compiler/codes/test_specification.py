"""The srs dialect against the May 2023 specification."""

import pytest

from compiler.checks import memory_use
from compiler.codes.mcode import decode_mcode
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Dialect
from tests.compiler.samples import image_of, text_source

TIMES = "[tags]\n" + "".join(f'E{n} = {{ address = "W4:{n:03}", retentive = true }}\n' for n in range(18))
OPCODE, OPERANDS, NUMBER = 4, 13, 14


def column(source, word):
    return list(map(int, image_of(source, dialect=Dialect.SRS).mcode.split()[2:-1][word::17]))


def beyond(source):
    return [w.message for w in load(source, dialect=Dialect.SRS).warnings if w.code == "beyond-dialect"]


def timers(count):
    return "".join(f"F2:{n:03}, E{n} = RTON1S(I1:000.00, I1:000.01, 20);" for n in range(count))


def test_scaling_is_0x26_both_ways():
    source = text_source(logic="P5:001 = SCALE(P5:000, 0, 10, 4, 20);")
    assert (column(source, OPCODE), beyond(source)) == ([0x26, 0x26], [])
    assert (
        decode_mcode(image_of(source, dialect=Dialect.SRS).mcode).blocks[0].rows == load(source).project.rows
    )


def test_stored_swap_is_still_read_as_one():
    mcode = image_of(text_source(logic="P5:001 = SWAP_BADC(P5:000);"), dialect=Dialect.SRS).mcode
    assert decode_mcode(mcode.replace(b"\n39\r", b"\n38\r")).blocks[0].rows[0].opcode == 0x26


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (text_source(logic="P5:001 = SWAP_CDAB(P5:000);"), "means scaling"),
        (
            text_source('[[expansion]]\nmodule = "XM-UI4-UO2"\n[[expansion]]\nmodule = "XM-DI-16"'),
            "in slot 1",
        ),
        (
            text_source(
                TIMES,
                timers(15) + "F2:020, E15 = RTON1MIN(F2:000, 1);" + "F2:021, E16 = RTON1S(F2:000, 2);" * 2,
            ),
            "used up",
        ),
    ],
)
def test_what_would_be_ambiguous_is_refused(source, words):
    with pytest.raises(CompileError, match=words):
        image_of(source, dialect=Dialect.SRS)


def test_retentive_timers_get_the_specified_numbers_in_order():
    assert column(text_source(TIMES, timers(7)), NUMBER) == list(range(290, 297))
    assert [row.instance for row in load(text_source(TIMES, timers(2))).project.rows] == [286, 287]


@pytest.mark.parametrize(
    "rung",
    [
        "F2:000, E0 = RTON1S(I1:000.00, 20);",
        "F2:000, E0 = RTON1S(I1:000.00, E1);",
        "RTON1S(I1:000.00, 20, F2:000, E0);",
    ],
)
def test_retentive_timer_with_two_inputs(rung):
    source = text_source(TIMES, rung)
    assert (column(source, OPERANDS), column(source, NUMBER), beyond(source)) == ([2], [290], [])


@pytest.mark.parametrize(
    ("rung", "words"),
    [
        ("P5:001 = EXP(P5:000);", "instruction EXP"),
        ("F2:000, E0 = RTON1MIN(I1:000.00, 20);", "instruction RTON1MIN"),
        (timers(1), "RESET input"),
        ("F2:256 = F2:255;", "F2:256"),
        ("W4:100 = ADD.DINT(W4:100, 1);", "data type DINT"),
        ("F2:000 = TON1S(F2:001, 1); F2:002 = TP1S(F2:001, 1);", "two timers of one number"),
    ],
)
def test_what_merely_goes_beyond_it_is_built_with_a_warning(rung, words):
    source = text_source(TIMES, rung)
    (message,) = beyond(source)
    assert words in message
    assert column(source, OPCODE)
    assert "beyond-dialect" not in [warning.code for warning in load(source).warnings]


def test_limit_is_a_thousand_rows():
    assert memory_use(load(text_source()).project, Dialect.SRS).rows.total == 1000
    with pytest.raises(CompileError, match="1001 rows, and srs holds 1000"):
        load(text_source(logic="SET F2:000 = F2:001;" * 1001), dialect=Dialect.SRS)
