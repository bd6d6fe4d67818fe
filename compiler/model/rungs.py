"""Rungs as people wrote them, before they are lowered to rows, and their spelling in the text language.

Names are tag names where a tag exists, else addresses. Comments and places take no part in equality.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from compiler.model.diagnostics import Place


class Edge(StrEnum):
    RISING = "RISING"
    FALLING = "FALLING"


class CoilKind(StrEnum):
    PLAIN = ""
    SET = "SET"
    RESET = "RESET"


@dataclass(frozen=True, slots=True)
class Contact:
    """A tag or an address that is read. In a condition it is a bit; at a pin it has the pin's type."""

    name: str
    negated: bool = False
    edge: Edge | None = None
    place: Place | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Constant:
    """A decimal number, as written."""

    text: str
    place: Place | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Series:
    terms: tuple[Term, ...]


@dataclass(frozen=True, slots=True)
class Parallel:
    terms: tuple[Term, ...]


@dataclass(frozen=True, slots=True)
class Not:
    """The inverse of a group or a block. The inverse of a plain contact is a negated Contact."""

    term: Term


@dataclass(frozen=True, slots=True)
class Pin:
    """An input or output of a block. None leaves it unused; an output in use is a plain Contact."""

    name: str
    value: Term | None


@dataclass(frozen=True, slots=True)
class Block:
    """An instruction, or with `user` a call of a user function block.

    Inside a condition, a block stands for its first output, whose pin is then usually None.
    """

    name: str
    inputs: tuple[Pin, ...] = ()
    outputs: tuple[Pin, ...] = ()
    data_type: str | None = None  # "WORD"; only where the operands do not imply it
    instance: str | None = None  # "T151"; only where the number is not left to the compiler
    user: bool = False
    place: Place | None = field(default=None, compare=False, repr=False)


Term = Contact | Constant | Series | Parallel | Not | Block


@dataclass(frozen=True, slots=True)
class Coil:
    name: str
    kind: CoilKind = CoilKind.PLAIN
    place: Place | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Rung:
    """A condition (None: always true) that drives either coils or the enable of one block.

    Only a copy of a function block's rung has `only_while`: when that is false, its coils keep their values.
    """

    condition: Term | None = None
    coils: tuple[Coil, ...] = ()
    block: Block | None = None
    comment: str = field(default="", compare=False)
    place: Place | None = field(default=None, compare=False)
    only_while: Term | None = None


class Style(StrEnum):
    """Which rows a condition becomes. They differ in their temporary bits and in function blocks."""

    EQUATION = "EQUATION"  # as the XMPS-1000 specification prints them
    LADDER = "LADDER"  # close to the next, and kept for the projects that name it
    XMPS2000 = "XMPS2000"  # as the vendor's present tool writes them


COMPARISONS = {"GT": ">", "GE": ">=", "LT": "<", "LE": "<=", "EQ": "==", "NE": "<>"}
ARITHMETIC = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/"}
KEYWORDS = frozenset({"AND", "OR", "NOT", "IF", "THEN", "SET", "RESET", "TRUE", "FALSE", "_"})

_PLAIN_NAME = re.compile(r"[A-Za-z_]\w*(:\d+(\.\d+)?)?", re.ASCII)
_MOST_PINS_BY_POSITION = 5


def children(term: Term) -> tuple[Term, ...]:
    """The terms directly inside a term; for a block, its inputs and outputs in use."""
    match term:
        case Series(terms) | Parallel(terms):
            return terms
        case Not(inner):
            return (inner,)
        case Block():
            return tuple(pin.value for pin in term.inputs + term.outputs if pin.value is not None)
    return ()


def walk(rung: Rung) -> Iterator[Term]:
    """Every term of a rung, outermost first. Coils are not terms."""
    waiting: list[Term] = [term for term in (rung.block, rung.condition) if term is not None]
    while waiting:
        term = waiting.pop()
        yield term
        waiting.extend(reversed(children(term)))


