"""Timing charts: one character for each scan, 100 ms apart."""

import pytest

from compiler.runtime import Machine
from tests.compiler.runtime.programs import written

# The rung, then Start, Stop, Motor, and the word that it counts in.
CHARTS = [
    ("Motor, Count = TON0.1S(Start, 3);", "_##_#####_", "", "_______##_", "0010012330"),
    ("Motor, Count = TON0.1S(Start, 0);", "_#_", "", "_#_", "000"),
    ("Motor, Count = TON0.01S(Start, 25);", "####", "", "___#", None),
    ("Motor, Count = TOF0.1S(Start, 3);", "_#__#_____#", "", "_#######__#", "00010012330"),
    ("Motor, Count = TP0.1S(Start, 3);", "#_#___#####_", "", "###___###___", "012000012330"),
    ("Motor, Count = RTON0.1S(Start, Stop, 4);", "##___#####", "________#_", "_______#__", "0122223400"),
    ("Motor, Count = RTON0.1S(Start, _, 2);", "#__##_", "", "____##", "011122"),
    ("Motor, Count = CTU(Start, Stop, 2);", "##_#_#_##", "_______#_", "___####__", "111223300"),
    ("Motor = CTU(Start, Stop, 2);", "#_#_", "___#", "__#_", None),
    ("Motor, Count = CTD(Start, Stop, 2);", "_#_#_#_#", "_#______", "#____###", "02211000"),
    ("IF Start THEN Motor = BLINK(200, 100);", "_######", "", "___#__#", None),
    ("Motor = RISING(Start);", "##_#", "", "#__#", None),
    ("Motor = FALLING(Start);", "_#__", "", "__#_", None),
    ("SET Motor = Start; RESET Motor = Stop;", "_#___", "___#_", "_##__", None),
    ("Motor = RS(Start, Stop);", "#_#_", "__#_", "##__", None),
    ("Motor = SR(Start, Stop);", "#_#__", "__#_#", "####_", None),
    ("IF NOT Stop THEN Motor, Count = TON0.1S(Start, 3);", "#######", "__###__", "______#", "0111123"),
    ("Motor = TON0.1S_T50(Start, 2); Lamp = TON0.1S_T50(Start, 2);", "###", "", "__#", None),
    ("Lamp = TOF0.1S_T50(Stop, 2); Motor = TON0.1S_T50(Start, 2);", "###", "", "__#", None),
]


@pytest.mark.parametrize(("rung", "start", "stop", "motor", "count"), CHARTS, ids=[c[0] for c in CHARTS])
def test_block_follows_its_timing_chart(rung, start, stop, motor, count):
    machine = Machine(written(rung))
    motors, counts = "", ""
    for started, stopped in zip(start, stop.ljust(len(start)), strict=True):
        machine.write("Start", started == "#")
        machine.write("Stop", stopped == "#")
        machine.scan(100)
        motors += "_#"[machine.read("Motor")]
        counts += str(machine.read("Count"))
    assert (motors, counts) == (motor, count or counts)


def test_counter_stops_at_the_largest_word():
    machine = Machine(written("Motor, Count = CTU(Start, Stop, 2);"))
    machine.write("Count", 65535)
    machine.write("Start", True)
    machine.scan()
    assert machine.read("Count") == 65535


def test_retentive_timer_resumes_after_a_power_cut():
    machine = Machine(written("Motor, Hours = RTON1MIN(Start, Stop, 90);"))
    machine.write("Start", True)
    machine.advance(3630)
    machine.power_cycle()
    machine.advance(1790)
    assert (machine.read("Hours"), machine.read("Motor")) == (89, False)
    machine.advance(11)
    assert (machine.read("Hours"), machine.read("Motor")) == (90, True)
