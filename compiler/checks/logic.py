"""Checks on the rows: their operands, and what several rows do to each other."""

from functools import cache

from compiler.checks.operands import Finding, Operands
from compiler.model.addresses import INTEGER_RANGES, Address, DataType
from compiler.model.diagnostics import CompileError, Place, Report
from compiler.model.instructions import (
    BOOL,
    PACKED_FLAGS,
    TWO_INPUT_RTON_NUMBERS,
    XMPS1000_ROW_INPUTS,
    Instruction,
)
from compiler.model.project import LogicBlock, Project
from compiler.model.rows import Operation, Ref, operation_at
from compiler.model.values import from_word

_SMALLEST_NORMAL_REAL = 0x0080_0000
_LARGEST_REAL_CONSTANT = 0x4F00_0000  # 2**31, which is also what 2147483647 rounds to
_SIGN, _EXPONENT = 0x8000_0000, 0x7F80_0000
_LATCHES = ("SET", "RESET")


def _column(operation: Operation, side: str, index: int) -> Place | None:
    """In App.csv, the cell of a pin."""
    place, instruction = operation.place, operation.instruction
    if place is None or not place.file.lower().endswith(".csv") or instruction.layout:
        return place
    if side == "Input" and instruction.family == "RTON" and operation.inputs[1] is None:
        index = min(index, 1)
    return place.at(side if side == "Enable" else f"{side}{index + 1}")


@cache
def _input_pins(instruction: Instruction, data_type: DataType) -> tuple[tuple[DataType, bool], ...]:
    """Each one's type, and whether it may be left out."""
    pins = map(instruction.input_pin, range(max(len(instruction.inputs), XMPS1000_ROW_INPUTS)))
    return tuple((pin.type or data_type, pin.optional) for pin in pins)


def _constant_finding(word: int, kind: DataType) -> Finding | None:
    if kind in INTEGER_RANGES:
        low, high = INTEGER_RANGES[kind]
        if high < word < 2**32 + low:
            return "error", "bad-constant", f"{word} does not fit {kind.with_article}"
    elif word & _EXPONENT == _EXPONENT:
        return "error", "bad-constant", f"{word} is not the bit pattern of a finite REAL"
    elif word & ~_SIGN > _LARGEST_REAL_CONSTANT:
        low, high = INTEGER_RANGES[DataType.DINT]
        message = (
            f"the vendor's tool takes a REAL constant from {low} to {high}, not {from_word(word, kind):g}; "
            "make it the initial value of a tag"
        )
        return "error", "real-range", message
    elif 0 < word < _SMALLEST_NORMAL_REAL:
        message = (
            f"here a whole number is a REAL's bit pattern, so {word} is almost 0; did you mean {word}.0?"
        )
        return "warning", "bad-constant", message
    return None


