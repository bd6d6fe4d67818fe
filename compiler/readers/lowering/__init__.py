"""Rungs to rows, for both the text project and the vendor's project file.

binding resolves names, inlining copies function blocks, flattening splits conditions, encoding makes rows.
xmps2000 flattens as the vendor's tool does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

from compiler.model.diagnostics import CompileError, Place, Report, refusal
from compiler.model.project import MAX_CALL_CONDITIONS, FunctionBlock, LogicBlock, Project
from compiler.model.rows import Ref, Row
from compiler.model.rungs import Contact, Rung, Series, Style, walk
from compiler.readers.lowering.binding import Binder, Scope
from compiler.readers.lowering.encoding import Encoder
from compiler.readers.lowering.inlining import Expansion, expand, warn_of_tool

# Far above what fits a unit. Inlining multiplies, so a small file could otherwise ask for endless work.
MAX_TERMS = 200_000


@dataclass(frozen=True)
class Call:
    """A logic block's turn in the scan. It runs while all its conditions hold."""

    name: str
    rungs: tuple[Rung, ...] = ()
    conditions: tuple[Contact, ...] = ()
    place: Place | None = None


def lower(
    project: Project, calls: Sequence[Call], functions: Sequence[FunctionBlock], style: Style, report: Report
) -> Project:
    """The project with these blocks. A rung with an error is reported and left out."""
    lowering = _Lowering(project, functions, style, report)
    blocks = [lowering.expanded(call) for call in calls]
    every_rung = (rung for block, _ in blocks for rung in block.rungs or ())
    encoder = Encoder(lowering.scope, style, every_rung, report)
    return replace(
        project,
        blocks=tuple(replace(block, rows=_rows(parts, encoder, report)) for block, parts in blocks),
        function_blocks=tuple(lowering.functions),
    )


def _rows(parts: Sequence[Rung | Expansion], encoder: Encoder, report: Report) -> tuple[Row, ...]:
    rows: list[Row] = []
    for part in parts:
        try:
            rows += encoder.rows(part)
        except CompileError as error:
            report.extend(error.diagnostics)
            if error.diagnostics[0].code == "temporaries-exhausted":
                report.raise_errors()
    return tuple(rows)


class _Lowering:
    def __init__(
        self, project: Project, functions: Sequence[FunctionBlock], style: Style, report: Report
    ) -> None:
        self._as_tool = style is Style.XMPS2000
        self.scope = Scope(project)
        self._report = report
        self._binder = Binder(functions, report)
        self._terms = 0
        self.functions = [replace(f, rungs=self._bound(f.rungs, Scope(project, f))) for f in functions]
        self._insides = {function.name: Scope(project, function) for function in self.functions}

    def expanded(self, call: Call) -> tuple[LogicBlock, list[Rung | Expansion]]:
        """The block with its rungs bound and inlined, still without rows, and what its rows are made from."""
        written = self._bound(call.rungs, self.scope)
        rungs: list[Rung] = []
        parts: list[Rung | Expansion] = []
        for part in filter(None, map(self._expansion, written)):
            copies = [part] if isinstance(part, Rung) else part.rungs(holding=self._as_tool)
            rungs += map(self._counted, copies)
            parts += [part] if self._as_tool else copies
        conditions = self._conditions(call)
        return LogicBlock(call.name, (), conditions, tuple(rungs), place=call.place, written=written), parts

    def _bound(self, rungs: Sequence[Rung], scope: Scope) -> tuple[Rung, ...]:
        return tuple(bound for rung in rungs if (bound := self._binder.bind(self._counted(rung), scope)))

    def _expansion(self, rung: Rung) -> Rung | Expansion | None:
        if rung.block is None or not rung.block.user:
            return rung
        inside = self._insides[rung.block.name]
        if self._as_tool:
            warn_of_tool(rung, rung.block, inside, self._report)
        try:
            return expand(rung, rung.block, self.scope, inside)
        except CompileError as error:
            self._report.extend(error.diagnostics)
            return None

    def _counted(self, rung: Rung) -> Rung:
        self._terms += 1 + len(rung.coils) + sum(1 for _ in islice(walk(rung), MAX_TERMS))
        if self._terms > MAX_TERMS:
            message = f"the logic has more than {MAX_TERMS:,} elements, far more than fits a unit"
            raise refusal("program-too-large", message, rung.place)
        return rung

    def _conditions(self, call: Call) -> tuple[Ref, ...]:
        if len(call.conditions) > MAX_CALL_CONDITIONS or any(contact.edge for contact in call.conditions):
            message = (
                f"a call can depend on {MAX_CALL_CONDITIONS} plain contacts at most; use a flag for more"
            )
            self._report.error("call-condition", message, call.place)
            return ()
        if self._binder.bind(Rung(Series(call.conditions), place=call.place), self.scope) is None:
            return ()
        tags = ((self.scope.project.find_tag(contact.name), contact) for contact in call.conditions)
        return tuple(Ref(tag.address, contact.negated) for tag, contact in tags if tag)
