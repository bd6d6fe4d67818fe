"""A *.logic file as statements. Each is parsed alone, so that one mistake does not hide the next."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any, TypeGuard

from lark import Lark, Token, Transformer_NonRecursive, Tree, UnexpectedCharacters, UnexpectedToken, v_args
from lark.exceptions import VisitError

from compiler.model.diagnostics import Place, Report
from compiler.model.rungs import (
    ARITHMETIC,
    COMPARISONS,
    Block,
    Coil,
    CoilKind,
    Constant,
    Contact,
    Edge,
    Not,
    Parallel,
    Pin,
    Series,
    Term,
)
from compiler.readers.lowering.binding import instruction_named

MAX_DEPTH = 48
MAX_STATEMENT_LENGTH = 50_000

_PIECE = re.compile(r'(?P<comment>(?:#|//)[^\n]*)|(?P<code>"[^"\n]*"|[^\s;#/"]+|[/"])|(?P<end>;)|\n')
_OPERATORS = {symbol: name for name, symbol in (COMPARISONS | ARITHMETIC).items()} | {"!=": "NE"}


@dataclass(frozen=True)
class Assignment:
    """`IF enable THEN targets = value`. A target of None is `_`; without a value, the targets are latches."""

    targets: tuple[Coil | None, ...]
    value: Term | None
    enable: Term | None = None


@dataclass(frozen=True)
class Directive:
    """A word with at most one name, such as `CALL Pumps` or `FUNCTION_BLOCK`."""

    word: str
    name: str | None
    enable: Term | None = None


@dataclass(frozen=True)
class Declaration:
    word: str
    names: tuple[str, ...]
    data_type: str


@dataclass(frozen=True)
class Statement:
    body: Assignment | Directive | Declaration
    place: Place
    comment: str


@dataclass
class Span:
    """A statement's text, where it starts, and the comments that belong to it."""

    start: int
    line: int
    column: int
    comments: list[str]
    end: int = 0
    last_line: int = 0


class _Misuse(Exception):
    def __init__(self, message: str, place: Place) -> None:
        super().__init__(message)
        self.place = place


