"""Rows back to rungs, for sources that have only rows.

A temporary bit is folded into the rung that reads it only where that cannot change what the program does.
Any other keeps its D10 address and gets a rung of its own.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from compiler.model.addresses import Address, DataType
from compiler.model.instructions import PACKED_FLAGS
from compiler.model.project import LogicBlock, Project
from compiler.model.rows import Operand, Operation, Ref, operations
from compiler.model.rungs import (
    Block,
    Coil,
    CoilKind,
    Constant,
    Contact,
    Edge,
    Not,
    Parallel,
    Pin,
    Rung,
    Series,
    Term,
)
from compiler.model.tags import Tag

_COILS = {"SET": CoilKind.SET, "RESET": CoilKind.RESET}
_BIT_LOGIC = ("AND", "OR", "MOV")
# Past these a rung is no easier to read than its parts, and shared temporaries could grow it without end.
_MOST_TERMS, _DEEPEST = 256, 12


def rungs_of(block: LogicBlock, project: Project | None = None) -> tuple[Rung, ...]:
    """The block's rungs, or else rungs that do what its rows do.

    Given the project, they use its tag names, and state a type or a timer's number only where it matters.
    """
    return Lifter(project).lift(block) if block.rungs is None else block.rungs


def _refs(operation: Operation) -> list[Address]:
    return [ref.address for ref in (operation.enable, *operation.inputs) if isinstance(ref, Ref)]


def _bits(address: Address, count: int) -> range:
    offset, bit = address.location
    return range(8 * offset + (bit or 0), 8 * offset + (bit or 0) + count)


def _footprint(pins: Iterable[tuple[Address, DataType]], flags: bool) -> frozenset[int]:
    """Bits of memory, so that a word overlaps its own bits and a DWORD the next word."""
    bits: set[int] = set()
    for address, data_type in pins:
        width = (
            PACKED_FLAGS if flags and address.is_bit else 1 if address.is_bit else max(16, 8 * data_type.size)
        )
        bits.update(_bits(address, width))
    return frozenset(bits)


def _reads(op: Operation) -> frozenset[int]:
    return _footprint(op.reads(), op.instruction.name == "PACK")


def _writes(op: Operation, first: int = 0) -> frozenset[int]:
    return _footprint(op.writes(first), op.instruction.name == "UNPACK")


def _is_bit_logic(operation: Operation) -> bool:
    plain = operation.data_type is DataType.BOOL and operation.enable is None and any(operation.inputs)
    return plain and bool(operation.outputs[0]) and operation.instruction.name in (*_BIT_LOGIC, *_COILS)


def _condition_of(operation: Operation) -> tuple[str, tuple[Operand | None, ...]]:
    name = operation.instruction.name
    return "MOV" if name in _COILS else name, operation.inputs


@dataclass(slots=True)
class _Statement:
    """An operation, and the outputs of the rows after it that only repeat it for further coils."""

    operation: Operation
    repeats: list[Operation] = field(default_factory=list)

    def takes(self, following: Operation) -> bool:
        first = self.operation
        if not (_is_bit_logic(first) and _is_bit_logic(following)):
            return False
        last = self.repeats[-1] if self.repeats else first
        temporary = any(out and out.area == "D10" for out in (first.outputs[0], following.outputs[0]))
        same = _condition_of(first) == _condition_of(following)
        return same and not temporary and not _writes(last) & _reads(following)


def _statements(block: LogicBlock) -> list[_Statement]:
    statements: list[_Statement] = []
    for operation in operations(block.rows):
        if statements and statements[-1].takes(operation):
            statements[-1].repeats.append(operation)
        else:
            statements.append(_Statement(operation))
    return statements


@dataclass(slots=True)
class _Waiting:
    """A temporary whose readers are still to come. `writes` are its side effects, such as a timer's ET."""

    term: Term
    operation: Operation
    reads: frozenset[int]
    writes: frozenset[int]
    readers: int
    size: int
    depth: int
    stateful: bool


