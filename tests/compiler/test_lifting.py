from random import Random

import pytest

from compiler.model.addresses import Address, DataType
from compiler.model.instructions import BY_NAME
from compiler.model.lifting import rungs_of
from compiler.model.rows import Operation, Ref
from compiler.model.rungs import rung_text
from compiler.runtime import Machine
from tests.compiler.runtime.programs import INPUTS, at_random, from_operations, rows_only, visible, written


def lifted(project):
    project = rows_only(project)
    return [rung_text(rung) for block in project.blocks for rung in rungs_of(block, project)]


def bit_logic(name, target, *sources):
    return Operation(BY_NAME[name], DataType.BOOL, tuple(map(Ref, sources)), (target,))


@pytest.mark.parametrize("style", ["EQUATION", "LADDER"])
@pytest.mark.parametrize(
    "rung",
    [
        "Motor = TRUE;",
        "Motor = (Start OR Motor) AND NOT Stop;",
        "Motor = Start AND Stop AND Auto AND Lamp AND F2:001 AND F2:002 AND F2:003 AND F2:004;",
        "Motor, Lamp = (Start OR Auto) AND NOT Stop;",
        "Motor = NOT (Start AND Auto) OR FALLING(Stop);",
        "SET Motor = RISING(Start) AND Auto;",
        "SET Motor, RESET Lamp = Start;",
        "Motor = TON1S(Start AND Auto, Preset, ET => Elapsed) AND Level > 2.5;",
        "IF Start AND NOT Stop THEN Count = Count + 1;",
        "IF RISING(Start) THEN W4:010 = ADD.INT(W4:010, -5);",
        "Level, Lamp = SCALE(Level, 4.0, 20.0, 0.0, 100.0);",
        "Motor, Hours = RTON1S(Start, _, 10);",
    ],
)
def test_rung_comes_back_from_its_rows(rung, style):
    assert lifted(written(main=f"STYLE {style}; CALL Logic;", Logic=rung)) == [rung]


def test_written_rungs_are_kept_and_without_a_project_names_are_addresses():
    project = written("Motor = TON1S(Start, 5);")
    assert rungs_of(project.blocks[0]) is project.blocks[0].rungs
    (rung,) = rungs_of(rows_only(project).blocks[0])
    assert rung_text(rung) == "Q0:000.00 = TON1S_T200(I1:000.00, 5);"


def test_temporary_keeps_its_rung_when_its_input_changes_before_it_is_read():
    rungs = ["D10:0000 = Start AND Auto;", "Auto = Stop;", "Motor = D10:0000;"]
    assert lifted(written("".join(rungs))) == rungs


def test_temporary_that_another_block_reads_is_kept():
    project = written(main="CALL A; CALL B;", A="D10:0007 = Start; Motor = D10:0007;", B="Lamp = D10:0007;")
    assert lifted(project) == ["D10:0007 = Start;", "Motor = D10:0007;", "Lamp = D10:0007;"]


def test_shared_timer_keeps_its_number():
    rungs = ["Motor = TON1S_T201(Start, 5);", "Lamp = TON1S_T201(Stop, 5);"]
    assert lifted(written("".join(rungs))) == rungs


@pytest.mark.parametrize("doubling", [True, False])
def test_endless_chain_of_temporaries_gives_rungs_of_bounded_size(doubling):
    bits = [Address("D10", number) for number in range(1200)]
    rows = [bit_logic("MOV", bits[0], INPUTS[0])]
    for number in range(1, len(bits)):
        other = bits[number - 1] if doubling else INPUTS[1]
        rows.append(bit_logic(("AND", "OR")[number % 2], bits[number], bits[number - 1], other))
    texts = lifted(from_operations([*rows, bit_logic("MOV", Address("F2", 0), bits[-1])]))
    assert max(map(len, texts)) < 5000


@pytest.mark.parametrize("seed", range(4))
def test_lifted_rungs_behave_as_the_rows_did(seed):
    random = Random(seed)
    for _ in range(30):
        project = at_random(random)
        text = "\n".join(lifted(project))
        machines = Machine(project), Machine(written(text, ()))
        for _ in range(40):
            address, value = random.choice(INPUTS), random.random() < 0.5
            for machine in machines:
                machine.write(address, value)
                machine.scan(130)
            assert visible(machines[0]) == visible(machines[1]), text