def parse_file(text: str, file: str, report: Report) -> list[Statement]:
    """The statements that parse. Each of the others is one error in the report."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    statements = []
    for span in spans_of(text):

        def place(line: int, column: int, span: Span = span) -> Place:
            number = span.line + line - 1
            return Place(file, number, column + (span.column - 1 if line == 1 else 0), lines[number - 1])

        statement = text[span.start : span.end]
        try:
            body = _parse(statement.removesuffix(";"), place)
        except _Misuse as error:
            report.error("syntax", str(error), error.place)
            continue
        if not statement.endswith(";"):
            message = "the last statement has no ';'. Check that the file is whole, and add one"
            report.warning("syntax", message, place(1, 1))
        statements.append(Statement(body, place(1, 1), "\n".join(span.comments)))
    return statements


def spans_of(text: str) -> list[Span]:
    spans: list[Span] = []
    current: Span | None = None
    above: list[str] = []
    line, line_start, blank = 1, 0, True
    for piece in _PIECE.finditer(text):
        if piece.lastgroup is None:
            above = [] if blank else above
            line, line_start, blank = line + 1, piece.end(), True
            continue
        blank = False
        if piece.lastgroup == "comment":
            owner = current or (spans[-1] if spans and spans[-1].last_line == line else None)
            (owner.comments if owner else above).append(piece[0].lstrip("#/").strip())
        elif current or piece.lastgroup == "code":
            if current is None:
                current, above = Span(piece.start(), line, piece.start() - line_start + 1, above), []
                spans.append(current)
            current.end, current.last_line = piece.end(), line
            current = None if piece.lastgroup == "end" else current
    return spans


@cache
def _grammar() -> Lark:
    return Lark(files(__package__).joinpath("grammar.lark").read_text("utf-8"), parser="lalr", lexer="basic")


def _parse(text: str, place: Callable[[int, int], Place]) -> Assignment | Directive | Declaration:
    if len(text) > MAX_STATEMENT_LENGTH:
        raise _Misuse(f"the statement is longer than {MAX_STATEMENT_LENGTH:,} characters", place(1, 1))
    try:
        tree = _grammar().parse(text + ";")
    except UnexpectedCharacters as error:
        message = f"{error.char!r} has no meaning here. {_CHARACTER_HINTS.get(error.char, '')}".strip()
        raise _Misuse(message, place(error.line, error.column)) from None
    except UnexpectedToken as error:
        raise _unexpected(error, place) from None
    if any(depth > MAX_DEPTH for depth in _depths(tree)):
        raise _Misuse(f"the rung is nested more than {MAX_DEPTH} deep. Split it", place(1, 1))
    try:
        return _Builder(place).transform(tree)
    except VisitError as error:
        raise error.orig_exc from None


def _depths(tree: Tree[Token]) -> Iterator[int]:
    waiting = [(tree, 0)]
    while waiting:
        node, depth = waiting.pop()
        yield depth
        waiting += [(child, depth + 1) for child in node.children if isinstance(child, Tree)]


_CHARACTER_HINTS = {
    "&": "Write AND",
    "|": "Write OR",
    "!": "Write NOT",
    "~": "Write NOT",
    "%": "Write MOD(a, b)",
}


def _unexpected(error: UnexpectedToken, place: Callable[[int, int], Place]) -> _Misuse:
    token = error.token
    accepts = error.accepts or error.expected
    if token == ":=" and "EQUAL" in accepts:
        wanted = "'='"
    elif token == "=" and "COMPARE" in accepts and "EQUAL" not in accepts:
        wanted = "'==' to compare, or a ';' at the end of the rung before"
    elif "_THEN" in accepts:
        wanted = "THEN or an operator"
    elif "RPAR" in accepts and "NAME" not in accepts:
        wanted = "')' or an operator"
    elif "EQUAL" in accepts:
        wanted = "'='"
    elif "SEMICOLON" in accepts:
        wanted = "';'" if token == ")" or "_AND" not in accepts else "an operator, or a ';' before it"
    else:
        wanted = "a tag, an address or a number" if "NUMBER" in accepts else "a name"
    return _Misuse(f"found {str(token)!r}, expected {wanted}", place(token.line or 1, token.column or 1))


def _unquoted(name: str) -> str:
    return str(name).strip('"')


@v_args(inline=True)
class _Builder(Transformer_NonRecursive[Token, Assignment | Directive | Declaration]):
    """One method for each rule of the grammar. Pins given by position have no name yet."""

    def __init__(self, place: Callable[[int, int], Place]) -> None:
        super().__init__(visit_tokens=False)
        self._place = place

    def _at(self, token: Token) -> Place:
        return self._place(token.line or 1, token.column or 1)

    def guarded(self, enable: Term, action: Assignment | Directive) -> Assignment | Directive:
        return replace(action, enable=enable)

    def directive(self, word: Token, name: Token | None) -> Directive:
        return Directive(word.upper(), name and _unquoted(name))

    def declaration(self, word: Token, names: tuple[str, ...], data_type: Token) -> Declaration:
        return Declaration(word.upper(), names, data_type.upper())

    def assignment(self, targets: tuple[Coil | None, ...], value: Term) -> Assignment:
        return Assignment(targets, value)

    def bare_call(self, call: Term) -> Assignment:
        return Assignment((), call)

    def latches(self, targets: tuple[Coil | None, ...]) -> Assignment:
        if not all(coil and coil.kind for coil in targets):
            raise _Misuse("without an '=', each tag needs its own SET or RESET", self._place(1, 1))
        return Assignment(targets, None)

    def names(self, *names: Token) -> tuple[str, ...]:
        return tuple(map(_unquoted, names))

    def targets(self, *coils: Coil | None) -> tuple[Coil | None, ...]:
        return coils

    def coil(self, name: Token) -> Coil:
        return Coil(_unquoted(name), place=self._at(name))

    def latch(self, kind: Token, name: Token) -> Coil:
        return Coil(_unquoted(name), CoilKind(kind.upper()), self._at(name))

    def unused(self) -> None:
        return None

    def or_chain(self, *terms: Term) -> Term:
        return Parallel(terms)

    def and_chain(self, *terms: Term) -> Term:
        return Series(terms)

    def inverted(self, term: Term) -> Term:
        if isinstance(term, Contact) and term.edge is None:
            return replace(term, negated=not term.negated)
        return term.term if isinstance(term, Not) else Not(term)

    def comparison(self, *parts: Any) -> Term:
        return self.arithmetic(*parts)

    def arithmetic(self, *parts: Any) -> Term:
        first, *others = parts[1::2]
        for symbol in others:
            if symbol != first or symbol in "-/":
                message = "the PLC has no temporary numbers. Give the part before this sign a tag and a rung"
                raise _Misuse(message, self._at(symbol))
        return Block(_OPERATORS[first], tuple(Pin("", term) for term in parts[::2]), place=self._at(first))

    def contact(self, name: Token) -> Term:
        return Contact(_unquoted(name), place=self._at(name))

    def number(self, sign: Token | None, digits: Token) -> Term:
        return Constant(("-" if sign == "-" else "") + digits, self._at(sign or digits))

    def truth(self, word: Token) -> Term:
        return Constant("1" if word.type == "TRUE" else "0", self._at(word))

    def by_position(self, term: Term | None) -> tuple[Pin, bool]:
        return Pin("", term), False

    def named_input(self, name: Token, term: Term) -> tuple[Pin, bool]:
        return Pin(_unquoted(name), term), False

    def named_output(self, name: Token, target: Token) -> tuple[Pin, bool]:
        return Pin(_unquoted(name), self.contact(target)), True

    def call(self, name: Token, *arguments: tuple[Pin, bool] | None) -> Term:
        inputs = tuple(pin for pin, output in filter(None, arguments) if not output)
        outputs = tuple(pin for pin, output in filter(None, arguments) if output)
        if name.upper() in Edge.__members__ and len(inputs) == 1 and not outputs:
            watched = inputs[0].value
            if _is_plain_contact(watched):
                return replace(watched, edge=Edge(name.upper()))
        return _with_listed_outputs(Block(str(name), inputs, outputs, place=self._at(name)))


def _with_listed_outputs(block: Block) -> Block:
    """A timer or counter may list its outputs after its inputs. There, `T151.Q` is its own done bit."""
    found = instruction_named(block.name)
    if found is None or found[0].prefix not in ("T", "C") or any(pin.name for pin in block.inputs):
        return block
    instruction, instance, _ = found
    count = len(instruction.inputs)
    if instruction.family == "RTON" and _has_no_reset(block.inputs):
        block = replace(block, inputs=(block.inputs[0], Pin("", None), *block.inputs[1:]))
    listed = block.inputs[count:]
    tags = [pin.value for pin in listed if pin.value]
    if len(listed) > len(instruction.outputs) or not all(map(_is_plain_contact, tags)):
        return block
    outputs = (
        Pin(spec.name, pin.value)
        for spec, pin in zip(instruction.outputs, listed, strict=False)
        if isinstance(pin.value, Contact) and pin.value.name.upper() != f"{instance}.{spec.name}"
    )
    return replace(block, inputs=block.inputs[:count], outputs=(*block.outputs, *outputs))


def _has_no_reset(pins: tuple[Pin, ...]) -> bool:
    """The specified retentive timer has its preset second. No reset is a number over 1."""
    second = pins[1].value if len(pins) > 1 else None
    return len(pins) == 2 or (isinstance(second, Constant) and float(second.text) > 1)


def _is_plain_contact(term: Term | None) -> TypeGuard[Contact]:
    return isinstance(term, Contact) and not term.negated and term.edge is None
