"""Python source that reads an operation's inputs from the memory `m` and writes its outputs there.

Only numbers and our own words reach the source: never a name, a comment or any other text of a project.
"""

import math
from dataclasses import dataclass

from compiler.model.addresses import INTEGER_RANGES, Address, DataType
from compiler.model.rows import Literal, Operand, Operation, Ref
from compiler.runtime.arithmetic import real_of
from compiler.runtime.memory import INTEGER_OVERFLOW, Cell

BOOL, REAL = DataType.BOOL, DataType.REAL


def truth(operand: Operand | None) -> str:
    if not isinstance(operand, Ref):
        return str(bool(operand and operand.word))
    offset, bit = operand.address.location
    text = f"(m[{offset}] or m[{offset + 1}])" if bit is None else f"m[{offset}] & {1 << bit}"
    return f"not {text}" if operand.negated else text


def number(operand: Operand | None, data_type: DataType) -> str:
    if isinstance(operand, Ref):
        offset, bit = operand.address.location
        if data_type is BOOL or bit is not None:
            return f"(1 if {truth(operand)} else 0)"
        return f"m[{offset}]" if data_type is DataType.BYTE else f"get_{data_type}(m, {offset})[0]"
    constant = operand or Literal(0)
    if data_type is not REAL:
        return f"({constant.value(data_type):d})"
    value = real_of(constant.word)
    return f"({value!r})" if math.isfinite(value) else f"real_of({constant.word:d})"


def bit_store(address: Address, condition: str) -> list[str]:
    offset, bit = address.location
    if bit is None:
        return [f"put_2(m, {offset}, 1 if {condition} else 0)"]
    return [f"if {condition}: m[{offset}] |= {1 << bit}", f"else: m[{offset}] &= {255 - (1 << bit)}"]


def indented(lines: list[str]) -> list[str]:
    return [f" {line}" for line in lines or ["pass"]]


@dataclass(frozen=True, slots=True)
class Pins:
    """One operation's operands, by pin. `state` names what it remembers from scan to scan."""

    operation: Operation
    state: str = ""

    @property
    def name(self) -> str:
        return self.operation.instruction.name

    @property
    def type(self) -> DataType:
        return self.operation.data_type

    @property
    def used(self) -> list[int]:
        return [pin for pin, operand in enumerate(self.operation.inputs) if operand] or [0]

    def truth(self, pin: int) -> str:
        return truth(self.operation.inputs[pin])

    def number(self, pin: int) -> str:
        return number(self.operation.inputs[pin], self.operation.instruction.input_type(pin, self.type))

    def present(self, pin: int, absent: str = "0") -> str:
        """What an output holds now."""
        address = self.operation.outputs[pin]
        return number(Ref(address), self._output_type(pin)) if address else absent

    def store(self, value: str, pin: int = 0, *, may_overflow: bool = False) -> list[str]:
        address, data_type = self.operation.outputs[pin], self._output_type(pin)
        if address is None:
            return []
        if data_type is BOOL or address.is_bit:
            return bit_store(address, value)
        offset, size, _ = Cell.of(address, data_type)
        if data_type is REAL:
            return [f"put_real(m, {offset}, {value})"]
        lines = []
        if may_overflow:
            low, high = INTEGER_RANGES[data_type]
            lines = [f"v = {value}", f"if not {low} <= v <= {high}: m[{INTEGER_OVERFLOW}] = 1"]
            value = "v"
        value = f"({value}) & {256**size - 1}"
        return [*lines, f"m[{offset}] = {value}" if size == 1 else f"put_{size}(m, {offset}, {value})"]

    def written(self) -> tuple[int, ...]:
        """The offset of every byte that it may change."""
        outputs = enumerate(self.operation.outputs)
        cells = [Cell.of(address, self._output_type(pin)) for pin, address in outputs if address]
        if self.name == "UNPACK":
            cells = [Cell(cell.offset, 3) for cell in cells]
        return tuple(offset for cell in cells for offset in cell.offsets)

    def _output_type(self, pin: int) -> DataType:
        return self.operation.instruction.output_type(pin, self.type)
