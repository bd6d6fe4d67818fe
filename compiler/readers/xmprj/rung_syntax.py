"""The text in which the vendor's tool saves one ladder rung, and one line of the main ladder."""

import re
from dataclasses import dataclass, field

from compiler.model.rungs import Coil, CoilKind, Contact, Edge, Parallel, Series, Term

MAX_BRACKETS = 40

_RUNG = re.compile(r"\(([^()=]*)\)\s*=\s*\((.*)\)\s*;?", re.DOTALL)
_TOKEN = re.compile(r"[()]|[^\s()]+")
_ELEMENT = re.compile(r"(~*)([^~{}]+)(?:\{([A-Z])\})?")
_FIELD = re.compile(r"(?<!\S)(FN|TC|EN|IN|DT|DTN|OPC|OPT|OPTN|OP):(\S*)")
_CONDITION = re.compile(r"\s*\(([^()]*)\)\s*AND")
_EDGES = {None: None, "P": Edge.RISING, "N": Edge.FALLING}
_COILS = {None: CoilKind.PLAIN, "S": CoilKind.SET, "R": CoilKind.RESET}


class RungSyntaxError(ValueError):
    """The message says what is wrong with the rung, but not where the rung is."""


@dataclass(frozen=True)
class BlockFields:
    """A function block's fields, as text."""

    name: str
    instance: str
    data_type: str
    opcode: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


@dataclass(frozen=True)
class SavedRung:
    condition: Term | None
    coils: tuple[Coil, ...]
    block: BlockFields | None


def is_disabled(text: str) -> bool:
    return text.lstrip().startswith("'")


def parse_rung(text: str) -> SavedRung:
    if "???" in text:
        raise RungSyntaxError("it still holds the placeholder ???. Give that element a tag")
    if not (match := _RUNG.fullmatch(text.strip())):
        raise RungSyntaxError("it is not of the form ( coils ) = ( contacts );")
    coils = tuple(_coil(name.strip()) for name in match[1].split(",")) if match[1].strip() else ()
    contacts, bracket, rest = match[2].partition("[")
    tokens = _TOKEN.findall(contacts)
    block = None
    if bracket:
        inside, closed, after = rest.partition("]")
        if not closed or after.replace(")", "").strip():
            raise RungSyntaxError("a function block must be the last element of its rung")
        block = _block(inside)
        tokens = (tokens[:-1] if tokens[-1:] == ["AND"] else tokens) + [")"] * after.count(")")
    if coils and block:
        raise RungSyntaxError("it ends in both a coil and a function block. Split it in two")
    if not coils and not block:
        raise RungSyntaxError("it has neither a coil nor a function block. Complete it or delete it")
    return SavedRung(_condition(tokens), coils, block)


def parse_call(text: str) -> tuple[str, tuple[Contact, ...]]:
    """A line of the main ladder: the block's name, and the contacts before it."""
    if "???" in text:
        raise RungSyntaxError("it still holds the placeholder ???. Give that contact a tag")
    conditions = []
    position = 0
    while match := _CONDITION.match(text, position):
        conditions.append(_contact(match[1].strip()))
        position = match.end()
    name = text[position:].strip()
    if name.startswith("[") and name.endswith("]"):
        name = name[1:-1].strip()
    if set(name) & set("()[]"):
        raise RungSyntaxError("it is not of the form (contact) AND [block]")
    return name, tuple(conditions)


def _element(text: str) -> tuple[bool, str, str | None]:
    if not (match := _ELEMENT.fullmatch(text)):
        raise RungSyntaxError(f"{text!r} is no contact or coil")
    return bool(match[1]), match[2].strip(), match[3]


def _coil(text: str) -> Coil:
    negated, name, suffix = _element(text)
    if negated:
        raise RungSyntaxError(
            f"{name} is a negated coil. The vendor's tool drops the negation when it compiles, so the unit "
            "would do the opposite of what the ladder shows. Invert the contacts and use a plain coil"
        )
    if suffix not in _COILS:
        raise RungSyntaxError(f"{text} is no coil: only {{S}} and {{R}} can follow a coil's name")
    return Coil(name, _COILS[suffix])


def _contact(text: str) -> Contact:
    negated, name, suffix = _element(text)
    if suffix not in _EDGES:
        raise RungSyntaxError(f"{text} is no contact: only {{P}} and {{N}} can follow a contact's name")
    if negated and suffix:
        raise RungSyntaxError(f"{text} is both closed and an edge. Use the opposite edge of an open contact")
    return Contact(name, negated, _EDGES[suffix])


@dataclass
class _Group:
    """An open bracket: its terms so far, and the operators between them."""

    terms: list[Term] = field(default_factory=list)
    operators: list[str] = field(default_factory=list)

    def add_term(self, term: Term) -> None:
        if len(self.terms) != len(self.operators):
            raise RungSyntaxError("two contacts have no AND or OR between them")
        self.terms.append(term)

    def add_operator(self, operator: str) -> None:
        if len(self.terms) != len(self.operators) + 1:
            raise RungSyntaxError(f"{operator} has no contact before it")
        if self.operators and operator != self.operators[0]:
            raise RungSyntaxError("AND and OR are mixed without brackets. Redraw the branch")
        self.operators.append(operator)

    def closed(self) -> Term:
        if len(self.terms) != len(self.operators) + 1:
            raise RungSyntaxError("a contact is missing at the end of a branch")
        if not self.operators:
            return self.terms[0]
        return (Series if self.operators[0] == "AND" else Parallel)(tuple(self.terms))


def _condition(tokens: list[str]) -> Term | None:
    if not tokens:
        return None
    groups = [_Group()]
    for token in tokens:
        if token == "(":
            if len(groups) > MAX_BRACKETS:
                raise RungSyntaxError(f"its branches are nested more than {MAX_BRACKETS} deep. Split it")
            groups.append(_Group())
        elif token == ")":
            if len(groups) == 1:
                raise RungSyntaxError("a bracket is closed that was never opened")
            inner = groups.pop().closed()
            groups[-1].add_term(inner)
        elif token in ("AND", "OR"):
            groups[-1].add_operator(token)
        else:
            groups[-1].add_term(_contact(token))
    if len(groups) > 1:
        raise RungSyntaxError("a bracket is never closed")
    return groups[0].closed()


def _block(text: str) -> BlockFields:
    fields = _FIELD.findall(text)
    single = dict(fields)
    if missing := [key for key in ("FN", "OPC") if not single.get(key)]:
        raise RungSyntaxError(f"its function block has no {missing[0]} field")
    return BlockFields(
        name=single["FN"].replace("@", " "),
        instance=single.get("TC", "-"),
        data_type=single.get("DT", ""),
        opcode=single["OPC"],
        inputs=tuple(value for key, value in fields if key == "IN"),
        outputs=tuple(value for key, value in fields if key == "OP"),
    )
