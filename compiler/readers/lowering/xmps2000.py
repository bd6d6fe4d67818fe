"""The steps that the vendor's tool, XMPS-2000, makes of a rung and of a function block's call.

A unit is adopted by its checksum, so these are its rows and its numbers exactly, even the wasteful ones.
Where its rows would not do what the rung shows, the rung wins, with a warning.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from compiler.model.addresses import Address
from compiler.model.diagnostics import Place, Report
from compiler.model.instructions import ROW_INPUTS
from compiler.model.rungs import (
    Coil,
    Constant,
    Contact,
    Parallel,
    Rung,
    Series,
    Style,
    Term,
    children,
    term_text,
)
from compiler.readers.lowering.flattening import Flattener, Leaf, Step, operator_of
from compiler.readers.lowering.inlining import Expansion, in_series

# The tool takes a longer text for a condition of several contacts.
_LONGEST_ENABLE = len("I1:000.00")


def _is_drawable(term: Term) -> bool:
    """Whether the tool's editor can hold it. The text language can also nest blocks and NOT."""
    if isinstance(term, Series | Parallel):
        return all(map(_is_drawable, children(term)))
    return isinstance(term, Leaf)


@dataclass(frozen=True, slots=True)
class _Group:
    order: int
    operator: str
    terms: tuple[Leaf, ...]
    bit: Contact
    drawn: Term


def _name(leaf: Leaf) -> str:
    return leaf.text if isinstance(leaf, Constant) else leaf.name


class _Groups:
    """A rung's bracketed groups. The tool puts a group's bit wherever it finds the group's text again."""

    def __init__(self, misread: Callable[[Term, bool], None]) -> None:
        self._misread = misread
        self._by_start: dict[tuple[str, str, str], list[_Group]] = defaultdict(list)
        self._count = 0

    def add(self, drawn: Series | Parallel, terms: Sequence[Leaf], bit: Contact) -> None:
        self._count += 1
        group = _Group(self._count, operator_of(drawn), tuple(terms), bit, drawn)
        self._by_start[group.operator, _name(terms[0]), _name(terms[1])].append(group)

    def shortened(self, operator: str, terms: list[Leaf]) -> list[Leaf]:
        """With a bit for each run of terms that an earlier group has worked out."""
        done = 0
        while later := [g for g in self._starting_in(operator, terms) if g.order > done]:
            group = min(later, key=lambda group: group.order)
            done, terms = group.order, self._replaced(group, terms)
        return terms

    def _starting_in(self, operator: str, terms: list[Leaf]) -> Iterator[_Group]:
        names = list(map(_name, terms))
        for pair in set(pairwise(names)):
            yield from self._by_start.get((operator, *pair), ())

    def _replaced(self, group: _Group, terms: list[Leaf]) -> list[Leaf]:
        result: list[Leaf] = []
        start, length = 0, len(group.terms)
        while start < len(terms):
            run = tuple(terms[start : start + length])
            if run == group.terms:
                result.append(group.bit)
                start += length
                continue
            if len(run) == length and _reads_alike(group.terms, run):
                self._misread(group.drawn, run[0] != group.terms[0])
            result.append(terms[start])
            start += 1
        return result


def _reads_alike(group: tuple[Leaf, ...], run: tuple[Leaf, ...]) -> bool:
    """As text, `a OR b` is also found inside `~a OR b` and `a OR b{P}`."""
    first, *middle, last = run
    starts = (first, replace(first, negated=False)) if isinstance(first, Contact) else (first,)
    ends = (last, replace(last, edge=None)) if isinstance(last, Contact) else (last,)
    return group[0] in starts and group[-1] in ends and list(group[1:-1]) == middle


