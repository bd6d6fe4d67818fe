import pytest

from gateway.errors import Invalid
from gateway.fleet.unit_config import UnitConfig
from gateway.rollout.plans.waves import plan_waves

LINES = {0: "b", 1: "b", 2: "a", 9: "a"}
UNITS = [
    UnitConfig(
        name=f"u{n}", host="127.0.0.1", model="XM-14-DT", labels={"line": LINES[n]} if n in LINES else {}
    )
    for n in range(10)
]


@pytest.mark.parametrize(
    ("text", "waves"),
    [
        ("1,25%,100%", ["0", "12", "3456789"]),
        ("2, 5", ["01", "234", "56789"]),
        ("1,10%,50", ["0", "123456789"]),
        ("70%", ["0123456", "789"]),
        ("line=a,50%", ["29", "013", "45678"]),
        ("1,by:line", ["0", "29", "1", "345678"]),
    ],
)
def test_waves_are_running_totals_rounded_up(text, waves):
    assert ["".join(unit.name[1] for unit in wave) for wave in plan_waves(text, UNITS)] == waves


@pytest.mark.parametrize("text", ["", "0", "3,3", "50%,25%", "101%", "-1", "half", "line=c", "by:hall"])
def test_waves_that_make_no_sense_are_refused(text):
    with pytest.raises(Invalid, match="waves"):
        plan_waves(text, UNITS)
