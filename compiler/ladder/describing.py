"""A project's rungs as JSON for the console to draw, with the tool-tips of the vendor's specification."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from compiler.model.addresses import DataType
from compiler.model.descriptions import call_text, pins_text
from compiler.model.instructions import BY_NAME
from compiler.model.lifting import Lifter, rungs_of
from compiler.model.project import FunctionBlock, Project, Setting
from compiler.model.rungs import Block, Constant, Contact, Not, Pin, Rung, Series, Term, rung_text
from compiler.model.tags import Tag

Node = dict[str, Any]


def ladder_document(project: Project, parameters: Mapping[str, str], *, expanded: bool) -> Node:
    """`parameters` are a unit's own. `expanded` shows each user function block's rungs where it is called."""
    initials = {
        project.tags[target.index].name: parameters.get(
            parameter.name, f"${parameter.name}" if parameter.default is None else str(parameter.default)
        )
        for parameter in project.parameters
        for target in parameter.targets
        if target.setting is Setting.INITIAL
    }
    main, lifter = _Describer(project, initials), Lifter(project)
    blocks = [
        {
            "name": block.name,
            "kind": "block",
            "heading": call_text(block, lifter.name),
            "conditions": [main.term(Contact(lifter.name(c.address), c.negated)) for c in block.conditions],
            "rungs": main.rungs((None if expanded else block.written) or rungs_of(block, project)),
        }
        for block in project.blocks
    ]
    blocks += [
        {
            "name": function.name,
            "kind": "function block",
            "heading": pins_text(function),
            "conditions": [],
            "rungs": _Describer(project, initials, function).rungs(function.rungs),
        }
        for function in (() if expanded else project.function_blocks)
    ]
    return {"model": project.model, "has_function_blocks": bool(project.function_blocks), "blocks": blocks}


def _line(*fields: str) -> str:
    """A blank field keeps its colon: `P5:099 : REAL : : ;`."""
    return "".join(f"{field} : " if field else ": " for field in fields[:-1]) + f"{fields[-1]};"


class _Describer:
    def __init__(
        self, project: Project, initials: Mapping[str, str], function: FunctionBlock | None = None
    ) -> None:
        self._project, self._initials = project, initials
        self._pins = dict(function.inputs + function.outputs) if function else {}
        self._functions = {one.name: one for one in project.function_blocks}

    def rungs(self, rungs: Sequence[Rung]) -> list[Node]:
        return [
            {
                "comment": rung.comment,
                "text": rung_text(rung),
                "condition": rung.condition and self.term(rung.condition),
                "coils": [{**self._operand(coil.name), "action": coil.kind} for coil in rung.coils],
                "block": rung.block and self._block(rung.block, wired=False),
            }
            for rung in rungs
        ]

    def term(self, term: Term) -> Node:
        match term:
            case Contact(name, negated, edge):
                return {"kind": "contact", **self._operand(name), "negated": negated, "edge": edge}
            case Constant(text):
                return {"kind": "constant", "text": text}
            case Not(inner):
                return {"kind": "not", "term": self.term(inner)}
            case Block():
                return self._block(term, wired=True)
        kind = "series" if isinstance(term, Series) else "parallel"
        return {"kind": kind, "terms": [self.term(one) for one in term.terms]}

    def _tag(self, name: str) -> Tag | None:
        """None for a pin of the function block that is being described."""
        return None if name in self._pins else self._project.find_tag(name)

    def _type(self, name: str) -> DataType | None:
        return tag.type if (tag := self._tag(name)) else self._pins.get(name)

    def _fields(self, name: str) -> tuple[str, str, str, str]:
        """Address, type, initial value and retention."""
        if (tag := self._tag(name)) is None:
            return "", self._pins.get(name, ""), "", ""
        initial = self._initials.get(tag.name, "" if tag.initial is None else str(tag.initial))
        initial = {"true": "1", "false": "0"}.get(initial.lower(), initial)
        return str(tag.address), tag.type, initial, "RET" if tag.retentive else ""

    def _operand(self, name: str) -> Node:
        fields = self._fields(name)
        return {"name": name, "address": fields[0], "type": fields[1], "tip": _line(*fields)}

    def _pin_types(self, block: Block) -> tuple[list[DataType], list[DataType]]:
        if block.user:
            function = self._functions[block.name]
            declared = dict(function.inputs + function.outputs)
            return [declared[pin.name] for pin in block.inputs], [declared[pin.name] for pin in block.outputs]
        instruction, kind = BY_NAME[block.name], self._data_type(block)
        return (
            [instruction.input_type(index, kind) for index in range(len(block.inputs))],
            [instruction.output_type(index, kind) for index in range(len(block.outputs))],
        )

    def _data_type(self, block: Block) -> DataType:
        """The stated one, or else that of the first tag at a pin without a type of its own."""
        instruction = BY_NAME[block.name]
        if block.data_type or len(instruction.types) == 1:
            return DataType(block.data_type or instruction.types[0])
        pins = [*zip(instruction.inputs, block.inputs, strict=False)]
        pins += zip(instruction.outputs, block.outputs, strict=False)
        values = [pin.value for spec, pin in pins if spec.type is None and pin.value]
        names = sorted((value.name for value in values if isinstance(value, Contact)), key=lambda n: ":" in n)
        if found := next(filter(None, map(self._type, names)), None):
            return found
        if not all(isinstance(value, Constant) for value in values):
            return DataType.BOOL
        whole = all(value.text.lstrip("+-").isdigit() for value in values if isinstance(value, Constant))
        return DataType.DINT if whole else DataType.REAL

    def _used(
        self, label: str, pins: Sequence[Pin], types: Sequence[DataType], wired: bool = False
    ) -> Iterator[tuple[Node, str]]:
        """Each pin in use, with its line of the tool-tip. Pins keep their numbers where one is unused."""
        for index, (pin, kind) in enumerate(zip(pins, types, strict=True)):
            value = pin.value
            if value is None and not (wired and index == 0):
                continue
            fields: tuple[str, ...] = ("", kind, value.text if isinstance(value, Constant) else "", "")
            if isinstance(value, Contact):
                address, own, *rest = self._fields(value.name)
                fields = (address, kind if value.name == address else own, *rest)
            yield (
                {"name": pin.name, "value": value and self.term(value)},
                _line(f"{label}{index + 1}", *fields),
            )

    def _block(self, block: Block, *, wired: bool) -> Node:
        """A `wired` block stands inside a condition, which its first output feeds."""
        input_types, output_types = self._pin_types(block)
        inputs = list(self._used("IN", block.inputs, input_types))
        outputs = list(self._used("OP", block.outputs, output_types, wired))
        lines = "\n".join(line for _, line in inputs + outputs)
        return {
            "kind": "block",
            "name": block.name,
            "user": block.user,
            "detail": block.instance or block.data_type,
            "inputs": [pin for pin, _ in inputs],
            "outputs": [pin for pin, _ in outputs],
            "tip": f"({lines})",
        }
