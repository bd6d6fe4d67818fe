"""A statement as a rung to draw, and a drawn rung as a statement. Its names need not be tags yet."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from compiler.ladder.editing.statements import parse
from compiler.ladder.nodes import BlockNode, ContactNode, PinNode, RungNode, TermNode
from compiler.model.addresses import DataType
from compiler.model.diagnostics import CompileError, Place
from compiler.model.instructions import BY_NAME, Instruction
from compiler.model.project import FunctionBlock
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
    rung_text,
    spelled_out,
)
from compiler.readers.logic.parser import Assignment
from compiler.readers.logic.shaping import shaped
from compiler.readers.lowering.binding import Scope, instruction_named

Path = tuple[str | int, ...]  # the keys that lead from a rung's node to one of its parts

_TRUE = Constant("1")


class _NotDrawn(Exception):
    """A block is unknown, or has operands that fit none of its pins."""


def gives_bit(instruction: Instruction) -> bool:
    """Whether it can stand in a condition, whatever its operands are."""
    first = instruction.outputs[0].type or (instruction.types[0] if len(instruction.types) == 1 else None)
    return first is DataType.BOOL and instruction.name != "UNPACK"


def contact_node(contact: Contact) -> ContactNode:
    return {"kind": "contact", "name": contact.name, "negated": contact.negated, "edge": contact.edge}


class Drawer:
    """For the statements of one file. `functions` are by their names in lower case."""

    def __init__(self, scope: Scope, functions: Mapping[str, FunctionBlock]) -> None:
        self._scope, self._functions = scope, functions
        self.paths: dict[Place | None, Path] = {}  # of the parts of the rung that was drawn last

    def rung(self, assignment: Assignment) -> RungNode | None:
        """None if it makes no rung."""
        value = assignment.value
        try:
            if isinstance(value, Series) and value.terms[1:] == (_TRUE,) and not assignment.enable:
                # See `text`. Otherwise the AND TRUE is the author's, and is drawn.
                alone = self._drawn(replace(assignment, value=value.terms[0]))
                padded = self._drawn(assignment)
                if padded["coils"] and padded["coils"] != alone["coils"]:
                    return {**padded, "condition": self._term(value.terms[0], ("condition",))}
            return self._drawn(assignment)
        except (CompileError, _NotDrawn):
            return None

    def text(self, node: RungNode) -> str:
        """The plainest statement that reads back as this rung.

        `A, B = TON1S(X, 5);` gives B the elapsed time, so two coils behind a timer need an AND TRUE.
        """
        rung = _rung(node)
        texts = [rung_text(rung)]
        if rung.block:
            texts.append(spelled_out(rung, rung.block))
        elif rung.condition:
            texts.append(rung_text(replace(rung, condition=Series((rung.condition, Constant("TRUE"))))))
        for text in texts:
            body = (statement := parse(text).statement) and statement.body
            if isinstance(body, Assignment) and (again := self.rung(body)) and _rung(again) == rung:
                return text
        return texts[-1] if rung.block else texts[0]

    def _drawn(self, assignment: Assignment) -> RungNode:
        rung = shaped(assignment, self._scope, Place(""))
        condition, coils, block = rung.condition, rung.coils, rung.block and self._connected(rung.block)
        result = block.outputs[0].value if block and block.outputs else None
        if (
            block
            and not (condition or block.user)
            and gives_bit(BY_NAME[block.name])
            and isinstance(result, Contact)
        ):
            # A timer that always runs is drawn in the rung, driving a coil.
            condition = replace(block, outputs=(Pin(block.outputs[0].name, None), *block.outputs[1:]))
            coils, block = (Coil(result.name, place=result.place),), None
        self.paths = {coil.place: ("coils", index) for index, coil in enumerate(coils)}
        return {
            "condition": self._term(condition, ("condition",)) if condition else None,
            "coils": [{"name": coil.name, "action": coil.kind.value} for coil in coils],
            "block": self._block(block, ("block",)) if block else None,
        }

    def _term(self, term: Term, path: Path) -> TermNode:
        match term:
            case Contact():
                self.paths[term.place] = path
                return contact_node(term)
            case Constant(text):
                self.paths[term.place] = path
                return {"kind": "constant", "text": text}
            case Not(Contact(edge=Edge(), negated=False) as inner):
                return self._term(replace(inner, negated=True), path)
            case Not(inner):
                return {"kind": "not", "term": self._term(inner, (*path, "term"))}
            case Block():
                if (block := self._connected(term)).user:
                    raise _NotDrawn
                return self._block(block, path)
        terms = [self._term(one, (*path, "terms", index)) for index, one in enumerate(term.terms)]
        return {"kind": "series" if isinstance(term, Series) else "parallel", "terms": terms}

    def _connected(self, block: Block) -> Block:
        """With its proper name and every one of its pins."""
        if found := instruction_named(block.name):
            instruction, instance, stated = found
            block = replace(
                block,
                name=instruction.name,
                instance=block.instance or instance,
                data_type=(block.data_type or stated) if instruction.types != (stated,) else None,
            )
            sides = [[pin.name for pin in side] for side in (instruction.inputs, instruction.outputs)]
        elif function := self._functions.get(block.name.casefold()):
            block = replace(block, name=function.name, user=True)
            sides = [[name for name, _ in side] for side in (function.inputs, function.outputs)]
        else:
            raise _NotDrawn
        return replace(
            block, inputs=_by_pin(block.inputs, sides[0]), outputs=_by_pin(block.outputs, sides[1])
        )

    def _block(self, block: Block, path: Path) -> BlockNode:
        def pins(side: str, connected: Sequence[Pin]) -> list[PinNode]:
            return [
                {
                    "name": pin.name,
                    "value": self._term(pin.value, (*path, side, n, "value")) if pin.value else None,
                }
                for n, pin in enumerate(connected)
            ]

        self.paths[block.place] = path
        return {
            "kind": "block",
            "name": block.name,
            "user": block.user,
            "instance": block.instance,
            "data_type": block.data_type,
            "inputs": pins("inputs", block.inputs),
            "outputs": pins("outputs", block.outputs),
        }


def _by_pin(given: Sequence[Pin], names: Sequence[str]) -> tuple[Pin, ...]:
    positions = {name.casefold(): index for index, name in enumerate(names)}
    values: dict[int, Term] = {}
    for index, pin in enumerate(given):
        if pin.value is not None:
            position = positions.get(pin.name.casefold(), len(names)) if pin.name else index
            if position >= len(names) or position in values:
                raise _NotDrawn
            values[position] = pin.value
    return tuple(Pin(name, values.get(index)) for index, name in enumerate(names))


def term_of(node: TermNode) -> Term:
    if node["kind"] == "contact":
        return Contact(node["name"], node["negated"], Edge(edge) if (edge := node["edge"]) else None)
    if node["kind"] == "constant":
        return Constant(node["text"])
    if node["kind"] == "not":
        return Not(term_of(node["term"]))
    if node["kind"] == "block":
        return _block_of(node)
    return (Series if node["kind"] == "series" else Parallel)(tuple(map(term_of, node["terms"])))


def _block_of(node: BlockNode) -> Block:
    inputs, outputs = (
        tuple(Pin(pin["name"], term_of(pin["value"]) if pin["value"] else None) for pin in side)
        for side in (node["inputs"], node["outputs"])
    )
    return Block(node["name"], inputs, outputs, node.get("data_type"), node.get("instance"), node["user"])


def _rung(node: RungNode) -> Rung:
    return Rung(
        term_of(node["condition"]) if node["condition"] else None,
        tuple(Coil(coil["name"], CoilKind(coil["action"])) for coil in node["coils"]),
        _block_of(node["block"]) if node["block"] else None,
    )
