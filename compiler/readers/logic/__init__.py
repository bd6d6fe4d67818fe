"""The logic of a text project: one *.logic file for each block, and main.logic for their order."""

from dataclasses import replace
from pathlib import PurePosixPath

from compiler.model.addresses import DataType, parse_type
from compiler.model.diagnostics import CompileError, Place, Report, refusal
from compiler.model.project import FunctionBlock, Project
from compiler.model.rungs import Contact, Rung, Series, Style
from compiler.model.status import FIRST_SCAN
from compiler.readers.logic.parser import Assignment, Declaration, Directive, Statement, parse_file
from compiler.readers.logic.shaping import shaped
from compiler.readers.lowering import Call, lower
from compiler.readers.lowering.binding import Scope, hint, instruction_named
from compiler.readers.source import Source
from compiler.readers.text import decode_text

SUFFIX = ".logic"
MAIN = "main"
MAX_BYTES = 4 * 2**20
MAX_STATEMENTS = 20_000

_FUNCTION_BLOCK = Directive("FUNCTION_BLOCK", None)


class ParsedSource(dict[str, bytes]):
    """A source that reads its logic files itself, as an editor does that has most statements parsed."""

    def statements(self, path: str, text: str, report: Report) -> list[Statement]:
        return parse_file(text, path, report)


def require_small(files: list[bytes]) -> None:
    """Before parsing, which would take minutes over the largest source."""
    if sum(map(len, files)) > MAX_BYTES or sum(data.count(b";") for data in files) > MAX_STATEMENTS:
        message = (
            f"the {SUFFIX} files hold more than {MAX_BYTES >> 20} MiB or {MAX_STATEMENTS:,} statements, "
            "far more than fits a unit"
        )
        raise refusal("source-too-large", message)


def read_logic(source: Source, project: Project, report: Report) -> Project:
    """The project with the blocks of the source's *.logic files."""
    reader = _Reader(project, report)
    paths = sorted(path for path in source if path.lower().endswith(SUFFIX))
    parsed = source if isinstance(source, ParsedSource) else ParsedSource()
    require_small([source[path] for path in paths])
    for path in paths:
        try:
            text = decode_text(source[path], path)
        except CompileError as error:
            report.extend(error.diagnostics)
            text = ""
        else:
            if not text.strip():
                message = "the file is empty, so it does nothing. If that is meant, say so in a comment"
                report.warning("empty-block", message, Place(path))
        reader.add_file(path, parsed.statements(path, text, report))
    calls = reader.calls()
    return lower(project, calls, reader.functions, reader.style, report)


