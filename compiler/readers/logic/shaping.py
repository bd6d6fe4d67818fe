"""Decides what an assignment is: coils, a copy of a number, or an instruction with its outputs."""

from dataclasses import replace

from compiler.model.addresses import DataType
from compiler.model.diagnostics import Place, refusal
from compiler.model.rungs import Block, Coil, CoilKind, Constant, Contact, Pin, Rung, Term
from compiler.readers.logic.parser import Assignment
from compiler.readers.lowering.binding import Scope, instruction_named


def shaped(assignment: Assignment, scope: Scope, place: Place) -> Rung:
    """CompileError if the parts make no rung."""
    targets, value, enable = assignment.targets, assignment.value, assignment.enable
    coils = tuple(coil for coil in targets if coil)
    if value is None:
        return Rung(enable, coils)
    latched = any(coil.kind is not CoilKind.PLAIN for coil in coils)
    if isinstance(value, Block) and not latched and _feeds_targets(value, len(targets)):
        return Rung(enable, block=replace(value, outputs=(*map(_output, targets), *value.outputs)))
    if not targets or len(coils) < len(targets):
        raise refusal("syntax", "this value goes nowhere; name a tag before the '='", place)
    if latched and enable:
        raise refusal("syntax", "write IF condition THEN SET tag; or SET tag = condition;", place)
    is_number = any(scope.type_of(coil.name) not in (DataType.BOOL, None) for coil in coils)
    if enable or (is_number and not latched and isinstance(value, Contact | Constant)):
        if len(coils) > 1:
            raise refusal("syntax", "this kind of rung has one target; write a rung for each", place)
        return Rung(enable, block=Block("MOV", (Pin("", value),), (_output(coils[0]),), place=place))
    return Rung(None if _is_true(value) else value, coils)


def _feeds_targets(block: Block, count: int) -> bool:
    """False where the targets are coils, which all take the block's first output."""
    found = instruction_named(block.name)
    if found is None or count == 0:
        return True
    outputs = found[0].outputs
    names_first = any(pin.name.upper() == outputs[0].name for pin in block.outputs)
    return not names_first and (count == 1 or len(outputs) > 1)


def _output(coil: Coil | None) -> Pin:
    return Pin("", Contact(coil.name, place=coil.place) if coil else None)


def _is_true(value: Term) -> bool:
    return isinstance(value, Constant) and value.text == "1"
