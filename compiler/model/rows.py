"""Compiled logic. A Row is one line of App.csv and one record of MCode; an Operation is one instruction.

- Most operations are one row. SCALE is two and PID four, and only the first has the enable. PID's later rows
  have opcode 0 and look like AND, so read rows through `operations()` and make them with `Operation.rows()`.
- Temporaries are ordinary operands in area D10, numbered from 0 across the whole program.
- A constant is held as its 32-bit word. Make one with `Literal.of(value, instruction.constant_type(...))`.
- Rows have no numbers of their own: MCode numbers them by position, on through all blocks.
- An MQTT row has data type BOOL, its topic number as a Literal in the first input, and instance 0.
- PACK's input and UNPACK's output are the first of 16 flags.
- The two-input retentive timer is an Operation whose RESET is None. Its row closes the gap: (IN, PT).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from compiler.model.addresses import Address, DataType
from compiler.model.diagnostics import Place, refusal
from compiler.model.instructions import INSTRUCTIONS, XMPS1000_ROW_INPUTS, Instruction
from compiler.model.values import Value, from_word, to_word

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Ref:
    """An address that is read. Only a BOOL can be negated."""

    address: Address
    negated: bool = False

    def __str__(self) -> str:
        return f"~{self.address}" if self.negated else str(self.address)


@dataclass(frozen=True, slots=True)
class Literal:
    word: int

    @staticmethod
    def of(value: Value, data_type: DataType) -> "Literal":
        """ValueError, with the cause, if the value does not fit the type."""
        return Literal(to_word(value, data_type))

    def value(self, data_type: DataType) -> Value:
        return from_word(self.word, data_type)


Operand = Ref | Literal


def trimmed(items: Sequence[T | None]) -> tuple[T | None, ...]:
    """Without the unused ones at the end."""
    kept = list(items)
    while kept and kept[-1] is None:
        kept.pop()
    return tuple(kept)


@dataclass(frozen=True, slots=True)
class Row:
    """`inputs` (up to 4; 8 in xmps1000) and `outputs` (up to 2) hold None for a gap and never end in one."""

    opcode: int
    data_type: DataType
    inputs: tuple[Operand | None, ...]
    outputs: tuple[Address | None, ...]
    enable: Ref | None = None
    instance: int = 0  # the T/C number
    place: Place | None = field(default=None, compare=False)
    comment: str = field(default="", compare=False)


@dataclass(frozen=True, slots=True)
class Operation:
    """`inputs` and `outputs` are in the order of the instruction's pins, with None for an unused one.

    `operations()` gives one entry per pin (more for a wide xmps1000 row); `rows()` accepts fewer.
    """

    instruction: Instruction
    data_type: DataType
    inputs: tuple[Operand | None, ...]
    outputs: tuple[Address | None, ...]
    enable: Ref | None = None
    instance: int = 0
    place: Place | None = field(default=None, compare=False)
    comment: str = field(default="", compare=False)

    def reads(self) -> list[tuple[Address, DataType]]:
        """The enable and each input that is an address, with the type that it is read as."""
        inputs = (
            (ref.address, self.instruction.input_type(pin, self.data_type))
            for pin, ref in enumerate(self.inputs)
            if isinstance(ref, Ref)
        )
        return [(self.enable.address, DataType.BOOL), *inputs] if self.enable else list(inputs)

    def writes(self, first: int = 0) -> list[tuple[Address, DataType]]:
        """Each output in use from that pin on, with its type."""
        outputs = enumerate(self.outputs[first:], start=first)
        return [(out, self.instruction.output_type(pin, self.data_type)) for pin, out in outputs if out]

    def rows(self) -> tuple[Row, ...]:
        instruction = self.instruction
        inputs = _padded(self.inputs, len(instruction.inputs))
        if not instruction.layout:
            if instruction.family == "RTON" and inputs[1] is None:
                inputs = (inputs[0], inputs[2])
            return (self._first_row(inputs, self.outputs),)
        if instruction.name == "PID":
            inputs = tuple(operand or Literal(0) for operand in inputs)
        outputs = _padded(self.outputs, len(instruction.outputs))
        opcode, kind = _continuation(instruction)
        first, *later = [
            (
                [inputs[pin] for pin in part.inputs],
                [None if pin is None else outputs[pin] for pin in part.outputs],
            )
            for part in instruction.layout
        ]
        rest = (Row(opcode, kind, trimmed(ins), trimmed(outs), place=self.place) for ins, outs in later)
        return (self._first_row(*first), *rest)

    def _first_row(self, inputs: Sequence[Operand | None], outputs: Sequence[Address | None]) -> Row:
        return Row(
            self.instruction.opcode,
            self.data_type,
            trimmed(inputs),
            trimmed(outputs),
            self.enable,
            self.instance,
            self.place,
            self.comment,
        )


def _padded(items: tuple[T | None, ...], length: int) -> tuple[T | None, ...]:
    return items + (None,) * (length - len(items))


def _continuation(instruction: Instruction) -> tuple[int, DataType]:
    return (0, DataType.BOOL) if instruction.name == "PID" else (instruction.opcode, instruction.types[0])


def operations(rows: Sequence[Row]) -> Iterator[Operation]:
    """The instructions of one block's rows. CompileError where the rows do not make any."""
    index = 0
    while index < len(rows):
        operation = operation_at(rows, index)
        index += operation.instruction.row_count
        yield operation


