import math

import pytest

from compiler.model.addresses import Address, DataType
from compiler.model.instructions import BY_NAME, INSTRUCTIONS
from compiler.model.rows import Literal, Operation, Ref
from compiler.runtime import Machine
from tests.compiler.runtime.programs import from_operations, tag, written

FLAGS = {"integer": "S3:016", "real": "S3:017", "zero": "S3:078"}

CASES = [
    ("AND", "BOOL", (1, 1, 1, 1), True),
    ("AND", "BOOL", (1, 1, 1, 0), False),
    ("AND", "BOOL", (1, 1, 1, 1, 1, 1, 1, 0), False),
    ("OR", "BOOL", (0, 0, 1), True),
    ("OR", "BOOL", (0, 0), False),
    ("XOR", "BOOL", (1, 0), True),
    ("XOR", "BOOL", (1, 1), False),
    ("NOT", "BOOL", (0,), True),
    ("ADD", "WORD", (1, 2, 3, 4), 10),
    ("ADD", "BYTE", (200, 100), 44, "integer"),
    ("ADD", "INT", (32767, 1), -32768, "integer"),
    ("ADD", "DWORD", (4294967295, 2), 1, "integer"),
    ("ADD", "REAL", (16777216, 1, 1), 16777216),
    ("SUB", "WORD", (1, 2), 65535, "integer"),
    ("SUB", "DINT", (-70000, -5), -69995),
    ("MUL", "INT", (-3, 4, 2), -24),
    ("MUL", "REAL", (-3e38, 10), -math.inf, "real"),
    ("DIV", "INT", (-7, 2), -3),
    ("DIV", "INT", (-32768, -1), -32768, "integer"),
    ("DIV", "REAL", (1, 4), 0.25),
    ("DIV", "REAL", (1, 0), 0, "zero"),
    ("MOD", "DINT", (-7, 2), -1),
    ("MOD", "INT", (7, -2), 1),
    ("MOD", "WORD", (7, 0), 0, "zero"),
    ("MOV", "INT", (-5,), -5),
    ("MOV", "REAL", (12345.6,), 12345.6),
    ("SHL", "BYTE", (0x81, 1), 0x02),
    ("SHL", "DWORD", (1, 4000000000), 0),
    ("SHR", "WORD", (0x8001, 15), 1),
    ("ROR", "BYTE", (0x03, 1), 0x81),
    ("ROL", "WORD", (0x8001, 17), 0x0003),
    ("ALARM_OVER", "INT", (10, 11, -10), (True, False)),
    ("ALARM_OVER", "INT", (10, 10, -10), (False, True)),
    ("ALARM_UNDER", "REAL", (10, -11, -10), (True, False)),
    ("ALARM_UNDER", "WORD", (10, 11, 5), (False, False)),
    ("MAX", "INT", (-1, 5, 2), 5),
    ("MIN", "REAL", (1.5, -2.5), -2.5),
    ("LIMIT", "WORD", (80, 90, 20), 80),
    ("LIMIT", "WORD", (80, 10, 20), 20),
    ("LIMIT", "INT", (80, -5, -20), -5),
    ("GT", "INT", (1, -1), True),
    ("GT", "WORD", (1, 1), False),
    ("GE", "DWORD", (70000, 70000), True),
    ("LT", "BOOL", (0, 1), True),
    ("LE", "REAL", (0.2, 0.1), False),
    ("EQ", "REAL", (0.1, 0.1), True),
    ("NE", "BYTE", (3, 3), False),
    ("RS", "BOOL", (1, 1), False),
    ("SR", "BOOL", (1, 1), True),
    ("SWAP_CDAB", "DWORD", (0xAABBCCDD,), 0xCCDDAABB),
    ("SWAP_BADC", "DWORD", (0xAABBCCDD,), 0xBBAADDCC),
    ("SWAP_DCBA", "DWORD", (0xAABBCCDD,), 0xDDCCBBAA),
    ("SWAP_BADC", "REAL", (2.0,), 2.0**-127),
    ("SCALE", "REAL", (12, 4, 20, 0, 100), (50, False, False)),
    ("SCALE", "REAL", (0, 4, 20, 0, 100), (-25, True, False)),
    ("SCALE", "REAL", (24, 4, 20, 100, 0), (-25, False, True)),
    ("SCALE", "REAL", (4, 4, 4, 0, 100), (0, False, False), "zero"),
    ("FROM_BOOL", "REAL", (1,), 1),
    ("FROM_BYTE", "INT", (200,), 200),
    ("FROM_WORD", "BOOL", (256,), True),
    ("FROM_WORD", "INT", (65535,), -1),
    ("FROM_DWORD", "WORD", (0x12345678,), 0x5678),
    ("FROM_INT", "DINT", (-7,), -7),
    ("FROM_DINT", "REAL", (-70000,), -70000),
    ("FROM_REAL", "INT", (-2.9,), -2),
    ("FROM_REAL", "BYTE", (300.0,), 44, "integer"),
    ("FROM_REAL", "BOOL", (0.25,), True),
    ("EXP", "INT", (1,), 2.7182817),
    ("EXP", "WORD", (60000,), math.inf, "real"),
]


