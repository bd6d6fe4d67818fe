"""Errors and warnings that name a place in the source. docs/reference/checks.md lists their codes."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

Severity = Literal["error", "warning"]

MAX_DIAGNOSTICS = 5000
_LONGEST_TEXT = 400


@dataclass(frozen=True, slots=True)
class Place:
    """`column` is a number or the name of a CSV column. `text` is the line to show, if the reader has it."""

    file: str
    line: int | None = None
    column: int | str | None = None
    text: str = field(default="", compare=False, repr=False)

    def at(self, column: int | str | None) -> "Place":
        return replace(self, column=column)

    def __str__(self) -> str:
        where = self.file if self.line is None else f"{self.file}:{self.line}"
        if isinstance(self.column, int):
            return f"{where}:{self.column}"  # as editors expect it
        return where if self.column is None else f"{where}: {self.column}"


@dataclass(frozen=True, slots=True)
class Diagnostic:
    code: str
    severity: Severity
    message: str
    place: Place | None = None
    source_line: str = ""

    def __str__(self) -> str:
        where = f"{self.place}: " if self.place else ""
        return f"{where}{'warning: ' if self.severity == 'warning' else ''}{self.message} [{self.code}]"

    def as_dict(self) -> dict[str, object]:
        return {
            "code": self.code,
            "severity": self.severity,
            "message": self.message,
            "file": self.place and self.place.file,
            "line": self.place and self.place.line,
            "column": self.place and self.place.column,
            "source_line": self.source_line,
            "text": str(self),
        }


class CompileError(Exception):
    """The source or file is refused. `diagnostics` holds every error, `warnings` what else was found."""

    def __init__(self, diagnostics: Iterable[Diagnostic], warnings: Iterable[Diagnostic] = ()) -> None:
        self.diagnostics = tuple(diagnostics)
        self.warnings = tuple(warnings)
        super().__init__(self.diagnostics, self.warnings)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


def shortened(text: str) -> str:
    """Keep both ends of an overlong text: a message ends with the way out."""
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[:half]} ... {text[-half:]}"


def _diagnostic(code: str, severity: Severity, message: str, place: Place | None) -> Diagnostic:
    return Diagnostic(code, severity, shortened(message), place, shortened(place.text) if place else "")


def refusal(code: str, message: str, place: Place | None = None) -> CompileError:
    """A CompileError with one error, to raise."""
    return CompileError([_diagnostic(code, "error", message, place)])


class Report:
    """Collects diagnostics, each once, so that one run shows everything that is wrong."""

    def __init__(self) -> None:
        self._found: dict[Diagnostic, None] = {}
        self._errors = 0

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(self._found)

    @property
    def errors(self) -> tuple[Diagnostic, ...]:
        return tuple(found for found in self._found if found.severity == "error")

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return tuple(found for found in self._found if found.severity == "warning")

    def error(self, code: str, message: str, place: Place | None = None) -> None:
        self.extend([_diagnostic(code, "error", message, place)])

    def warning(self, code: str, message: str, place: Place | None = None) -> None:
        self.extend([_diagnostic(code, "warning", message, place)])

    def extend(self, diagnostics: Iterable[Diagnostic]) -> None:
        for found in diagnostics:
            self._errors += found.severity == "error" and found not in self._found
            self._found[found] = None
        if self._errors >= MAX_DIAGNOSTICS:
            last = Diagnostic("too-many-errors", "error", f"stopped after {MAX_DIAGNOSTICS} errors")
            raise CompileError([*self.errors[:MAX_DIAGNOSTICS], last])

    def raise_errors(self) -> None:
        if self._errors:
            raise CompileError(self.errors, self.warnings)
