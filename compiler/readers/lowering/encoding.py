"""Turns steps into rows: addresses, constants, and the numbers of temporaries, timers and counters."""

from collections.abc import Iterable, Iterator
from string import ascii_letters

from compiler.model.addresses import TEMPORARIES, Address, DataType
from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.instructions import BY_NAME, TWO_INPUT_RTON_NUMBERS, Instruction
from compiler.model.rows import Literal, Operand, Operation, Ref, Row
from compiler.model.rungs import Block, Constant, Contact, Rung, Style, walk
from compiler.model.values import parse_number
from compiler.readers.lowering.binding import Scope
from compiler.readers.lowering.flattening import Leaf, Step, flatten
from compiler.readers.lowering.inlining import Expansion
from compiler.readers.lowering.xmps2000 import ToolFlattener


def _number_of(instance: str) -> int:
    return int(instance.lstrip(ascii_letters))


class Encoder:
    """Numbers run on through the whole program, and step over those that a rung names itself."""

    def __init__(
        self, scope: Scope, style: Style, rungs: Iterable[Rung], report: Report | None = None
    ) -> None:
        self._report = report or Report()
        self._scope = scope
        self._style = style
        self._taken: set[tuple[str, int]] = set()
        self._counts: dict[tuple[str, range], Iterator[int]] = {}
        for rung in rungs:
            names = [coil.name for coil in rung.coils]
            for term in walk(rung):
                if isinstance(term, Contact):
                    names.append(term.name)
                elif isinstance(term, Block) and term.instance:
                    self._taken.add((term.name, _number_of(term.instance)))
            self._taken.update(("D10", a.number) for a in map(self.address, names) if a.area == "D10")

    def rows(self, rung: Rung | Expansion) -> list[Row]:
        """CompileError where a constant does not fit or the numbers have run out."""

        def temporary() -> str:
            if (number := self._next("D10", range(TEMPORARIES))) is None:
                message = f"all {TEMPORARIES} temporary bits are used up; keep shared conditions in flags"
                raise refusal("temporaries-exhausted", message, rung.place)
            return f"D10:{number}"

        if self._style is not Style.XMPS2000:
            assert isinstance(rung, Rung)
            return self._encoded(flatten(rung, self._style, temporary), rung)
        flattener = ToolFlattener(temporary, self.address, self._report)
        if isinstance(rung, Rung):
            return self._encoded(flattener.rung(rung), rung)
        return [row for inner, steps in flattener.call(rung) for row in self._encoded(steps, inner)]

    def _encoded(self, steps: Iterable[Step], rung: Rung) -> list[Row]:
        return [row for step in steps for row in self._operation(step, rung).rows()]

    def address(self, name: str) -> Address:
        tag = self._scope.project.find_tag(name)
        assert tag is not None, "only bound rungs are encoded"
        return tag.address

    def _next(self, name: str, numbers: range) -> int | None:
        count = self._counts.setdefault((name, numbers), iter(numbers))
        number = next((number for number in count if (name, number) not in self._taken), None)
        if number is not None:
            self._taken.add((name, number))
        return number

    def _operation(self, step: Step, rung: Rung) -> Operation:
        instruction = BY_NAME[step.name]
        data_type = self._scope.data_type(step.block) if step.block else DataType.BOOL
        place = (step.block and step.block.place) or rung.place
        inputs = tuple(
            self._operand(leaf, instruction.constant_type(index, data_type), place) if leaf else None
            for index, leaf in enumerate(step.inputs)
        )
        return Operation(
            instruction,
            data_type,
            inputs,
            tuple(self.address(output.name) if output else None for output in step.outputs),
            Ref(self.address(step.enable.name), step.enable.negated) if step.enable else None,
            self._instance(instruction, step, place),
            place,
        )

    def _operand(self, leaf: Leaf, data_type: DataType, place: Place | None) -> Operand:
        if not isinstance(leaf, Constant):
            return Ref(self.address(leaf.name), leaf.negated)
        try:
            return Literal.of(parse_number(leaf.text), data_type)
        except ValueError as error:
            raise refusal("bad-constant", str(error), leaf.place or place) from None

    def _instance(self, instruction: Instruction, step: Step, place: Place | None) -> int:
        numbers = instruction.numbers
        if numbers is None:
            return 0
        if step.block and step.block.instance:
            return _number_of(step.block.instance)
        if instruction.family == "RTON" and step.inputs[1] is None:
            numbers = TWO_INPUT_RTON_NUMBERS.get(instruction.opcode, numbers)
        if (number := self._next(instruction.name, numbers)) is None:
            advice = "use another time base" if instruction.tick else "use fewer"
            message = f"a program can hold only {len(numbers)} of {instruction.name}; {advice}"
            raise refusal("instances-exhausted", message, place)
        return number
