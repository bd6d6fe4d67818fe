"""A project's rungs as JSON to draw, with the tool-tips of the vendor's specification."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from compiler.ladder.nodes import (
    BlockNode,
    ContactNode,
    LadderBlock,
    LadderDocument,
    Operand,
    PinNode,
    RungNode,
    TermNode,
)
from compiler.model.addresses import TAG_TYPES, DataType
from compiler.model.descriptions import call_text, pins_text
from compiler.model.instructions import BY_NAME
from compiler.model.lifting import Lifter, rungs_of
from compiler.model.project import FunctionBlock, LogicBlock, Project, Setting
from compiler.model.rungs import Block, Constant, Contact, Not, Pin, Rung, Series, Term, rung_text, walk
from compiler.model.tags import Tag
from compiler.readers.lowering.binding import Scope

Node = dict[str, Any]


def ladder_document(
    project: Project, parameters: Mapping[str, str], *, expanded: bool, probes: bool = False
) -> LadderDocument:
    """`parameters` are a unit's own. `expanded` shows each user function block's rungs where it is called.

    `probes` numbers each rung's terms in the order of `walk`, and then its coils.
    """
    main, lifter = Describer(project, parameters, probes=probes), Lifter(project)
    blocks: list[LadderBlock] = [
        {
            "name": block.name,
            "kind": "block",
            "heading": call_text(block, lifter.name),
            "conditions": [main.term(Contact(lifter.name(c.address), c.negated)) for c in block.conditions],
            "rungs": [main.rung(rung) for rung in shown_rungs(block, project, expanded=expanded)],
        }
        for block in project.blocks
    ]
    for function in () if expanded else project.function_blocks:
        inside = Describer(project, parameters, function)
        blocks.append(
            {
                "name": function.name,
                "kind": "function block",
                "heading": pins_text(function),
                "conditions": [],
                "rungs": [inside.rung(rung) for rung in function.rungs],
            }
        )
    return {"model": project.model, "has_function_blocks": bool(project.function_blocks), "blocks": blocks}


def shown_rungs(block: LogicBlock, project: Project, *, expanded: bool) -> Sequence[Rung]:
    return (None if expanded else block.written) or rungs_of(block, project)


def _line(*fields: str) -> str:
    """A blank field keeps its colon: `P5:099 : REAL : : ;`."""
    return "".join(f"{field} : " if field else ": " for field in fields[:-1]) + f"{fields[-1]};"


class Describer:
    """For the rungs of the project's logic blocks, or else for those of one function block."""

    def __init__(
        self,
        project: Project,
        parameters: Mapping[str, str],
        function: FunctionBlock | None = None,
        *,
        probes: bool = False,
    ) -> None:
        self._project, self._scope, self._probing = project, Scope(project, function), probes
        self._initials = {
            project.tags[target.index].name: parameters.get(
                parameter.name, f"${parameter.name}" if parameter.default is None else str(parameter.default)
            )
            for parameter in project.parameters
            for target in parameter.targets
            if target.setting is Setting.INITIAL
        }
        self._pins = dict(function.inputs + function.outputs) if function else {}
        self._functions = {one.name: one for one in project.function_blocks}
        self._probes: dict[int, int] = {}

    def rung(self, rung: Rung) -> RungNode:
        if self._probing:
            self._probes = {id(part): number for number, part in enumerate((*walk(rung), *rung.coils))}
        return {
            "comment": rung.comment,
            "text": rung_text(rung),
            "condition": self.term(rung.condition) if rung.condition else None,
            "coils": [{**self._operand(coil.name, coil), "action": coil.kind.value} for coil in rung.coils],
            "block": self._block(rung.block, wired=False) if rung.block else None,
        }

    def term(self, term: Term, pin_type: DataType | None = None) -> TermNode:
        match term:
            case Contact():
                return self._contact(term, pin_type)
            case Constant(text):
                return {"kind": "constant", "text": text}
            case Not(inner):
                return {"kind": "not", "term": self.term(inner)}
            case Block():
                return self._block(term, wired=True)
        terms = [self.term(one) for one in term.terms]
        return {"kind": "series" if isinstance(term, Series) else "parallel", "terms": terms}

    def _contact(self, contact: Contact, pin_type: DataType | None) -> ContactNode:
        operand = self._operand(contact.name, contact, pin_type)
        return {"kind": "contact", **operand, "negated": contact.negated, "edge": contact.edge}

    def _tag(self, name: str) -> Tag | None:
        """None for a pin of the function block that is being described."""
        return None if name in self._pins else self._project.find_tag(name)

    def _fields(self, name: str, pin_type: DataType | None) -> tuple[str, str, str, str]:
        """Address, type, initial value and retention. A word has the type that its pin reads it as."""
        if (tag := self._tag(name)) is None:
            return "", self._pins.get(name, ""), "", ""
        initial = self._initials.get(tag.name, "" if tag.initial is None else str(tag.initial))
        initial = {"true": "1", "false": "0"}.get(initial.lower(), initial)
        kind = pin_type if pin_type and pin_type in TAG_TYPES and not tag.address.is_bit else tag.type
        return str(tag.address), kind, initial, "RET" if tag.retentive else ""

    def _operand(self, name: str, part: object, pin_type: DataType | None = None) -> Operand:
        address, kind, *_ = fields = self._fields(name, pin_type)
        operand: Operand = {"name": name, "address": address, "type": kind, "tip": _line(*fields)}
        if tag := self._tag(name):
            operand["read"] = name if kind == tag.type else f"{address}/{kind}"
        if id(part) in self._probes:
            operand["probe"] = self._probes[id(part)]
        return operand

    def _pin_types(self, block: Block) -> tuple[list[DataType], list[DataType]]:
        if block.user:
            function = self._functions[block.name]
            declared = dict(function.inputs + function.outputs)
            return [declared[pin.name] for pin in block.inputs], [declared[pin.name] for pin in block.outputs]
        instruction, kind = BY_NAME[block.name], self._scope.data_type(block)
        return (
            [instruction.input_type(index, kind) for index in range(len(block.inputs))],
            [instruction.output_type(index, kind) for index in range(len(block.outputs))],
        )

    def _used(
        self, label: str, pins: Sequence[Pin], types: Sequence[DataType], wired: bool = False
    ) -> Iterator[tuple[PinNode, str]]:
        """Each pin in use, with its line of the tool-tip. Pins keep their numbers where one is unused."""
        for index, (pin, kind) in enumerate(zip(pins, types, strict=True)):
            value = pin.value
            if value is None and not (wired and index == 0):
                continue
            fields: tuple[str, ...] = ("", kind, value.text if isinstance(value, Constant) else "", "")
            if isinstance(value, Contact):
                fields = self._fields(value.name, kind)
            node = self.term(value, kind) if value else None
            yield {"name": pin.name, "value": node}, _line(f"{label}{index + 1}", *fields)

    def _block(self, block: Block, *, wired: bool) -> BlockNode:
        """A `wired` block stands inside a condition, which its first output feeds."""
        input_types, output_types = self._pin_types(block)
        inputs = list(self._used("IN", block.inputs, input_types))
        outputs = list(self._used("OP", block.outputs, output_types, wired))
        lines = "\n".join(line for _, line in inputs + outputs)
        node: BlockNode = {
            "kind": "block",
            "name": block.name,
            "user": block.user,
            "detail": block.instance or block.data_type,
            "inputs": [pin for pin, _ in inputs],
            "outputs": [pin for pin, _ in outputs],
            "tip": f"({lines})",
        }
        if id(block) in self._probes:
            node["probe"] = self._probes[id(block)]
        return node
