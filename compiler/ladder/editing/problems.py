"""What the compiler says of a draft, placed on the parts that the editor draws."""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

from typing_extensions import TypedDict

from compiler.checks import memory_use
from compiler.ladder.editing.document import Outline
from compiler.ladder.editing.items import UNNAMED
from compiler.ladder.editing.pieces import without_comments
from compiler.load import load
from compiler.model.diagnostics import CompileError, Diagnostic, Place, Report
from compiler.model.modules import Module
from compiler.readers.logic import ParsedSource
from compiler.readers.logic.parser import Assignment, Statement
from compiler.readers.project_toml import Document
from compiler.readers.roles import Role, role_of
from compiler.readers.source import Source

MOST_PROBLEMS = 500
_LABEL = re.compile(r"(<[0-9a-f]{16}>)(:\d+)*")
_HALF_DRAWN = "this rung is not finished: give each ? a tag or a value"


class Problem(TypedDict):
    code: str
    severity: str
    message: str
    file: str | None
    statement: int | None  # counts those of a logic file from 0
    path: list[str | int]  # to the part of its rung, or to the setting in project.toml
    line: int | None  # in any other file


class Verdict(TypedDict):
    errors: int
    warnings: int
    problems: list[Problem]  # errors first
    memory: dict[str, Any] | None  # None while there are errors
    modules: list[dict[str, Any]]


class _Draft(ParsedSource):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.outline = Outline(source)
        self._document: Document | None = None
        self.homes = {
            parsed.label: (path, number)
            for path, statements in self.outline.statements.items()
            for number, parsed in enumerate(statements)
        }

    def statements(self, path: str, text: str, report: Report) -> list[Statement]:
        found = self.outline.statements.get(path, ())
        report.extend(diagnostic for parsed in found for diagnostic in parsed.diagnostics)
        return [parsed.statement for parsed in found if parsed.statement]

    def half_drawn(self) -> Iterator[str]:
        """The labels of such statements. The compiler passes over those in a block that nothing calls."""
        mark = f'"{UNNAMED}"'
        for statements in self.outline.statements.values():
            yield from (
                one.label for one in statements if mark in one.text and mark in without_comments(one.text)
            )

    def _words(self, label: str) -> str:
        path, number = self.homes[label]
        bodies = (one.statement and one.statement.body for one in self.outline.statements[path][: number + 1])
        rung = sum(body is None or isinstance(body, Assignment) for body in bodies)
        return f"{PurePosixPath(path).stem}, rung {rung}"

    def problem(self, found: Diagnostic) -> Problem:
        place = found.place
        message = _LABEL.sub(lambda m: self._words(m[1]) if m[1] in self.homes else m[0], found.message)
        problem: Problem = {
            "code": found.code,
            "severity": found.severity,
            "message": _HALF_DRAWN if f"no tag is named {UNNAMED}" in message else message,
            "file": place.file if place else None,
            "statement": None,
            "path": [],
            "line": place.line if place else None,
        }
        if place and place.file in self.homes:
            path, number = self.homes[place.file]
            statement, drawer = self.outline.statements[path][number].statement, self.outline.drawer(path)
            if statement and isinstance(statement.body, Assignment) and drawer.rung(statement.body):
                problem["path"] = list(drawer.paths.get(place, ()))
            problem["file"], problem["statement"], problem["line"] = path, number, None
        elif place and place.line and role_of(place.file) is Role.SETTINGS and found.code != "toml-syntax":
            problem["path"] = list(self._settings(place.file).keys_at(place.line))
        return problem

    def _settings(self, path: str) -> Document:
        self._document = self._document or Document(path, self[path], Report())
        return self._document


def half_drawn_files(source: Source) -> list[str]:
    draft = _Draft(source)
    return sorted({draft.homes[label][0] for label in draft.half_drawn()})


def _module(module: Module) -> dict[str, Any]:
    channels = [
        {
            "label": c.label,
            "address": str(c.address),
            "kind": c.kind,
            "type": c.type,
            "diagnostic": c.is_diagnostic,
        }
        for c in module.channels
    ]
    return {"name": module.name, "channels": channels}


def examine(source: Source) -> Verdict:
    draft, memory = _Draft(source), None
    try:
        loaded = load(draft)
        found, memory = list(loaded.warnings), memory_use(loaded.project).as_dict()
    except CompileError as error:
        found = [*error.diagnostics, *error.warnings]
    refused = {one.place.file for one in found if one.place and one.severity == "error"}
    found += [
        Diagnostic("unknown-tag", "error", _HALF_DRAWN, Place(label))
        for label in draft.half_drawn()
        if label not in refused
    ]
    found.sort(key=lambda one: one.severity != "error")
    errors = sum(one.severity == "error" for one in found)
    return {
        "errors": errors,
        "warnings": len(found) - errors,
        "problems": [draft.problem(one) for one in found[:MOST_PROBLEMS]],
        "memory": memory,
        "modules": [_module(module) for module in draft.outline.project.settings.modules],
    }
