from dataclasses import replace
from datetime import datetime
from random import Random

import pytest

from compiler.model.addresses import Address
from compiler.runtime import Machine
from compiler.runtime.program import program_of
from tests.compiler.runtime.programs import INPUTS, TAGS, at_random, tag, visible, written

COUNTING = "Count = Count + 1; Hours = Hours + 1;"


def values(machine, *names):
    return [machine.read(name) for name in names]


def test_power_up_block_runs_once_and_a_skipped_block_holds_its_outputs():
    main = "POWER_UP Once; IF Auto AND NOT Stop THEN CALL Run;"
    machine = Machine(written(main=main, Once="Count = Count + 1; Auto = TRUE;", Run="Motor = Start;"))
    machine.write("Start", True)
    machine.advance(1)
    machine.write("Stop", True)
    machine.write("Start", False)
    machine.advance(1)
    assert values(machine, "Count", "Motor") == [1, True]


def test_interrupt_block_never_runs():
    project = written("Motor = TRUE;")
    machine = Machine(replace(project, blocks=(replace(project.blocks[0], interrupt=1),)))
    machine.scan()
    assert not machine.read("Motor")


def test_parts_of_a_cycle_add_up():
    machine = Machine(written(COUNTING))
    for _ in range(1000):
        machine.advance(0.003)
    assert (machine.read("Count"), machine.elapsed) == (150, 3)


def test_catching_up_is_bounded_and_loses_no_time():
    machine = Machine(written(COUNTING + "Motor, Elapsed = TON1S(TRUE, 60000);"))
    machine.advance(3600.02, max_scans=50)
    assert machine.scans <= 50
    assert machine.read("Elapsed") == 3600


def test_timer_sees_skipped_time_in_the_next_scan():
    machine = Machine(written("Motor, Elapsed = TON1S(TRUE, 100);"))
    machine.scan()
    machine.skip(60)
    machine.scan()
    assert machine.read("Elapsed") == 60


def test_a_quiet_day_takes_a_few_scans():
    machine = Machine(written("Motor = TON1S(TRUE, 43200);"))
    machine.advance(86400)
    assert machine.read("Motor")
    assert machine.scans < 10


@pytest.mark.parametrize("seed", range(6))
def test_merging_quiet_scans_changes_nothing(seed):
    random, saved = Random(seed), 0
    for _ in range(40):
        project = at_random(random, random.choice([2, 5, 9]))
        merging, plain = Machine(project), Machine(project)
        for _ in range(8):
            address, value, cycles = random.choice(INPUTS), random.random() < 0.6, random.randrange(1, 90)
            merging.write(address, value)
            plain.write(address, value)
            merging.advance(cycles * 0.02)
            for _ in range(cycles):
                plain.scan()
            assert merging.memory == plain.memory, visible(plain)
        saved += plain.scans - merging.scans
    assert saved > 1000


def test_power_cycle_keeps_only_retentive_tags_and_inputs():
    machine = Machine(written(COUNTING))
    machine.write("Start", True)
    machine.write("Preset", 9)
    machine.advance(0.1)
    machine.power_cycle()
    assert values(machine, "Count", "Hours", "Preset", "Start") == [0, 5, 3, True]
    machine.reset(cold=True)
    assert machine.read("Hours") == 0


def test_retained_value_wins_over_the_initial_one():
    machine = Machine(written("", (tag("Gain", "P5:000", initial=1.5, retentive=True),)))
    machine.write("Gain", -2.25)
    machine.power_cycle()
    assert machine.read("Gain") == -2.25
    machine.reset(cold=True)
    assert machine.read("Gain") == 1.5


def test_retained_values_follow_their_slots_into_another_program():
    old = Machine(written(COUNTING))
    old.advance(0.1)
    assert old.retained() == {Address("Y9", 0): 5}
    new = Machine(written("", (tag("Speed", "W4:050", retentive=True),)))
    new.restore_retained(old.retained())
    assert values(new, "Speed", "Y9:000") == [5, 5]


def test_forced_value_holds_against_the_program_even_within_a_scan():
    machine = Machine(written("Auto = Start; Motor = Auto; Count = 7; Hours = Count;"))
    machine.force("Auto", True)
    machine.force("Count", 300)
    machine.scan()
    assert values(machine, "Auto", "Motor", "Count", "Hours") == [True, True, 300, 300]
    machine.unforce("Auto")
    machine.scan()
    assert values(machine, "Motor", "Hours") == [False, 300]


def test_unforced_input_shows_its_terminal_again():
    machine = Machine(written())
    machine.force("Start", True)
    machine.force("Stop", False)
    machine.write("Stop", True)
    assert values(machine, "Start", "Stop") == [True, False]
    machine.unforce_all()
    assert values(machine, "Start", "Stop") == [False, True]
    machine.force("Start", True)
    machine.power_cycle()
    assert values(machine, "Start", "Stop") == [False, True]


def test_overflow_flag_stays_on_until_a_restart():
    machine = Machine(written("IF S3:058 AND Start THEN Count = Count - 1;"))
    machine.write("Start", True)
    machine.advance(1)
    assert machine.read("S3:016")
    machine.power_cycle()
    assert not machine.read("S3:016")


def test_pulses_have_their_period():
    machine = Machine(written("IF RISING(S3:064) AND S3:056 AND NOT S3:057 THEN Count = Count + 1;"))
    machine.advance(60)
    assert machine.read("Count") == 60


def test_clock_runs_and_the_program_can_set_it():
    words = "".join(f"S3:{28 + n:03} = {value};" for n, value in enumerate((5, 59, 50, 28, 2, 27)))
    machine = Machine(written(words + "S3:034 = RISING(Start); Lamp = S3:022 == 6;"))
    machine.clock = datetime.fromisoformat("2030-12-31T23:59:59")
    machine.advance(1)
    assert values(machine, "S3:027", "S3:022") == [2031, 0]
    machine.write("Start", True)
    machine.advance(10)
    assert not machine.read("Lamp")
    machine.advance(0.04)
    assert values(machine, "Lamp", "S3:025", "S3:027") == [True, 28, 2027]


def test_bytes_are_little_endian_and_a_bit_is_a_byte():
    machine = Machine(written())
    machine.write("Count", 0x1234)
    machine.write("Lamp", True)
    assert machine.read_bytes(Address("W4", 0), 6) == bytes.fromhex("3412 0000 0300")
    assert machine.read_bytes(Address("Q0", 0, 1), 1) == b"\1"


@pytest.mark.parametrize(("name", "value", "cause"), [("Count", -1, "does not fit"), ("Nope", 1, "neither")])
def test_bad_write_is_refused(name, value, cause):
    with pytest.raises(ValueError, match=cause):
        Machine(written()).write(name, value)


def test_equal_rows_share_their_code_and_other_rows_do_not():
    first, second, other = (written(f"Motor = {name}; Lamp = Auto;") for name in ("Start", "Start", "Stop"))
    assert program_of(first) is program_of(second) is not program_of(other)


def test_no_text_of_a_project_reaches_the_generated_code():
    logic = '# secret\nMotor, Elapsed = TON1S("secret tag", 5);'
    code = program_of(written(tags=(*TAGS, tag("secret tag", "F2:009")), secret=logic)).scan.__code__
    assert not [constant for constant in code.co_consts if isinstance(constant, str)]
    assert set(code.co_names) == {"run", "put_2"}
