"""Breaks a rung into steps of one instruction each, joined by temporary bits.

Stored text projects rely on the rows of the equation and ladder styles, so those never change.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from compiler.model.instructions import ROW_INPUTS
from compiler.model.rungs import (
    Block,
    Coil,
    CoilKind,
    Constant,
    Contact,
    Not,
    Parallel,
    Pin,
    Rung,
    Series,
    Style,
    Term,
)

Leaf = Contact | Constant


@dataclass(frozen=True, slots=True)
class Step:
    """One instruction over plain operands. `block` is None for the bit logic that a condition becomes."""

    name: str
    inputs: tuple[Leaf | None, ...]
    outputs: tuple[Contact | None, ...]
    enable: Contact | None = None
    block: Block | None = None


def flatten(rung: Rung, style: Style, temporary: Callable[[], str]) -> list[Step]:
    """`temporary` hands out the next free D10 address."""
    flattener = Flattener(style, temporary)
    if rung.block:
        flattener.enabled_block(rung.block, rung.condition)
    else:
        flattener.coils(rung.coils, rung.condition or Constant("1"))
    return flattener.steps


def operator_of(group: Series | Parallel) -> str:
    return "AND" if isinstance(group, Series) else "OR"


class Flattener:
    def __init__(self, style: Style, temporary: Callable[[], str]) -> None:
        self._ladder = style is not Style.EQUATION
        self._temporary = temporary
        self.steps: list[Step] = []

    def coils(self, coils: Sequence[Coil], condition: Term, enable: Contact | None = None) -> None:
        name, operands = self._last_row(condition)
        if not self._ladder and len(coils) > 1:
            # Repeating the row would let one coil's new value decide the next coil.
            name, operands = "MOV", [self._emit(name, operands)]
        for coil in coils:
            target = Contact(coil.name, place=coil.place)
            first = operands[0]
            if coil.kind is not CoilKind.PLAIN:
                self._emit(coil.kind, operands if name == "MOV" else [self._emit(name, operands)], target)
            elif name == "MOV" and isinstance(first, Contact) and first.edge:
                self._emit(first.edge, [replace(first, edge=None)], target)
            else:
                self._emit(name, operands, target)
            if enable:
                self.steps[-1] = replace(self.steps[-1], enable=enable)

    def enabled_block(self, block: Block, condition: Term | None) -> None:
        enable = self._operand(condition) if condition else None
        if isinstance(enable, Constant):
            enable = self._emit("MOV", [enable])
        self._run(self._with_plain_inputs(block), enable and self._without_edge(enable))

    def _last_row(self, condition: Term) -> tuple[str, list[Leaf]]:
        """Lower all of a condition but the row that writes the coil."""
        if not isinstance(condition, Series | Parallel):
            return "MOV", [self._operand(condition)]
        name, operands = operator_of(condition), self._chain(condition)
        adds_several = len(condition.terms) > ROW_INPUTS and len(operands) > 2
        if self._ladder and (name == "OR" or adds_several):
            return "MOV", [self._emit(name, operands)]
        return name, operands

    def _operand(self, term: Term) -> Leaf:
        match term:
            case Series() | Parallel():
                return self._emit(operator_of(term), self._chain(term))
            case Block():
                return self._run(self._with_plain_inputs(term), None)
            case Not(inner):
                value = self._operand(inner)
                bit = self._emit("MOV", [value]) if isinstance(value, Constant) else self._without_edge(value)
                return replace(bit, negated=not bit.negated)
        return term

    def _chain(self, group: Series | Parallel) -> list[Leaf]:
        """The operands of the group's last row. A block's own row waits for the groups that follow it."""
        name = operator_of(group)
        collected: list[Leaf | Block] = []
        for term in group.terms:
            if isinstance(term, Series | Parallel) and len(collected) > 1 and not self._ladder:
                collected = [self._emit(name, self._within_a_row(name, collected))]
            collected.append(
                self._with_plain_inputs(term) if isinstance(term, Block) else self._operand(term)
            )
        return self._within_a_row(name, collected)

    def _within_a_row(self, name: str, collected: list[Leaf | Block]) -> list[Leaf]:
        first, *rest = (self._run(t, None) if isinstance(t, Block) else t for t in collected)
        start = 0
        while len(rest) - start >= ROW_INPUTS:
            first = self._emit(name, [first, *rest[start : start + ROW_INPUTS - 1]])
            start += ROW_INPUTS - 1
        return [first, *rest[start:]]

    def _with_plain_inputs(self, block: Block) -> Block:
        inputs = tuple(Pin(pin.name, pin.value and self._operand(pin.value)) for pin in block.inputs)
        return replace(block, inputs=inputs)

    def _run(self, block: Block, enable: Contact | None) -> Contact:
        """Emit a block whose inputs are plain, and give its first output."""
        outputs = [pin.value if isinstance(pin.value, Contact) else None for pin in block.outputs]
        result = outputs[0] = outputs[0] or Contact(self._temporary())
        inputs = tuple(self._plain(pin.value) for pin in block.inputs)
        self.steps.append(Step(block.name, inputs, tuple(outputs), enable, block))
        return result

    def _emit(self, name: str, operands: Sequence[Leaf], target: Contact | None = None) -> Contact:
        # The row's own temporary is numbered before those of its edges, although their rows come first.
        target = target or Contact(self._temporary())
        inputs = tuple(map(self._plain, operands))
        self.steps.append(Step(name, inputs, (target,)))
        return target

    def _plain(self, operand: Term | None) -> Leaf | None:
        if isinstance(operand, Contact):
            return self._without_edge(operand)
        return operand if isinstance(operand, Constant) else None

    def _without_edge(self, contact: Contact) -> Contact:
        return self._emit(contact.edge, [replace(contact, edge=None)]) if contact.edge else contact