class _Reader:
    def __init__(self, project: Project, report: Report) -> None:
        self._project = project
        self._report = report
        self._paths: dict[str, str] = {}
        self._blocks: dict[str, Call] = {}
        self._order: list[tuple[Directive, Place]] = []
        self.functions: list[FunctionBlock] = []
        self.style = Style.EQUATION

    def add_file(self, path: str, statements: list[Statement]) -> None:
        name = PurePosixPath(path).stem
        if (other := self._paths.setdefault(name.casefold(), path)) != path:
            self._report.error("duplicate-block", f"{other} has the same name; rename one", Place(path))
        elif statements and statements[0].body == _FUNCTION_BLOCK:
            self._add_function(name, statements[0].place, statements[1:])
        elif name.casefold() == MAIN:
            self._add_main(name, path, statements)
        else:
            self._add_block(name, path, statements)

    def _add_block(self, name: str, path: str, statements: list[Statement]) -> None:
        rungs = self._rungs(statements, Scope(self._project))
        self._blocks[name.casefold()] = Call(name, rungs, place=Place(path))

    def _add_function(self, name: str, place: Place, statements: list[Statement]) -> None:
        if instruction_named(name):
            self._report.error("duplicate-block", f"{name} is an instruction; rename the file", place)
        pins: dict[str, list[tuple[str, DataType]]] = {"INPUT": [], "OUTPUT": []}
        seen: set[str] = set()
        others = []
        for statement in statements:
            body = statement.body
            if not isinstance(body, Declaration) or body.word not in pins:
                others.append(statement)
                continue
            try:
                data_type = parse_type(body.data_type)
            except ValueError as error:
                self._report.error("wrong-type", str(error), statement.place)
                data_type = DataType.BOOL
            for pin in body.names:
                if pin.casefold() in seen or ":" in pin:
                    message = f"{pin} is declared twice or is an address; choose another name"
                    self._report.error("function-block", message, statement.place)
                else:
                    seen.add(pin.casefold())
                    pins[body.word].append((pin, data_type))
        function = FunctionBlock(name, tuple(pins["INPUT"]), tuple(pins["OUTPUT"]), (), place)
        self.functions.append(replace(function, rungs=self._rungs(others, Scope(self._project, function))))

    def _add_main(self, name: str, path: str, statements: list[Statement]) -> None:
        others = []
        for statement in statements:
            match statement.body:
                case Directive("CALL" | "POWER_UP", str()) as call:
                    self._order.append((call, statement.place))
                case Directive("STYLE", str(style), None) if style.upper() in Style.__members__:
                    self.style = Style(style.upper())
                case _:
                    others.append(statement)
        if others and not self._order:
            self._add_block(name, path, others)
            return
        for statement in others:
            message = "main.logic holds CALL, POWER_UP and STYLE lines; rungs go into a block's own file"
            self._report.error("misplaced-statement", message, statement.place)

    def _rungs(self, statements: list[Statement], scope: Scope) -> tuple[Rung, ...]:
        rungs = []
        for statement in statements:
            if not isinstance(statement.body, Assignment):
                self._report.error("misplaced-statement", _misplaced(statement.body.word), statement.place)
                continue
            try:
                rung = shaped(statement.body, scope, statement.place)
            except CompileError as error:
                self._report.extend(error.diagnostics)
            else:
                rungs.append(replace(rung, comment=statement.comment, place=statement.place))
        return tuple(rungs)

    def calls(self) -> list[Call]:
        if not self._order:
            if len(self._blocks) > 1 and not self._report.errors:
                lines = " ".join(f"CALL {block.name};" for block in self._blocks.values())
                message = f"there are several blocks, so main.logic must give their order, such as: {lines}"
                self._report.error("no-call-order", message, Place(self._paths.get(MAIN, MAIN + SUFFIX)))
            return list(self._blocks.values())
        waiting = dict(self._blocks)
        calls = []
        for position, (directive, place) in enumerate(self._order):
            name = directive.name or ""
            if block := waiting.pop(name.casefold(), None):
                calls.append(
                    replace(block, conditions=self._conditions(directive, position, place), place=place)
                )
            else:
                self._report.error(*self._not_callable(name), place)
        for block in waiting.values():
            message = f"main.logic does not call {block.name}, so it is not compiled"
            self._report.warning("uncalled-block", message, block.place)
        return calls

    def _not_callable(self, name: str) -> tuple[str, str]:
        if name.casefold() in self._blocks:
            return "repeated-call", f"{name} is called twice; make it a function block to use it again"
        if name.casefold() in self._paths:
            return "unknown-block", f"{name} is no logic block; a function block is called from a rung"
        close = hint(name, (block.name for block in self._blocks.values()))
        return "unknown-block", f"there is no file {name}{SUFFIX}{close}"

    def _conditions(self, directive: Directive, position: int, place: Place) -> tuple[Contact, ...]:
        enable = directive.enable
        terms = enable.terms if isinstance(enable, Series) else (enable,) if enable else ()
        contacts = tuple(term for term in terms if isinstance(term, Contact))
        if len(contacts) < len(terms):
            message = "a call can depend only on contacts joined by AND; work the condition out into a flag"
            self._report.error("call-condition", message, place)
        if directive.word == "CALL":
            return contacts
        if any(earlier.word == "CALL" for earlier, _ in self._order[:position]):
            self._report.error("misplaced-statement", "every POWER_UP must come before the first CALL", place)
        return (Contact(str(FIRST_SCAN)), *contacts)


def _misplaced(word: str) -> str:
    if word in ("CALL", "POWER_UP", "STYLE"):
        return f"{word} belongs in main.logic, as CALL Block; POWER_UP Block; or STYLE XMPS2000;"
    if word in ("INPUT", "OUTPUT", "FUNCTION_BLOCK"):
        return f"{word} belongs in a file whose first statement is FUNCTION_BLOCK;"
    return "this is no rung; write it as: target = condition;"
