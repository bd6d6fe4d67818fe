"""What each contact, block and coil really saw and did in one scan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from typing_extensions import TypedDict

from compiler.ladder.describing import shown_rungs
from compiler.model.addresses import TAG_TYPES, Address, DataType
from compiler.model.diagnostics import Place
from compiler.model.project import LogicBlock, Project
from compiler.model.rows import Operation, Ref, operations
from compiler.model.rungs import Block, Contact, Rung, walk
from compiler.model.values import Value
from compiler.runtime import Machine


class RungFlow(TypedDict):
    """Both are by the `probe` of a part of the rung."""

    values: list[Value | None]
    results: list[bool | None]  # of blocks and edges


class BlockFlow(TypedDict):
    running: bool
    rungs: list[RungFlow]


@dataclass(slots=True)
class _Step:
    """One operation, and its operands' values just before and just after it."""

    operation: Operation
    read: dict[Address, Value] = field(default_factory=dict)
    written: dict[Address, Value] = field(default_factory=dict)


def _places(rung: Rung) -> set[Place | None]:
    return {rung.place, *(term.place for term in walk(rung) if isinstance(term, Block))} - {None}


def _last_target(rung: Rung) -> str | None:
    outputs = (
        [pin.value.name for pin in rung.block.outputs if isinstance(pin.value, Contact)] if rung.block else []
    )
    return rung.coils[-1].name if rung.coils else next(iter(outputs), None)


class Trace:
    """Give `note` to one scan of the machine. It keeps what happens in one block."""

    def __init__(self, machine: Machine, block: int) -> None:
        self._machine, self._number = machine, block
        self._block: LogicBlock = machine.project.blocks[block]
        self._steps = [_Step(operation) for operation in operations(self._block.rows)]
        self.running = False

    def note(self, block: int, operation: int, done: bool) -> None:
        """`operation` is -1 as the block begins."""
        if block != self._number:
            return
        if operation < 0:
            self.running = True
            return
        step = self._steps[operation]
        cells, seen = (step.operation.writes(), step.written) if done else (step.operation.reads(), step.read)
        for address, kind in cells:
            seen[address] = self._machine.read(address, kind if kind in TAG_TYPES else DataType.WORD)

    def flow(self, *, expanded: bool) -> BlockFlow:
        project = self._machine.project
        groups = iter(self._by_rung(project))
        sizes = {function.name: len(function.rungs) for function in project.function_blocks}
        rungs = []
        for rung in shown_rungs(self._block, project, expanded=expanded):
            copies = sizes[rung.block.name] if rung.block and rung.block.user else 1
            rungs.append(self._rung(rung, [step for _ in range(copies) for step in next(groups)]))
        return {"running": self.running, "rungs": rungs}

    def _by_rung(self, project: Project) -> list[list[_Step]]:
        """Rows keep the place of their rung. The copies of a function block's rung share one."""
        rungs = self._block.rungs or ()
        places = [_places(rung) for rung in rungs]
        groups: list[list[_Step]] = [[] for _ in rungs]
        index, finished = 0, False
        for step in self._steps:
            place = step.operation.place
            if (
                index + 1 < len(rungs)
                and place in places[index + 1]
                and (finished or place not in places[index])
            ):
                index, finished = index + 1, False
            groups[index].append(step)
            target = project.find_tag(_last_target(rungs[index]) or "")
            finished |= target is not None and target.address in step.operation.outputs
        return groups

    def _rung(self, rung: Rung, steps: Sequence[_Step]) -> RungFlow:
        project = self._machine.project
        terms = list(walk(rung))
        outputs = {id(pin.value) for term in terms if isinstance(term, Block) for pin in term.outputs}

        def value(name: str, seen: Iterator[dict[Address, Value]]) -> Value | None:
            if (tag := project.find_tag(name)) is None:
                return None
            found = next((cells[tag.address] for cells in seen if tag.address in cells), None)
            return self._machine.read(tag.address) if found is None else found

        def after(name: str) -> Value | None:
            return value(name, (step.written for step in reversed(steps)))

        values: list[Value | None] = []
        results: list[bool | None] = []
        for term in terms:
            if isinstance(term, Contact):
                values.append(
                    after(term.name) if id(term) in outputs else value(term.name, (s.read for s in steps))
                )
            else:
                values.append(None)
            results.append(self._result(term, steps) if isinstance(term, Contact | Block) else None)
        return {"values": values + [after(coil.name) for coil in rung.coils], "results": results}

    def _result(self, term: Contact | Block, steps: Sequence[_Step]) -> bool | None:
        if isinstance(term, Block):
            fitting = (
                s
                for s in steps
                if s.operation.place == term.place and s.operation.instruction.name == term.name
            )
        elif term.edge and (tag := self._machine.project.find_tag(term.name)):
            edges = (step for step in steps if step.operation.instruction.name == term.edge)
            fitting = (
                s
                for s in edges
                if isinstance(read := s.operation.inputs[0], Ref) and read.address == tag.address
            )
        else:
            return None
        step = next(fitting, None)
        output = step and step.operation.outputs[0]
        return bool(step.written[output]) if step and output in step.written and output else None