class _Logic:
    def __init__(self, project: Project, report: Report, tagged: bool) -> None:
        self._project = project
        self._report = report
        self._coils: dict[Address, tuple[Operation, LogicBlock]] = {}
        self._instances: dict[tuple[int, int], Operation] = {}
        self._temporaries: set[Address] = set()
        self.operands = Operands(project, tagged)

    def _note(self, finding: Finding, place: Place | None) -> None:
        severity, code, message = finding
        (self._report.error if severity == "error" else self._report.warning)(code, message, place)

    def block(self, block: LogicBlock, whole: bool) -> None:
        if block.interrupt:
            message = f"{block.name} is an interrupt block, which only the HIO models run; remove it"
            self._report.error("interrupt-block", message, block.place)
        for contact in block.conditions:
            if finding := self.operands.judge(contact.address, BOOL, False):
                self._note(finding, block.place)
        index = 0
        while index < len(block.rows):
            try:
                operation = operation_at(block.rows, index)
            except CompileError as error:
                self._report.extend(error.diagnostics)
                index += 1
                continue
            index += operation.instruction.row_count
            self._operation(operation, block, whole)

    def _operation(self, operation: Operation, block: LogicBlock, whole: bool) -> None:
        instruction = operation.instruction
        if operation.data_type not in instruction.types:
            types = ", ".join(instruction.types)
            message = f"there is no {instruction.name} for {operation.data_type}; use {types}"
            self._report.error("wrong-type", message, operation.place)
            return
        if operation.enable and (finding := self._read(operation.enable, BOOL, whole)):
            self._note(finding, _column(operation, "Enable", 0))
        if instruction.family == "MQTT" and isinstance(operation.inputs[0], Ref):
            message = f"{instruction.name} takes the number of its topic, not a tag"
            self._report.error("wrong-type", message, operation.place)
        pins = _input_pins(instruction, operation.data_type)
        for index, operand in enumerate(operation.inputs):
            kind, optional = pins[index]
            if isinstance(operand, Ref) and instruction.name != "PACK":
                finding = self._read(operand, kind, whole)
            else:
                finding = None if operand is None and optional else self._other_input(operation, index)
            if finding:
                self._note(finding, _column(operation, "Input", index))
        for index in range(len(operation.outputs)):
            if finding := self._output(operation, index, block):
                self._note(finding, _column(operation, "Output", index))
        if instruction.numbers:
            self._instance(operation, instruction.numbers)

    def _read(self, operand: Ref, kind: DataType, whole: bool) -> Finding | None:
        address = operand.address
        if operand.negated and kind is not BOOL:
            return (
                "error",
                "wrong-type",
                f"only a BOOL can be negated, and {address} is read as {kind.with_article}",
            )
        if address.area == "D10" and whole and address not in self._temporaries:
            return (
                "warning",
                "temporary-unset",
                f"{address} is read before any row writes it; is a row missing?",
            )
        return self.operands.judge(address, kind, False)

    def _other_input(self, operation: Operation, index: int) -> Finding | None:
        instruction, operand = operation.instruction, operation.inputs[index]
        if operand is None:
            return "error", "missing-operand", f"{instruction.name} needs {instruction.input_pin(index).name}"
        if isinstance(operand, Ref) or instruction.name == "PACK":
            return self._flags(operand.address if isinstance(operand, Ref) and not operand.negated else None)
        if instruction.name in ("DIV", "MOD") and index == 1 and not operand.value(operation.data_type):
            return "error", "division-by-zero", "the divisor is the constant 0"
        return _constant_finding(operand.word, instruction.constant_type(index, operation.data_type))

    def _flags(self, first: Address | None) -> Finding | None:
        if first is None or first.area != "F2":
            return "error", "wrong-type", f"this must be the first of {PACKED_FLAGS} flags in F2"
        try:
            self.operands.used.update([first.after(step) for step in range(PACKED_FLAGS)])
        except ValueError as error:
            return "error", "bad-address", f"{PACKED_FLAGS} flags from {first}: {error}"
        return None

    def _output(self, operation: Operation, index: int, block: LogicBlock) -> Finding | None:
        instruction, address = operation.instruction, operation.outputs[index]
        pin = instruction.outputs[index]
        if address is None:
            return (
                None if pin.optional else ("error", "missing-operand", f"{instruction.name} needs {pin.name}")
            )
        if instruction.name == "UNPACK":
            return self._flags(address)
        kind = pin.type or operation.data_type
        if finding := self.operands.judge(address, kind, True):
            if finding[0] == "error":
                return finding
            self._note(finding, _column(operation, "Output", index))
        if address.area == "D10":
            self._temporaries.add(address)
        elif kind is BOOL:
            return self._coil(address, operation, block)
        elif (
            instruction.family == "RTON"
            and self._project.configured
            and not self._project.tag_at(address).slot
        ):
            message = f"{self.operands.name(address)} holds a retentive timer's time, so make it retentive"
            return "error", "not-retentive", message
        return None

    def _coil(self, address: Address, operation: Operation, block: LogicBlock) -> Finding | None:
        """Latches, and writes under a condition of their own, are meant to share a coil."""
        earlier, its_block = self._coils.get(address, (operation, block))
        self._coils[address] = operation, block
        if earlier is operation or operation.enable or operation.instruction.name in _LATCHES:
            return None
        if its_block is not block and (block.conditions or its_block.conditions):
            return None
        # A function block's local flags are written again by each of its calls.
        if self._project.tag_at(address).owner:
            return None
        where = f" at {earlier.place.at(None)}" if earlier.place else ""
        message = f"{self.operands.name(address)} is also written{where}; this later write always wins"
        return "warning", "coil-written-twice", message

    def _instance(self, operation: Operation, numbers: range) -> None:
        instruction, number = operation.instruction, operation.instance
        name = f"{instruction.prefix}{number}"
        if instruction.family == "RTON" and operation.inputs[1] is None:
            numbers = TWO_INPUT_RTON_NUMBERS.get(instruction.opcode, numbers)
        if number not in numbers:
            span = f"{instruction.prefix}{numbers[0]} to {instruction.prefix}{numbers[-1]}"
            message = f"{name} is outside the numbers of {instruction.name}, {span}; renumber it"
            self._report.warning("instance-range", message, operation.place)
        first = self._instances.setdefault((instruction.opcode, number), operation)
        if first is not operation and instruction.name not in ("PACK", "UNPACK"):
            where = f" at {first.place}" if first.place else ""
            message = (
                f"{name} is already a {instruction.name}{where}, and both would share its state; renumber one"
            )
            self._report.error("instance-reused", message, operation.place)


def check_logic(project: Project, report: Report, *, tagged: bool) -> set[Address]:
    """Gives the addresses that the logic uses."""
    logic = _Logic(project, report, tagged)
    whole = not report.errors  # a reader leaves out the rows that it refuses
    for block in project.blocks:
        logic.block(block, whole)
    if whole and project.programmed and not project.rows:
        report.warning("no-logic", "the program is empty: a unit that gets it does nothing")
    return logic.operands.used
