"""A call of a user function block becomes a copy of its rungs, as in the vendor's tool."""

from dataclasses import dataclass, replace

from compiler.model.addresses import DataType
from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.rungs import Block, Coil, Constant, Contact, Not, Parallel, Pin, Rung, Series, Term, walk
from compiler.readers.lowering.binding import Scope


@dataclass(frozen=True)
class Expansion:
    """One call: its condition, and the function block's rungs with the call's arguments in them."""

    condition: Term | None
    body: tuple[Rung, ...]
    place: Place | None

    def rungs(self, *, holding: bool = False) -> list[Rung]:
        """Each in series with the condition. `holding` marks the coils that the vendor's tool lets hold."""
        holds = holding and bool(self.body) and self.body[0].block is None
        return [
            replace(
                rung,
                condition=in_series(self.condition, rung.condition),
                only_while=self.condition if holds and rung.coils else None,
            )
            for rung in self.body
        ]


def expand(caller: Rung, call: Block, outside: Scope, inside: Scope) -> Expansion:
    """CompileError on a bad pin."""
    assert inside.function is not None
    copy = _Copy(call, call.place or caller.place, outside, inside)
    copy.check_types()
    body = (
        Rung(
            rung.condition and copy.term(rung.condition),
            tuple(map(copy.coil, rung.coils)),
            rung.block and copy.block(rung.block),
            rung.comment,
            rung.place,
        )
        for rung in inside.function.rungs
    )
    return Expansion(caller.condition, tuple(body), caller.place)


def inline(caller: Rung, call: Block, outside: Scope, inside: Scope) -> list[Rung]:
    """The function block's rungs, each in series with the caller's condition. CompileError on a bad pin."""
    return expand(caller, call, outside, inside).rungs()


def warn_of_tool(caller: Rung, call: Block, inside: Scope, report: Report) -> None:
    """The calls that the vendor's tool refuses, or compiles to something else."""
    assert inside.function is not None
    if caller.condition is None:
        message = f"the vendor's tool refuses a call of {call.name} with no contact before it"
        report.warning("tool-refuses", f"{message}. Here it runs in every scan", caller.place)
    closed = {pin.name for pin in call.inputs if isinstance(pin.value, Contact) and pin.value.negated}
    for term in (term for rung in inside.function.rungs if closed for term in walk(rung)):
        if not isinstance(term, Contact) or term.name not in closed:
            continue
        given = f"{term.name} of {call.name} is given a closed contact"
        if term.edge:
            message = f"{given} and is read as an edge, which the vendor's tool refuses"
            report.warning("tool-refuses", f"{message}. It is compiled as drawn", caller.place)
        elif term.negated:
            message = (
                f"{given} and is read through one. The vendor's tool would negate it once, not twice. "
                "It is compiled as drawn, so the checksum will differ from the tool's"
            )
            report.warning("tool-differs", message, caller.place)


def in_series(first: Term | None, second: Term | None) -> Term | None:
    if first is None or second is None:
        return first or second
    return Series(
        tuple(t for term in (first, second) for t in (term.terms if isinstance(term, Series) else (term,)))
    )


class _Copy:
    def __init__(self, call: Block, place: Place | None, outside: Scope, inside: Scope) -> None:
        self._name = call.name
        self._place = place
        self._arguments = {pin.name: pin.value for pin in call.inputs + call.outputs}
        self._outside = outside
        self._inside = inside

    def check_types(self) -> None:
        for name, value in self._arguments.items():
            if value is None or isinstance(value, Constant):
                continue
            if isinstance(value, Contact) and ":" in value.name:
                continue  # a bare address takes the pin's type
            given = self._outside.type_of(value.name) if isinstance(value, Contact) else DataType.BOOL
            if given != (wanted := self._inside.type_of(name)):
                message = f"{name} of {self._name} takes {wanted}, but is given {given}"
                raise refusal("wrong-type", message, self._place)

    def _argument(self, name: str) -> Term:
        if (value := self._arguments[name]) is None:
            raise refusal("missing-operand", f"{self._name} uses {name}; connect it", self._place)
        return value

    def _target(self, name: str) -> str:
        if name not in self._arguments:
            return name
        value = self._argument(name)
        if not isinstance(value, Contact) or value != Contact(value.name):
            raise refusal("function-block", f"{self._name} writes {name}; connect it to a tag", self._place)
        return value.name

    def coil(self, coil: Coil) -> Coil:
        return replace(coil, name=self._target(coil.name))

    def block(self, block: Block) -> Block:
        inputs = tuple(Pin(pin.name, pin.value and self.term(pin.value)) for pin in block.inputs)
        outputs = tuple(
            Pin(pin.name, Contact(self._target(pin.value.name))) if isinstance(pin.value, Contact) else pin
            for pin in block.outputs
        )
        copied = replace(block, inputs=inputs, outputs=outputs)
        return self._outside.typed(copied, self._inside.data_type(block))

    def term(self, term: Term) -> Term:
        match term:
            case Contact() if term.name in self._arguments:
                return _read_as(term, self._argument(term.name))
            case Series(terms) | Parallel(terms):
                return type(term)(tuple(map(self.term, terms)))
            case Not(inner):
                return Not(self.term(inner))
            case Block():
                return self.block(term)
        return term


def _read_as(contact: Contact, value: Term) -> Term:
    """The argument, negated or as an edge if the contact that reads the pin is."""
    plain = isinstance(value, Contact) and value.edge is None
    if contact.edge:
        if isinstance(value, Contact) and plain and not value.negated:
            return replace(value, edge=contact.edge)
        return Block(contact.edge, (Pin("IN", value),), (Pin("OUT", None),), place=contact.place)
    if not contact.negated:
        return value
    return replace(value, negated=not value.negated) if isinstance(value, Contact) and plain else Not(value)