class ToolFlattener(Flattener):
    """Temporaries go first to the groups, then to their edges, then to an enable's rows, then to the rest."""

    def __init__(
        self, temporary: Callable[[], str], address: Callable[[str], Address], report: Report
    ) -> None:
        super().__init__(Style.LADDER, temporary)
        self._address = address
        self._report = report
        self._numbered: list[tuple[str, list[Leaf], Contact]] = []  # rows that have their bit, not yet a step

    def rung(self, rung: Rung, enable: Contact | None = None) -> list[Step]:
        """The steps since the last rung. `enable` goes on the rows that write the coils."""
        self._add(rung, enable)
        steps, self.steps = self.steps, []
        return steps

    def _add(self, rung: Rung, enable: Contact | None = None) -> None:
        condition = rung.condition
        if condition and _is_drawable(condition):
            condition = self._without_groups(condition, rung.place)
            if rung.block and isinstance(condition, Series):
                condition = self._number("AND", [t for t in condition.terms if isinstance(t, Leaf)])
                self._flush()
        if rung.block:
            self.enabled_block(rung.block, condition)
        else:
            self.coils(rung.coils, condition or Constant("1"), enable)

    def call(self, expansion: Expansion) -> Iterator[tuple[Rung, list[Step]]]:
        """The body is taken rung by rung, and its first block changes how the condition is used."""
        condition = expansion.condition
        enable, after_block = None, False
        for rung in expansion.body:
            if condition and not after_block:
                if rung.block:
                    condition, after_block = self._for_blocks(condition, expansion.place), True
                else:
                    enable = self._for_coils(condition, expansion.place)
            yield rung, self.rung(replace(rung, condition=in_series(condition, rung.condition)), enable)

    def _for_coils(self, condition: Term, place: Place | None) -> Contact:
        if isinstance(condition, Contact):
            marks = condition.negated * len("~") + bool(condition.edge) * len("{P}")
            if len(str(self._address(condition.name))) + marks <= _LONGEST_ENABLE:
                if not condition.edge:
                    return condition
                message = (
                    "the vendor's tool refuses a call behind one edge contact when the function block "
                    "starts with a coil. It is compiled as drawn; put the edge into a flag to suit both"
                )
                self._report.warning("tool-refuses", message, place)
        bit = Contact(self._temporary())
        self._add(Rung(condition, (Coil(bit.name),), place=place))
        return bit

    def _for_blocks(self, condition: Term, place: Place | None) -> Term:
        # The tool looks for these letters in the text, so a lone MOTOR counts as several contacts.
        if isinstance(condition, Contact) and "AND" not in condition.name and "OR" not in condition.name:
            return condition
        bit = Contact(self._temporary())
        if _is_drawable(condition):
            condition = self._without_groups(Series((condition,)), place)
        self._emit("MOV", [self._operand(condition)], bit)
        return bit

    def _without_groups(self, condition: Term, place: Place | None) -> Term:
        """Emits the groups, and gives the series of contacts that is left."""

        def misread(group: Term, closed: bool) -> None:
            taken = f"a later part of this rung for ({term_text(group)})"
            message = (
                f"the vendor's tool would take {taken}, negated as a whole, since only its first contact "
                "differs. The rung is compiled as drawn, so the checksum will differ from the tool's"
                if closed
                else f"the vendor's tool may take {taken}, since only the edge of its last contact differs. "
                "The rung is compiled as drawn, so the checksum may differ from the tool's"
            )
            self._report.warning("tool-differs", message, place)

        groups = _Groups(misread)
        outer = condition.terms if isinstance(condition, Series) else (condition,)
        terms = groups.shortened("AND", [self._bit_of(term, groups) for term in outer])
        self._flush()
        return Series(tuple(terms)) if len(terms) > 1 else terms[0]

    def _bit_of(self, term: Term, groups: _Groups) -> Leaf:
        if isinstance(term, Leaf):
            return term
        assert isinstance(term, Series | Parallel)
        terms = groups.shortened(operator_of(term), [self._bit_of(inner, groups) for inner in term.terms])
        if len(terms) == 1:
            return terms[0]
        bit = self._number(operator_of(term), terms)
        groups.add(term, terms, bit)
        return bit

    def _number(self, operator: str, terms: Sequence[Leaf]) -> Contact:
        """Gives a chain's rows their bits now. Their edges get theirs at `_flush`."""
        first = terms[0]
        for start in range(1, len(terms), ROW_INPUTS - 1):
            bit = Contact(self._temporary())
            self._numbered.append((operator, [first, *terms[start : start + ROW_INPUTS - 1]], bit))
            first = bit
        return bit

    def _flush(self) -> None:
        for row in self._numbered:
            self._emit(*row)
        self._numbered.clear()
