"""Rungs for a project that has only rows, chosen so that they lower to those very rows again."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from compiler.model.addresses import Address, DataType
from compiler.model.diagnostics import Report
from compiler.model.instructions import ROW_INPUTS
from compiler.model.lifting import Lifter
from compiler.model.project import LogicBlock, Project
from compiler.model.rows import Operand, Operation, Ref, Row, operations
from compiler.model.rungs import Block, Coil, CoilKind, Parallel, Rung, Series, Style, Term
from compiler.readers.lowering import Call, lower


class _NumberingLifter(Lifter):
    """States the numbers of an instruction's instances unless the compiler would hand out the same."""

    def __init__(self, project: Project) -> None:
        super().__init__(project)
        found = defaultdict(list)
        for block in project.blocks:
            for operation in operations(block.rows):
                found[operation.instruction].append(operation)
        self._stated = {
            instruction
            for instruction, uses in found.items()
            if instruction.numbers
            and (
                [use.instance for use in uses] != list(instruction.numbers[: len(uses)])
                or any(instruction.family == "RTON" and use.inputs[1] is None for use in uses)
            )
        }

    def block(self, operation: Operation, inputs: Sequence[Term | None]) -> Block:
        stated = operation.instruction in self._stated
        instance = f"{operation.instruction.prefix}{operation.instance}" if stated else None
        return replace(super().block(operation, inputs), instance=instance)


class Recovery:
    def __init__(self, project: Project) -> None:
        self._project = project
        self._lifter = _NumberingLifter(project)

    def folded(self, block: LogicBlock, style: Style) -> tuple[Rung, ...]:
        """Temporaries are folded into their rungs wherever the style would bring the same rows back."""
        rungs: list[Rung] = []
        for group in _groups(block):
            rows = tuple(row for operation in group for row in operation.rows())
            lifted = self._lifter.lift(replace(block, rows=rows))
            again = lower(self._project, [Call(block.name, lifted)], (), style, Report()).rows
            rungs += lifted if _shape(again) == _shape(rows) else (self._rung(step, style) for step in group)
        return tuple(rungs)

    def literal(self, block: LogicBlock) -> tuple[Rung, ...]:
        """A rung for each instruction, with the temporaries by address. For the equation style."""
        return tuple(self._rung(operation, Style.EQUATION) for operation in operations(block.rows))

    def _rung(self, operation: Operation, style: Style) -> Rung:
        instruction, target = operation.instruction, operation.outputs[0]
        inputs = [
            self._lifter.term(operand, instruction.constant_type(pin, operation.data_type))
            if operand
            else None
            for pin, operand in enumerate(operation.inputs)
        ]
        terms = tuple(filter(None, inputs))
        if target and not operation.enable and None not in inputs[: len(terms)]:
            coil = Coil(self._lifter.name(target))
            if instruction.name in (CoilKind.SET, CoilKind.RESET):
                coils = (replace(coil, kind=CoilKind(instruction.name)),)
                return Rung(terms[0], coils, comment=operation.comment)
            # In the ladder style an OR would gain a temporary, so there it stays an instruction.
            group = {"AND": Series, "OR": Parallel if style is Style.EQUATION else None}.get(instruction.name)
            if group and 1 < len(terms) <= ROW_INPUTS:
                return Rung(group(terms), (coil,), comment=operation.comment)
        enable = self._lifter.term(operation.enable, DataType.BOOL) if operation.enable else None
        return Rung(enable, block=self._lifter.block(operation, inputs), comment=operation.comment)


def _temporaries(operation: Operation) -> list[Address]:
    return [address for address, _ in (*operation.reads(), *operation.writes()) if address.area == "D10"]


def _groups(block: LogicBlock) -> Iterator[list[Operation]]:
    """The shortest runs of instructions that share no temporary with the rest of the block."""
    listed = list(operations(block.rows))
    last_use = {address: index for index, op in enumerate(listed) for address in _temporaries(op)}
    start = end = 0
    for index, operation in enumerate(listed):
        end = max(end, index, *(last_use[address] for address in _temporaries(operation)))
        if index == end:
            yield listed[start : end + 1]
            start = end + 1


def _shape(rows: Sequence[Row]) -> list[object]:
    """Rows apart from where their numbering starts."""
    used = sorted({a.number for operation in operations(rows) for a in _temporaries(operation)})
    ranks = {Address("D10", number): rank for rank, number in enumerate(used)}

    def ranked(operand: Operand | Address | None) -> object:
        if isinstance(operand, Ref):
            return ranked(operand.address), operand.negated
        return ranks.get(operand, operand) if isinstance(operand, Address) else operand

    return [
        (
            row.opcode,
            row.data_type,
            ranked(row.enable),
            [*map(ranked, row.inputs)],
            [*map(ranked, row.outputs)],
        )
        for row in rows
    ]
