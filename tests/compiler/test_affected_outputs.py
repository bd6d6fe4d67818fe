"""The outputs that a change can affect."""

import pytest

from compiler.diff.outputs import affected_outputs
from compiler.load import load
from tests.programs import small

TAGS = """
Pump = "Q0:000.00"
Valve = "Q0:000.01"
Lamp = "Q0:000.02"
Demand = "F2:000"
Level = { address = "W4:003", initial = "$level" }
Long = { address = "W4:010", type = "DWORD" }
"""
DEMAND, PUMP = "Demand = Sum > 5 AND Idle;", "Pump = Demand AND NOT Idle;"
VALVE, LAMP = "Valve = Pump OR Level > 7;", "Lamp = Idle AND (Pressure > 2.5 OR W4:011 > 1);"


def project(*rungs):
    return load(small(logic="\n".join(rungs), tags=TAGS, more="[parameters.level]\ndefault = 1")).project


@pytest.mark.parametrize(
    ("rungs", "parameters", "outputs"),
    [
        ([DEMAND, PUMP, VALVE, LAMP], [], []),
        ([LAMP, DEMAND, PUMP, VALVE], [], []),  # only the temporaries' numbers differ
        ([DEMAND.replace("5", "6"), PUMP, VALVE, LAMP], [], ["Pump", "Valve"]),
        ([DEMAND, VALVE, PUMP, LAMP], [], ["Valve"]),  # it now sees the scan before
        ([DEMAND, PUMP, VALVE], [], ["Lamp"]),
        (["Long = 70000;", DEMAND, PUMP, VALVE, LAMP], [], ["Lamp"]),  # through its upper word
        ([DEMAND, PUMP, VALVE, LAMP], ["level"], ["Valve"]),
    ],
)
def test_change_is_traced_to_the_outputs_that_depend_on_it(rungs, parameters, outputs):
    old, new = project(DEMAND, PUMP, VALVE, LAMP), project(*rungs)

    assert [new.tag_at(one).name for one in affected_outputs(old, new, parameters)] == outputs


def test_first_program_affects_all_that_it_drives():
    assert list(map(str, affected_outputs(None, project(PUMP, LAMP)))) == ["Q0:000.00", "Q0:000.02"]
