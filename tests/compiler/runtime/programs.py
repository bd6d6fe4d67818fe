"""Small projects for tests: from rungs in the text language, from operations, or at random."""

from dataclasses import replace

from compiler.model.addresses import Address, DataType, parse_address
from compiler.model.diagnostics import Report
from compiler.model.instructions import BY_NAME
from compiler.model.project import LogicBlock, Project
from compiler.model.rows import Literal, Operation, Ref
from compiler.model.settings import Model, default_settings
from compiler.model.tags import Tag, with_slots
from compiler.readers.logic import read_logic


def tag(name, address, kind=None, **more):
    address = parse_address(address)
    return Tag(name, address, DataType(kind) if kind else address.default_type, **more)


TAGS = (
    tag("Start", "I1:000.00"),
    tag("Stop", "I1:000.01"),
    tag("Motor", "Q0:000.00"),
    tag("Lamp", "Q0:000.01"),
    tag("Auto", "F2:000"),
    tag("Count", "W4:000"),
    tag("Hours", "W4:001", retentive=True),
    tag("Preset", "W4:002", initial=3),
    tag("Level", "P5:000"),
    tag("Elapsed", "T6:000"),
)


def blank(tags=TAGS, **more):
    return Project("line", default_settings(Model.XM14DT), with_slots(tags), **more)


def written(logic="", tags=TAGS, **files):
    """A project from the text of its one block, or of several files by name."""
    report = Report()
    source = {f"{name}.logic": text.encode() for name, text in (files or {"Logic": logic}).items()}
    project = read_logic(source, blank(tags), report)
    report.raise_errors()
    return project


def from_operations(operations, tags=TAGS):
    return blank(tags, blocks=(LogicBlock("B01", tuple(row for each in operations for row in each.rows())),))


def rows_only(project):
    blocks = tuple(replace(block, rungs=None, written=None) for block in project.blocks)
    return replace(project, blocks=blocks, function_blocks=())


INPUTS = [Address("I1", 0, bit) for bit in range(4)]
_FLAGS = [*(Address("F2", n) for n in range(4)), Address("Q0", 0, 0), Address("Q0", 0, 9)]
_WORDS = [Address("W4", 0), Address("W4", 1), Address("Q0", 0)]
_TIMED = [Address("S3", 58), Address("S3", 63)]
_NAMES = (
    "AND AND AND OR OR OR MOV MOV NOT XOR SET RESET RISING FALLING RS SR "
    "TON0.1S TOF0.1S TP0.1S TON1S RTON0.1S CTU CTD BLINK GT ADD ALARM_OVER"
)


def at_random(random, length=12):
    """Rows that no lowering would write: temporaries shared, reused, unread, or read too late."""
    temporaries = [Address("D10", 0)]

    def operand(kind, name):
        if kind is DataType.BOOL:
            pool = random.choice([INPUTS, INPUTS, _FLAGS, temporaries[-2:], temporaries[-3:], _TIMED])
            return Ref(random.choice(pool), random.random() < 0.3)
        constant = Literal(random.randrange(6) * (70 if name == "BLINK" else 1))
        return Ref(random.choice(_WORDS)) if random.random() < 0.4 else constant

    def output(kind):
        if kind is not DataType.BOOL:
            return random.choice(_WORDS)
        if random.random() < 0.45:
            temporaries.append(Address("D10", len(temporaries)))
            return temporaries[-1]
        return random.choice([*_FLAGS, temporaries[-1]])

    operations = []
    for number in range(length):
        instruction = BY_NAME[random.choice(_NAMES.split())]
        kind = DataType.WORD if instruction.name in ("GT", "ADD", "ALARM_OVER") else instruction.types[0]
        inputs = tuple(
            operand(p.type or kind, instruction.name) for p in instruction.inputs if not p.optional
        )
        enable = operand(DataType.BOOL, "") if random.random() < 0.15 else None
        outputs = tuple(
            None if pin.optional and random.random() < 0.5 else output(pin.type or kind)
            for pin in instruction.outputs
        )
        if instruction.family == "RTON":
            inputs = (inputs[0], operand(DataType.BOOL, ""), inputs[1])
        instance = number if random.random() < 0.7 else 0
        operations.append(Operation(instruction, kind, inputs, outputs, enable, instance))
        if random.random() < 0.2 and outputs[0].is_bit:
            operations.append(replace(operations[-1], outputs=(random.choice(_FLAGS), *outputs[1:])))
    return from_operations(operations, ())


def visible(machine):
    return [machine.read(address) for address in _FLAGS + _WORDS]