def cell(kind, index):
    """Odd words, so that 32-bit values are not aligned."""
    return Address("F2", 254 + index) if kind is DataType.BOOL else Address("W4", 1 + 2 * index)


@pytest.mark.parametrize("constants", [False, True], ids=["tags", "constants"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]}.{case[1]}{case[2]}")
def test_instruction_gives_the_documented_result(case, constants):
    name, kind, values, expected, *flags = case
    instruction, kind = BY_NAME[name], DataType(kind)
    inputs = [(value, instruction.input_type(pin, kind)) for pin, value in enumerate(values)]
    outputs = [instruction.output_type(pin, kind) for pin in range(len(instruction.outputs))]
    operands = tuple(Literal.of(v, t) if constants else Ref(cell(t, n)) for n, (v, t) in enumerate(inputs))
    targets = tuple(cell(t, 10 + n) for n, t in enumerate(outputs))
    machine = Machine(from_operations([Operation(instruction, kind, operands, targets)], ()))
    for index, (value, pin_type) in enumerate(() if constants else inputs):
        machine.write(cell(pin_type, index), value, pin_type)
    machine.scan()
    found = tuple(map(machine.read, targets, outputs))
    assert found == pytest.approx(expected if isinstance(expected, tuple) else (expected,), rel=1e-6, abs=0)
    assert kind is DataType.REAL or found == (expected if isinstance(expected, tuple) else (expected,))
    assert [flag for flag, address in FLAGS.items() if machine.read(address)] == flags


@pytest.mark.parametrize(
    "address", [Address("W4", 1023), Address("F2", 1023), Address("Z10", 255), None], ids=str
)
def test_only_the_undocumented_are_not_simulated_and_no_operand_crashes_the_rest(address):
    operations = [
        Operation(each, kind, (address and Ref(address),) * len(each.inputs), (address,) * len(each.outputs))
        for each in INSTRUCTIONS.values()
        for kind in each.types
    ]
    machine = Machine(from_operations(operations, ()))
    for filler in (0x00, 0xFF, 0x7F):
        machine.memory[:] = bytes([filler]) * len(machine.memory)
        machine.scan()
    assert machine.not_simulated == ("AVG", "PID", "PLSV")


def test_later_rows_of_a_pid_are_not_taken_for_and():
    machine = Machine(written("Level, _, Lamp = PID(Level, 50); Motor = TRUE;"))
    machine.write("Lamp", True)
    machine.scan()
    assert (machine.read("Lamp"), machine.read("Motor"), machine.not_simulated) == (True, True, ("PID",))


def test_zero_divisor_leaves_the_output_and_the_scan_goes_on():
    machine = Machine(written("Preset = 10 / Count; Motor = TRUE;"))
    machine.scan()
    assert (machine.read("Preset"), machine.read("Motor")) == (3, True)


def test_unpack_and_pack_take_sixteen_flags_from_any_bit():
    machine = Machine(written("F2:003 = UNPACK(Count); Hours = PACK(F2:003);"))
    machine.write("Count", 0x8005)
    machine.write("F2:002", True)
    machine.write("F2:019", True)
    machine.scan()
    assert [n for n in range(24) if machine.read(Address("F2", n))] == [2, 3, 5, 18, 19]
    assert machine.read("Hours") == 0x8005


def test_words_overlap_their_bits_and_a_dword_the_next_word():
    machine = Machine(
        written(
            "Q0:001 = 258; Lamp = Q0:001.08; Big = 65538;", (*written().tags, tag("Big", "W4:9", "DWORD"))
        )
    )
    machine.scan()
    assert [machine.read(name) for name in ("Lamp", "Q0:001.01", "W4:010")] == [True, True, 1]


def test_mqtt_status_bit_shows_the_connection():
    machine = Machine(written("Lamp = PUBLISH(1);"))
    machine.scan()
    assert not machine.read("Lamp")
    machine.write("STATUS_MQTT_CONNECTED_R", True)
    machine.scan()
    assert machine.read("Lamp")
