import math

import pytest

from compiler.load import load
from gateway.deployment.gates import bind
from gateway.devices.protocols import Point, Unreadable
from gateway.errors import Invalid
from tests.programs import small

PROJECT = load(small(tags='Notice = "F2:001"\nOrder = "W4:007"')).project
IDLE, PRESSURE = Point("I1:000.00", "BOOL"), Point("P5:000", "REAL")
VALUES = {IDLE: True, PRESSURE: 3.0, Point("W4:007", "WORD"): 7, Point("F2:001", "BOOL"): False}
VALUES |= {Point("S3:004", "WORD"): 4, Point("W4:007", "INT"): -1}


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("Idle == 1", True),
        ("idle = TRUE", True),
        ("Idle", True),
        ("not Idle", False),
        ("!Notice && Order != 6", True),
        ("Pressure > 2.5 and Pressure <= 3", True),
        ("Notice or Idle and Order < 7", False),
        ("(Notice or Idle) and Order <> 8", True),
        ("1 + Order * 2 - Pressure / 3 == 14", True),
        ("-Pressure < -2", True),
        ("I1:000.00 == 1 and p5:0 > 1", True),
        ("W4:007:INT < 0", True),
        ("scan_time < 5", True),
        ('"Order" == 7', True),
        ("Order / Notice > 0", False),
    ],
)
def test_condition(text, passes):
    (gate,) = bind([text], PROJECT)
    assert (gate.objection(VALUES) is None) is passes


@pytest.mark.parametrize("value", [Unreadable("refused"), math.nan])
@pytest.mark.parametrize("text", ["not Pressure > 1", "Idle or Pressure > 1"])
def test_value_that_cannot_be_read_is_never_a_pass(text, value):
    (gate,) = bind([text], PROJECT)
    assert "Pressure" in gate.objection({IDLE: True, PRESSURE: value})


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Idle ==", "not a condition"),
        ("1 < Order < 9", "column 11"),
        ("open('x')", "not a condition"),
        ("Idle.__class__", "no tag Idle.__class__"),
        ("1 == 1", "reads nothing"),
        ("W4:1024 > 0", "past the last word"),
        ("D10:1", "D10:0001"),
    ],
)
def test_bad_condition_says_why(text, reason):
    with pytest.raises(Invalid, match=reason):
        bind([text], PROJECT)


def test_without_a_known_program_only_addresses_mean_something():
    assert bind(["I1:000.00 and scan_time < 9"], None)[0].objection(VALUES) is None
    with pytest.raises(Invalid, match="Use an address"):
        bind(["Idle"], None)