def renamed(rung: Rung, rename: Callable[[str], str]) -> Rung:
    """The same rung with every tag name and address passed through `rename`."""

    def pins(old: tuple[Pin, ...]) -> tuple[Pin, ...]:
        return tuple(Pin(pin.name, pin.value and term(pin.value)) for pin in old)

    def block(old: Block) -> Block:
        return replace(old, inputs=pins(old.inputs), outputs=pins(old.outputs))

    def term(old: Term) -> Term:
        match old:
            case Contact():
                return Contact(rename(old.name), old.negated, old.edge, old.place)
            case Series(terms) | Parallel(terms):
                return type(old)(tuple(map(term, terms)))
            case Not(inner):
                return Not(term(inner))
            case Block():
                return block(old)
        return old

    return replace(
        rung,
        condition=rung.condition and term(rung.condition),
        coils=tuple(Coil(rename(coil.name), coil.kind, coil.place) for coil in rung.coils),
        block=rung.block and block(rung.block),
        only_while=rung.only_while and term(rung.only_while),
    )


def rung_text(rung: Rung) -> str:
    """One line of the text language, with its semicolon and without its comment."""
    if rung.block is None:
        coils = ", ".join(f"{coil.kind} {name_text(coil.name)}".lstrip() for coil in rung.coils)
        guard = f"IF {term_text(rung.only_while)} THEN " if rung.only_while else ""
        return f"{guard}{coils} = {term_text(rung.condition) if rung.condition else 'TRUE'};"
    enable = f"IF {term_text(rung.condition)} THEN " if rung.condition else ""
    return f"{enable}{_block_statement(rung.block)};"


def spelled_out(rung: Rung, block: Block) -> str:
    """The rung with its block as a call that names each output, which cannot be read as anything else."""
    enable = f"IF {term_text(rung.condition)} THEN " if rung.condition else ""
    return f"{enable}{_call_text(block, block.outputs)};"


def term_text(term: Term) -> str:
    match term:
        case Contact(name, negated, edge):
            text = f"{edge}({name_text(name)})" if edge else name_text(name)
            return f"NOT {text}" if negated else text
        case Constant(text):
            return text
        case Series(terms):
            return " AND ".join(map(_bracketed, terms))
        case Parallel(terms):
            return " OR ".join(map(_bracketed, terms))
        case Not(inner):
            return f"NOT ({term_text(inner)})"
        case Block():
            if any(pin.value for pin in term.outputs):
                return _call_text(term, term.outputs)
            return _infix_text(term, COMPARISONS) or _call_text(term, ())


def name_text(name: str) -> str:
    """A name as the text language needs it: in quotes if it is a keyword or holds other characters."""
    return name if _PLAIN_NAME.fullmatch(name) and name.upper() not in KEYWORDS else f'"{name}"'


def _bracketed(term: Term) -> str:
    return f"({term_text(term)})" if isinstance(term, Series | Parallel) else term_text(term)


def _in_use(pins: tuple[Pin, ...]) -> list[Term | None]:
    values = [pin.value for pin in pins]
    while values and values[-1] is None:
        values.pop()
    return values


def _listed(values: list[Term | None]) -> str:
    return ", ".join(term_text(value) if value else "_" for value in values)


def _block_statement(block: Block) -> str:
    targets = _in_use(block.outputs)
    source = _infix_text(block, COMPARISONS | ARITHMETIC) or _call_text(block, ())
    return f"{_listed(targets)} = {source}" if targets else source


def _infix_text(block: Block, symbols: dict[str, str]) -> str | None:
    if block.user or block.data_type:
        return None
    values = _in_use(block.inputs)
    texts = [
        term_text(value)
        for value in values
        if isinstance(value, Constant) or (isinstance(value, Contact) and value == Contact(value.name))
    ]
    if len(texts) != len(values):
        return None
    if block.name == "MOV" and len(texts) == 1 and "ADD" in symbols:
        return texts[0]
    return f" {symbols[block.name]} ".join(texts) if block.name in symbols and len(texts) > 1 else None


def _call_text(block: Block, outputs: tuple[Pin, ...]) -> str:
    name = f"{block.name}_{block.instance}" if block.instance else block.name
    # Without its type, such a name would be read as an operator or as an edge contact.
    is_reserved = not block.user and (name in KEYWORDS or name in Edge.__members__)
    data_type = block.data_type or ("BOOL" if is_reserved else None)
    if len(block.inputs) > _MOST_PINS_BY_POSITION and all(pin.name for pin in block.inputs):
        arguments = [f"{name_text(p.name)} := {term_text(p.value)}" for p in block.inputs if p.value]
    else:
        arguments = [_listed(_in_use(block.inputs))]
    arguments += [f"{name_text(pin.name)} => {term_text(pin.value)}" for pin in outputs if pin.value]
    return f"{name}{f'.{data_type}' if data_type else ''}({', '.join(filter(None, arguments))})"