def operation_at(rows: Sequence[Row], index: int) -> Operation:
    row = rows[index]
    instruction = INSTRUCTIONS.get(row.opcode)
    if instruction is None:
        raise refusal("unknown-opcode", f"no instruction has the opcode 0x{row.opcode:02X}", row.place)
    inputs, outputs = row.inputs, row.outputs
    if instruction.layout:
        inputs, outputs = _gathered(instruction, rows[index : index + instruction.row_count])
    elif instruction.family == "RTON" and len(inputs) == 2:
        inputs = (inputs[0], None, inputs[1])
    spare_inputs, spare_outputs = (
        len(instruction.inputs) - len(inputs),
        len(instruction.outputs) - len(outputs),
    )
    if spare_outputs < 0 or (len(inputs) > XMPS1000_ROW_INPUTS if instruction.variadic else spare_inputs < 0):
        names = [", ".join(pin.name for pin in pins) for pins in (instruction.inputs, instruction.outputs)]
        message = f"{instruction.name} takes {names[0]} and gives {names[1]}; remove the other operands"
        raise refusal("extra-operand", message, row.place)
    inputs, outputs = inputs + (None,) * spare_inputs, outputs + (None,) * spare_outputs
    return Operation(
        instruction, row.data_type, inputs, outputs, row.enable, row.instance, row.place, row.comment
    )


def _gathered(
    instruction: Instruction, rows: Sequence[Row]
) -> tuple[tuple[Operand | None, ...], tuple[Address | None, ...]]:
    name, (opcode, kind) = instruction.name, _continuation(instruction)
    if len(rows) < instruction.row_count or any(
        (row.opcode, row.data_type, row.enable) != (opcode, kind, None) for row in rows[1:]
    ):
        message = (
            f"{name} takes {instruction.row_count} rows; those after the first have "
            f"opcode {opcode:03X}{kind.code:X} and no enable"
        )
        raise refusal("incomplete-instruction", message, rows[0].place)
    inputs: list[Operand | None] = []
    outputs: list[Address | None] = [None] * len(instruction.outputs)
    for row, part in zip(rows, instruction.layout, strict=True):
        used = [(pin, address) for pin, address in zip(part.outputs, row.outputs, strict=False) if address]
        if len(row.inputs) > len(part.inputs) or any(pin is None for pin, _ in used):
            raise refusal("extra-operand", f"this row of {name} has an operand that no pin takes", row.place)
        inputs += _padded(row.inputs, len(part.inputs))
        for pin, address in used:
            outputs[pin or 0] = address
    return tuple(inputs), tuple(outputs)
