"""Ties a rung's names to tags, instructions and pins, and spells them one way whatever the source did."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches

from compiler.model.addresses import DataType, parse_address
from compiler.model.diagnostics import Place, Report
from compiler.model.instructions import BY_NAME, Instruction, PinSpec
from compiler.model.project import FunctionBlock, Project
from compiler.model.rungs import Block, Coil, Constant, Contact, Not, Parallel, Pin, Rung, Series, Term

_CALL_NAME = re.compile(
    rf"(?P<name>.+?)(_(?P<instance>(?P<prefix>[A-Z]+)\d{{1,5}}))?(\.(?P<type>{'|'.join(DataType)}))?"
)
# A mistyped name is compared with every tag, so a file full of them gets hints for the first few only.
_MOST_HINTS = 20


def hint(name: str, choices: Iterable[str]) -> str:
    by_case = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(name.casefold()[:64], by_case, n=1, cutoff=0.7)
    return f" (did you mean {by_case[close[0]]}?)" if close else ""


def instruction_named(text: str) -> tuple[Instruction, str | None, str | None] | None:
    """The instruction, instance and data type in a name such as `TOF0.01S_T151` or `ADD.INT`."""
    match = _CALL_NAME.fullmatch(text.upper().replace("TOFF0", "TOF0").replace("TOFF1", "TOF1"))
    instruction = match and BY_NAME.get(match["name"])
    if not match or not instruction or match["prefix"] not in (None, instruction.prefix.upper()):
        return None
    instance = match["instance"] and instruction.prefix + match["instance"].removeprefix(match["prefix"])
    return instruction, instance, match["type"]


class Scope:
    """The names that the rungs of one block can use. Inside a function block its own come first."""

    def __init__(self, project: Project, function: FunctionBlock | None = None) -> None:
        self.project = project
        self.function = function
        self._pins = dict(function.inputs + function.outputs) if function else {}
        self._pins_by_case = {name.casefold(): name for name in self._pins}
        self._locals = {tag.name: tag for tag in project.tags if function and tag.owner == function.name}

    def spelling(self, name: str) -> str | None:
        """The pin's or the tag's own name. The address stands in where that name means something else."""
        tag = self._locals.get(name) or self.project.find_tag(name)
        if name in self._pins or (name.casefold() in self._pins_by_case and not (tag and tag.name == name)):
            return name if name in self._pins else self._pins_by_case[name.casefold()]
        if tag is None:
            return None
        ambiguous = tag.name in self._pins or self.project.find_tag(tag.name) != tag
        return str(tag.address) if ambiguous else tag.name

    def type_of(self, name: str) -> DataType | None:
        spelled = self.spelling(name)
        if spelled in self._pins:
            return self._pins[spelled]
        tag = self.project.find_tag(spelled) if spelled else None
        return tag.type if tag else None

    def names(self) -> list[str]:
        return [*self._pins, *(tag.name for tag in self.project.tags)]

    def implied_type(self, block: Block) -> DataType:
        """The data type of a bound instruction that does not state one: that of its first tag."""
        instruction = BY_NAME[block.name]
        if len(instruction.types) == 1:
            return instruction.types[0]
        # A row of the xmps1000 dialect may have more inputs than the table names.
        pins = [*zip(instruction.inputs, block.inputs, strict=False)]
        pins += zip(instruction.outputs, block.outputs, strict=False)
        values = [pin.value for spec, pin in pins if spec.type is None and pin.value]
        contacts = [value for value in values if isinstance(value, Contact)]
        # A bare W4 address could hold any integer, so a tag says more.
        for contact in sorted(contacts, key=lambda contact: ":" in contact.name):
            if found := self.type_of(contact.name):
                return found
        texts = [value.text for value in values if isinstance(value, Constant)]
        if len(texts) < len(values):
            return DataType.BOOL
        return DataType.DINT if all(text.lstrip("+-").isdigit() for text in texts) else DataType.REAL

    def data_type(self, block: Block) -> DataType:
        return DataType(block.data_type) if block.data_type else self.implied_type(block)

    def typed(self, block: Block, data_type: str | None) -> Block:
        """The block with that data type, which it states only if its operands imply another."""
        return replace(block, data_type=None if data_type == self.implied_type(block) else data_type)


class Binder:
    """Reports every unknown name and misplaced pin of a rung, not only the first."""

    def __init__(self, functions: Iterable[FunctionBlock], report: Report) -> None:
        self._functions = {function.name.casefold(): function for function in functions}
        self._report = report
        self._errors = 0
        self._place: Place | None = None

    def bind(self, rung: Rung, scope: Scope) -> Rung | None:
        """None if the rung has errors."""
        self._place, errors = rung.place, self._errors
        bound = replace(
            rung,
            condition=rung.condition and self._term(rung.condition, scope),
            coils=tuple(Coil(self._name(c.name, c.place, scope), c.kind, c.place) for c in rung.coils),
            block=rung.block and self._block(rung.block, scope, nested=False),
        )
        return bound if self._errors == errors else None

    def _error(self, code: str, message: str, place: Place | None) -> None:
        self._errors += 1
        self._report.error(code, message, place or self._place)

    def _name(self, name: str, place: Place | None, scope: Scope) -> str:
        if spelled := scope.spelling(name):
            return spelled
        if ":" in name:
            try:
                parse_address(name)
            except ValueError as error:
                self._error("bad-address", str(error), place)
        else:
            close = hint(name, scope.names()) if self._errors < _MOST_HINTS else ""
            self._error("unknown-tag", f"no tag is named {name}{close}; declare it or use an address", place)
        return name

    def _term(self, term: Term, scope: Scope) -> Term:
        match term:
            case Contact():
                return replace(term, name=self._name(term.name, term.place, scope))
            case Series(terms) | Parallel(terms):
                return type(term)(tuple(self._term(inner, scope) for inner in terms))
            case Not(inner):
                return Not(self._term(inner, scope))
            case Block():
                return self._block(term, scope, nested=True)
        return term

    def _block(self, block: Block, scope: Scope, *, nested: bool) -> Block:
        found = None if block.user else instruction_named(block.name)
        if found is None:
            return self._function_call(block, scope, nested=nested)
        instruction, instance, stated = found
        errors = self._errors
        outputs = instruction.outputs
        if nested:
            outputs = (replace(outputs[0], optional=True), *outputs[1:])
        block = replace(block, name=instruction.name, instance=block.instance or instance)
        block = self._connected(block, instruction.inputs, outputs, scope)
        if self._errors > errors:
            return block
        block = scope.typed(block, block.data_type or stated)
        data_type = scope.data_type(block)
        if data_type not in instruction.types:
            message = f"{block.name} works on {', '.join(instruction.types)}, not on {data_type}"
            self._error("wrong-type", message, block.place)
        elif nested and instruction.output_type(0, data_type) is not DataType.BOOL:
            message = (
                f"{block.name} gives a number, and the PLC has no temporary numbers; give it a tag and a rung"
            )
            self._error("nested-number", message, block.place)
        return block

    def _function_call(self, block: Block, scope: Scope, *, nested: bool) -> Block:
        function = self._functions.get(block.name.casefold())
        if function is None:
            timers = [name for name, known in BY_NAME.items() if known.family == block.name.upper()]
            close = hint(block.name, [*BY_NAME, *(known.name for known in self._functions.values())])
            advice = f"; use one of {', '.join(timers)}" if timers else close
            message = f"no instruction or function block is named {block.name}{advice}"
            self._error("unknown-instruction", message, block.place)
            return block
        if scope.function or nested:
            where = "inside a condition; give it a rung of its own" if nested else "from a function block"
            self._error("function-block", f"{function.name} cannot be called {where}", block.place)
        inputs, outputs = (
            [PinSpec(name, kind, optional=True) for name, kind in pins]
            for pins in (function.inputs, function.outputs)
        )
        return self._connected(replace(block, name=function.name, user=True), inputs, outputs, scope)

    def _connected(
        self, block: Block, inputs: Sequence[PinSpec], outputs: Sequence[PinSpec], scope: Scope
    ) -> Block:
        def pins(given: tuple[Pin, ...], specs: Sequence[PinSpec], side: str) -> tuple[Pin, ...]:
            values = self._by_pin(block, given, specs, side)
            for spec in specs:
                if values.get(spec.name) is None and not spec.optional:
                    self._error("missing-operand", f"{block.name} needs its {side} {spec.name}", block.place)
            connected = (Pin(spec.name, values.get(spec.name)) for spec in specs)
            return tuple(Pin(pin.name, pin.value and self._term(pin.value, scope)) for pin in connected)

        return replace(
            block, inputs=pins(block.inputs, inputs, "input"), outputs=pins(block.outputs, outputs, "output")
        )

    def _by_pin(
        self, block: Block, given: tuple[Pin, ...], specs: Sequence[PinSpec], side: str
    ) -> Mapping[str, Term]:
        names = [spec.name for spec in specs]
        by_case = {name.casefold(): name for name in names}
        values: dict[str, Term] = {}
        for position, pin in enumerate(given):
            if pin.value is None:
                continue
            name = by_case.get(pin.name.casefold()) if pin.name else next(iter(names[position:]), None)
            if name is None:
                message = f"{block.name} has no {side} {pin.name or position + 1}; its {side}s are "
                self._error("extra-operand", message + (", ".join(names) or "none"), block.place)
            elif name in values:
                self._error("extra-operand", f"{side} {name} of {block.name} is given twice", block.place)
            else:
                values[name] = pin.value
        return values
