"""Parses each statement by itself and remembers the result, so that an edit costs only its own statement."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from compiler.ladder.editing.items import Written
from compiler.ladder.editing.pieces import cut
from compiler.model.diagnostics import Diagnostic, Report
from compiler.readers.logic import MAX_STATEMENTS
from compiler.readers.logic.parser import Statement, parse_file


@dataclass(frozen=True, slots=True)
class Parsed:
    """Its places count from the statement's own start, in a file named `label` that holds nothing else."""

    label: str
    text: str
    statement: Statement | None
    diagnostics: tuple[Diagnostic, ...]


@lru_cache(maxsize=MAX_STATEMENTS)
def parse(text: str, path: str = "", repeat: int = 0) -> Parsed:
    digest = hashlib.blake2b(f"{path}\0{repeat}\0{text}".encode(), digest_size=8).hexdigest()
    label, report = f"<{digest}>", Report()
    statements = parse_file(text, label, report)
    return Parsed(label, text, statements[0] if len(statements) == 1 else None, report.diagnostics)


@dataclass(frozen=True, slots=True)
class ParsedFile:
    pieces: list[Written]
    end: str
    statements: list[Parsed]  # one for each piece that is no mere comment


@lru_cache(maxsize=256)
def parsed_file(path: str, text: str) -> ParsedFile:
    pieces, end = cut(text)
    repeats: Counter[str] = Counter()
    statements = []
    for _, _, statement, _ in pieces:
        if statement:
            statements.append(parse(statement, path, repeats[statement]))
            repeats[statement] += 1
    return ParsedFile(pieces, end, statements)