class Lifter:
    """Lifts the blocks of one project. `aliases` stand in for its tags at those addresses."""

    def __init__(self, project: Project | None = None, aliases: dict[Address, Tag] | None = None) -> None:
        self._project = project
        self._aliases = aliases or {}
        self._uses = _Uses(project.blocks) if project else None

    def lift(self, block: LogicBlock) -> tuple[Rung, ...]:
        """From the rows, even if the block has rungs."""
        return tuple(_Folding(self, self._uses or _Uses([block]), _statements(block)).rungs())

    def name(self, address: Address) -> str:
        if alias := self._aliases.get(address):
            return alias.name
        if self._project is None:
            return str(address)
        tag = self._project.tag_at(address)
        named = self._project.find_tag(tag.name)
        return tag.name if named and named.address == address else str(address)

    def term(self, operand: Operand, data_type: DataType) -> Term:
        if isinstance(operand, Ref):
            return Contact(self.name(operand.address), operand.negated)
        value = operand.value(data_type)
        return Constant(str(int(value) if isinstance(value, bool) else value))

    def block(self, operation: Operation, inputs: Sequence[Term | None]) -> Block:
        instruction = operation.instruction
        shared = self._uses is None or self._uses.is_shared(operation)
        return Block(
            instruction.name,
            tuple(Pin(instruction.input_pin(pin).name, term) for pin, term in enumerate(inputs)),
            tuple(
                Pin(pin.name, Contact(self.name(address)) if address else None)
                for pin, address in zip(instruction.outputs, operation.outputs, strict=True)
            ),
            None if self._implies_type(operation) else operation.data_type.value,
            f"{instruction.prefix}{operation.instance}" if instruction.numbers and shared else None,
        )

    def _implies_type(self, operation: Operation) -> bool:
        instruction = operation.instruction
        if len(instruction.types) == 1:
            return True
        inputs = [ref.address if isinstance(ref, Ref) else None for ref in operation.inputs]
        pins = [*zip(instruction.inputs, inputs, strict=False)]
        pins += zip(instruction.outputs, operation.outputs, strict=True)
        addresses = [address for pin, address in pins if address and pin.type is None]
        return set(map(self._type_at, addresses)) == {operation.data_type}

    def _type_at(self, address: Address) -> DataType:
        if self._project is None:
            return address.default_type
        return (self._aliases.get(address) or self._project.tag_at(address)).type


class _Uses:
    def __init__(self, blocks: Iterable[LogicBlock]) -> None:
        self.reads: Counter[Address] = Counter()
        self.writes: Counter[Address] = Counter()
        self._instances: Counter[tuple[int, int]] = Counter()
        for block in blocks:
            self.reads.update(ref.address for ref in block.conditions)
            for operation in operations(block.rows):
                self.reads.update(_refs(operation))
                self.writes.update(filter(None, operation.outputs))
                self._instances[operation.instruction.opcode, operation.instance] += 1

    def is_shared(self, operation: Operation) -> bool:
        numbered = operation.instruction.numbers is not None
        return numbered and self._instances[operation.instruction.opcode, operation.instance] > 1


