"""Interlocks and checks: conditions over a unit's tags. They are parsed, and never run as Python."""

import asyncio
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias

from compiler.model.project import Project
from gateway.devices.protocols import Point, Result, Unreadable
from gateway.errors import Invalid
from gateway.fleet.programming import point_in

if TYPE_CHECKING:
    from lark import Lark, Token, Tree

_GRAMMAR = r"""
?start: any
?any: all | any OR all -> binary
?all: negation | all AND negation -> binary
?negation: comparison | NOT negation -> unary
?comparison: sum | sum COMPARE sum -> binary
?sum: product | sum (PLUS | MINUS) product -> binary
?product: signed | product TIMES signed -> binary
?signed: atom | MINUS signed -> unary
?atom: NUMBER | TRUTH | ADDRESS | NAME | QUOTED | "(" any ")"

OR.2: /or\b/i | "||"
AND.2: /and\b/i | "&&"
NOT.2: /not\b/i | /!(?!=)/
TRUTH.2: /(true|false)\b/i
COMPARE: "==" | "!=" | "<>" | "<=" | ">=" | "<" | ">" | "="
PLUS: "+"
MINUS: "-"
TIMES: "*" | "/"
ADDRESS.3: /[A-Za-z][0-9]{1,2}:[0-9]+(\.[0-9]+)?(:[A-Za-z]+)?/
NAME: /[^\W\d][\w.]*/
QUOTED: /"[^"]+"/
NUMBER: /[0-9]+(\.[0-9]+)?/
%ignore " "
"""

_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    **dict.fromkeys(("or", "||"), lambda left, right: bool(left or right)),
    **dict.fromkeys(("and", "&&"), lambda left, right: bool(left and right)),
    **dict.fromkeys(("==", "="), operator.eq),
    **dict.fromkeys(("!=", "<>"), operator.ne),
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_VARIABLES = ("ADDRESS", "NAME", "QUOTED")

Node: TypeAlias = "Tree[Token] | Token"  # a token is a str


@cache
def _parser() -> "Lark":
    from lark import Lark

    return Lark(_GRAMMAR, parser="lalr")


async def load_grammar(*texts: str) -> None:
    """Await this before `bind`, which would otherwise hold up the event loop the first time."""
    if texts:
        await asyncio.to_thread(_parser)


@lru_cache(maxsize=256)
def _parse(text: str) -> Node:
    from lark import UnexpectedInput

    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        raise Invalid(
            f"{text!r} is not a condition: see column {max(error.column, 1)}. Write it like Pressure > 2.5"
        ) from None


@dataclass(frozen=True, slots=True)
class Gate:
    text: str
    points: Mapping[str, Point]  # by the name that it uses

    def objection(self, values: Mapping[Point, Result]) -> str | None:
        """Why it does not pass. A value that cannot be read never does."""
        read = {name: values[point] for name, point in self.points.items()}
        for name, value in read.items():
            if isinstance(value, Unreadable):
                return f"{self.text}: {name} cannot be read: {value.reason}"
            if isinstance(value, str) or not math.isfinite(value):
                return f"{self.text}: {name} is not a number"
        try:
            if _evaluate(_parse(self.text), read):
                return None
        except ArithmeticError as error:
            return f"{self.text}: {error}"
        found = ", ".join(f"{name} is {value:.10g}" for name, value in read.items())
        return f"{self.text} does not hold: {found}"


def _evaluate(node: Node, values: Mapping[str, Result]) -> Any:
    if isinstance(node, str):
        if node.type in _VARIABLES:
            return values[node]
        return float(node) if node.type == "NUMBER" else node.lower() == "true"
    if node.data == "unary":
        sign, operand = node.children
        return -_evaluate(operand, values) if sign == "-" else not _evaluate(operand, values)
    left, sign, right = node.children
    return _BINARY[str(sign).lower()](_evaluate(left, values), _evaluate(right, values))


def bind(texts: Sequence[str], project: Project | None) -> list[Gate]:
    """With the names of this project. Without one, only addresses and status words are known."""
    gates = []
    for text in texts:
        tree = _parse(text)
        tokens = [tree] if isinstance(tree, str) else tree.scan_values(lambda _: True)
        points = {str(name): _point(text, name, project) for name in tokens if name.type in _VARIABLES}
        if not points:
            raise Invalid(f"{text!r} reads nothing from the unit. Name a tag or an address")
        gates.append(Gate(text, points))
    return gates


def _point(text: str, token: "Token", project: Project | None) -> Point:
    try:
        return point_in(project, token.strip('"'), is_address=token.type == "ADDRESS")
    except (ValueError, Invalid) as error:
        raise Invalid(f"{text}: {error}") from None


def points_of(gates: Sequence[Gate]) -> tuple[Point, ...]:
    return tuple(dict.fromkeys(point for gate in gates for point in gate.points.values()))


def first_objection(gates: Sequence[Gate], values: Mapping[Point, Result]) -> str | None:
    return next((why for gate in gates if (why := gate.objection(values))), None)