class _Folding:
    def __init__(self, lifter: Lifter, uses: _Uses, statements: list[_Statement]) -> None:
        self._lifter = lifter
        self._uses = uses
        self._statements = statements
        self._waiting: dict[Address, _Waiting] = {}
        # Reads still to come in this block: by rows, and by statements.
        self._rows_ahead = Counter(
            a for s in statements for op in (s.operation, *s.repeats) for a in _refs(op)
        )
        self._readers = Counter(a for s in statements for a in _refs(s.operation))

    def rungs(self) -> Iterator[Rung]:
        for statement in self._statements:
            yield from self._fold(statement)
        yield from self._release(list(self._waiting))

    def _fold(self, statement: _Statement) -> Iterator[Rung]:
        operation = statement.operation
        sources, reads = _refs(operation), _reads(operation)
        self._rows_ahead.subtract(a for op in (operation, *statement.repeats) for a in _refs(op))
        target = self._foldable(operation)
        writes = _writes(operation, 1 if target else 0).union(*map(_writes, statement.repeats))

        def in_the_way(address: Address, waiting: _Waiting) -> bool:
            used_up = waiting.readers == sources.count(address)
            return bool(waiting.writes & (reads | writes) or (waiting.reads & writes and not used_up))

        if writes or any(waiting.writes for waiting in self._waiting.values()):
            yield from self._release([a for a, waiting in self._waiting.items() if in_the_way(a, waiting)])
        parts = [self._waiting[address] for address in sources if address in self._waiting]
        enable = self._term(operation.enable, DataType.BOOL)
        inputs = [
            self._term(operand, operation.instruction.constant_type(pin, operation.data_type))
            for pin, operand in enumerate(operation.inputs)
        ]
        term = self._value(operation, inputs)
        if target is None:
            yield self._rung(statement, term, enable)
            return
        waiting = self._waiting[target] = _Waiting(
            _without_first_output(term),
            operation,
            reads.union(*(part.reads for part in parts)),
            writes.union(*(part.writes for part in parts)),
            self._readers[target],
            1 + len(inputs) + sum(part.size for part in parts),
            max((part.depth + (not _merges(term, part.term)) for part in parts), default=1),
            not _is_bit_logic(operation) or any(part.stateful for part in parts),
        )
        if (
            waiting.size > _MOST_TERMS
            or waiting.depth > _DEEPEST
            or (waiting.stateful and waiting.readers > 1)
        ):
            yield from self._release([target])

    def _foldable(self, operation: Operation) -> Address | None:
        """Its first output, if that is a temporary which it alone writes and only later rows here read."""
        target, name = operation.outputs[0], operation.instruction.name
        if not target or target.area != "D10" or operation.enable or self._uses.is_shared(operation):
            return None
        is_bit = (
            operation.instruction.output_type(0, operation.data_type) is DataType.BOOL and name != "UNPACK"
        )
        private = self._uses.writes[target] == 1 and 0 < self._rows_ahead[target] == self._uses.reads[target]
        return target if is_bit and private and name not in _COILS else None

    def _release(self, addresses: Iterable[Address]) -> Iterator[Rung]:
        for address in addresses:
            waiting = self._waiting.pop(address)
            yield Rung(waiting.term, (Coil(self._lifter.name(address)),), place=waiting.operation.place)

    def _term(self, operand: Operand | None, data_type: DataType) -> Term | None:
        if operand is None:
            return None
        if not isinstance(operand, Ref) or (waiting := self._waiting.get(operand.address)) is None:
            return self._lifter.term(operand, data_type)
        waiting.readers -= 1
        if not waiting.readers:
            del self._waiting[operand.address]
        return _inverse(waiting.term) if operand.negated else waiting.term

    def _value(self, operation: Operation, inputs: Sequence[Term | None]) -> Term:
        name, terms = operation.instruction.name, [term for term in inputs if term]
        if _is_bit_logic(operation):
            return _group(Parallel if name == "OR" else Series, terms)
        if name in Edge.__members__ and not operation.enable and operation.outputs[0]:
            match terms:
                case [Contact(tag, False, None)]:
                    return Contact(tag, edge=Edge(name))
        return self._lifter.block(operation, inputs)

    def _rung(self, statement: _Statement, term: Term, enable: Term | None) -> Rung:
        operation = statement.operation
        if isinstance(term, Block) and not _is_bit_logic(operation):
            return Rung(enable, block=term, comment=operation.comment, place=operation.place)
        coils = tuple(
            Coil(self._lifter.name(output), _COILS.get(row.instruction.name, CoilKind.PLAIN))
            for row in (operation, *statement.repeats)
            if (output := row.outputs[0])
        )
        condition = None if term == Constant("1") else term
        return Rung(condition, coils, comment=operation.comment, place=operation.place)


def _group(kind: type[Series | Parallel], terms: Sequence[Term]) -> Term:
    """Brackets that only a row's four inputs called for are dropped."""
    if len(terms) == 1:
        return terms[0]
    return kind(tuple(t for term in terms for t in (term.terms if isinstance(term, kind) else (term,))))


def _merges(outer: Term, inner: Term) -> bool:
    return isinstance(outer, Series | Parallel) and type(inner) is type(outer)


def _inverse(term: Term) -> Term:
    return (
        replace(term, negated=not term.negated) if isinstance(term, Contact) and not term.edge else Not(term)
    )


def _without_first_output(term: Term) -> Term:
    if not isinstance(term, Block):
        return term
    return replace(term, outputs=(Pin(term.outputs[0].name, None), *term.outputs[1:]))
