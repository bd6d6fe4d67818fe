"""A source as the editor's files, and those files back into a source."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import PurePosixPath
from typing import Any, cast

from compiler.ladder.editing.items import File, Files, Form, Item, Written
from compiler.ladder.editing.pieces import comment_lines, comments_in, join, without_comments
from compiler.ladder.editing.rungs import Drawer, contact_node, term_of
from compiler.ladder.editing.settings import read_data, with_data
from compiler.ladder.editing.statements import Parsed, parsed_file
from compiler.model.addresses import parse_type
from compiler.model.diagnostics import CompileError, Place, Report, refusal
from compiler.model.project import FunctionBlock, Model, Project
from compiler.model.rungs import Contact, Series, name_text, term_text
from compiler.model.settings import default_settings
from compiler.readers.includes import COPIES
from compiler.readers.logic import require_small
from compiler.readers.logic.parser import Assignment, Declaration, Directive
from compiler.readers.lowering.binding import Scope
from compiler.readers.project_toml import Document, apply_document, blank_project
from compiler.readers.roles import Role, is_hidden, role_of
from compiler.readers.source import MAX_DEPTH, Source
from compiler.readers.text import exact_text

_NEW: Form = {"encoding": "utf-8", "newline": "\n", "start": "", "end": ""}
_EDITED = (Role.SETTINGS, Role.LOGIC, Role.SCENARIO)
_NEWLINE = re.compile(r"\r\n|\r|\n")
_FILE_NAME = re.compile(r'[^\x00-\x1f\\:*?"<>|]{1,120}')
_FUNCTION_BLOCK = Directive("FUNCTION_BLOCK", None)


def text_of(data: bytes, path: str) -> tuple[str, Form]:
    """CompileError if it is no text."""
    whole, encoding = exact_text(data, path)
    text = whole.lstrip("\ufeff")
    start, newline = whole[: len(whole) - len(text)], _NEWLINE.search(text)
    end = text[len(text.rstrip("\x1a")) :]
    form = {"encoding": encoding, "newline": newline[0] if newline else "\n", "start": start, "end": end}
    return text.removesuffix(end), cast(Form, form)


@lru_cache(maxsize=4)
def _configured(path: str, data: bytes) -> Project:
    try:
        document = Document(path, data, Report())
        return apply_document(document, blank_project(document), with_call_order=False)
    except CompileError:
        return Project("", default_settings(Model.XM14DT))


class Outline:
    """What a source's rungs can name: the tags and the function blocks, as far as they can be read."""

    def __init__(self, source: Source) -> None:
        settings = next((path for path in source if role_of(path) is Role.SETTINGS), "")
        self.project = _configured(settings, source.get(settings, b""))
        self.statements: dict[str, list[Parsed]] = {}
        logic = {path: data for path, data in source.items() if role_of(path) is Role.LOGIC}
        require_small(list(logic.values()))
        for path, data in logic.items():
            with suppress(CompileError):
                self.statements[path] = parsed_file(path, text_of(data, path)[0]).statements
        found = (_function(path, statements) for path, statements in self.statements.items())
        self._functions = {function.name.casefold(): function for function in found if function}

    def drawer(self, path: str) -> Drawer:
        function = self._functions.get(PurePosixPath(path).stem.casefold())
        return Drawer(Scope(self.project, function), self._functions)


def _function(path: str, statements: Sequence[Parsed]) -> FunctionBlock | None:
    if not (statements and statements[0].statement and statements[0].statement.body == _FUNCTION_BLOCK):
        return None
    pins: dict[str, list[Any]] = {"INPUT": [], "OUTPUT": []}
    for body in (one.statement.body for one in statements if one.statement):
        if isinstance(body, Declaration) and body.word in pins:
            with suppress(ValueError):
                pins[body.word] += [(name, parse_type(body.data_type)) for name in body.names]
    return FunctionBlock(PurePosixPath(path).stem, tuple(pins["INPUT"]), tuple(pins["OUTPUT"]), ())


def _meaning(parsed: Parsed, drawer: Drawer) -> Item:
    match parsed.statement and parsed.statement.body:
        case Assignment() as assignment if rung := drawer.rung(assignment):
            return {"rung": rung}
        case Declaration("INPUT" | "OUTPUT" as side, names, kind):
            return {
                "pins": {"side": "INPUT" if side == "INPUT" else "OUTPUT", "names": list(names), "type": kind}
            }
        case Directive("CALL" | "POWER_UP" as word, str(name), enable):
            terms = enable.terms if isinstance(enable, Series) else (enable,) if enable else ()
            contacts = [contact_node(term) for term in terms if isinstance(term, Contact)]
            if len(contacts) == len(terms):
                return {"call": {"name": name, "power_up": word == "POWER_UP", "conditions": contacts}}
    return {"text": parsed.text}


def read_items(path: str, text: str, drawer: Drawer) -> tuple[list[Item], str]:
    """Also gives the blank lines after the last."""
    file = parsed_file(path, text)
    statements = iter(file.statements)
    items: list[Item] = []
    for piece in file.pieces:
        item: Item = _meaning(next(statements), drawer) if piece[2] else {}
        items.append({**item, "written": piece, "comment": _comment_of(piece)})
    return items, file.end


def _comment_of(piece: Written) -> str:
    return "\n".join(line for part in piece[1:] for line in comments_in(part))


def read_file(path: str, data: bytes, outline: Outline) -> File:
    try:
        text, form = text_of(data, path)
    except CompileError as error:
        return {"locked": error.diagnostics[0].message}
    file: File = {"form": form}
    if role_of(path) is Role.LOGIC:
        file["items"], end = read_items(path, text, outline.drawer(path))
        form["end"] = end + form["end"]
    else:
        file["text"] = text
    if role_of(path) is Role.SETTINGS:
        file["data"] = None
        with suppress(CompileError):
            file["data"] = read_data(text, path)
    if path.startswith(f"{COPIES}/"):
        file["locked"] = "it is included from another folder, and is edited there"
    return file


def read_files(source: Source) -> Files:
    """The other files, such as MQTT_CNF.txt, are left out, and stay as they are."""
    outline = Outline(source)
    return {path: read_file(path, data, outline) for path, data in source.items() if role_of(path) in _EDITED}


def statement_text(item: Item, drawer: Drawer) -> str | None:
    """None if the item says nothing of its statement."""
    if "rung" in item:
        return drawer.text(item["rung"])
    if "pins" in item:
        pins = item["pins"]
        return f"{pins['side']} {', '.join(map(name_text, pins['names']))} : {pins['type']};"
    if "call" in item:
        call = item["call"]
        contacts = term_text(Series(tuple(map(term_of, call["conditions"]))))
        word = "POWER_UP" if call["power_up"] else "CALL"
        return f"{f'IF {contacts} THEN ' if contacts else ''}{word} {name_text(call['name'])};"
    return item.get("text")


def _piece(item: Item, drawer: Drawer, newline: str, first: bool) -> Written:
    comment, new = item.get("comment"), statement_text(item, drawer)
    apart = newline * (not first and (bool(comment) or new is None))
    lead, above, statement, after = written = item.get(
        "written", (apart, "", "", newline * (new is not None))
    )
    lines = above.rstrip(" \t")
    indent = above[len(lines) :]
    if comment is not None and (comment != _comment_of(written) or not (lines or statement or new)):
        wanted = _NEWLINE.split(comment) if comment or not (statement or new) else []
        lines, statement, after = comment_lines(wanted, newline), *map(without_comments, (statement, after))
    if new is not None and new != statement:
        if "text" not in item:  # comments from between the lines of the old statement
            lines += comment_lines(comments_in(statement), newline)
        statement = new
    return lead, lines + indent, statement, after


def _encoded(text: str, form: Form) -> bytes:
    text = form["start"] + text + form["end"]
    try:
        return text.encode(form["encoding"])
    except UnicodeEncodeError:
        return text.encode()


def _with_line_ends(changed: str, original: str, newline: str) -> str:
    """Each line that the original has keeps the end that it had there."""
    ends = {line.rstrip("\r\n"): line for line in reversed(re.findall(r"[^\r\n]*(?:\r\n|\r|\n)", original))}
    *lines, last = changed.split("\n")
    return "".join(ends.get(line, line + newline) for line in lines) + last


def write_file(path: str, file: File, drawer: Drawer) -> bytes:
    form = file.get("form", _NEW)
    newline = form["newline"]
    if "items" in file:
        pieces = [_piece(item, drawer, newline, not n) for n, item in enumerate(file["items"])]
        return _encoded(join(pieces, newline), form)
    text = file.get("text", "")
    if (data := file.get("data")) is not None:
        plain = _NEWLINE.sub("\n", text)
        if (changed := with_data(plain, data, path)) != plain:
            text = _with_line_ends(changed, text, newline)
    return _encoded(text, form)


def _require_editable(path: str, source: Source) -> None:
    parts = path.split("/")
    sound = len(parts) <= MAX_DEPTH and all(_FILE_NAME.fullmatch(p) and not is_hidden(p) for p in parts)
    role = role_of(path)
    if (
        role not in _EDITED
        or parts[0] == COPIES
        or not (path in source or (sound and role is not Role.SETTINGS))
    ):
        raise refusal("bad-setting", "the editor cannot write a file of this name", Place(path[:200]))


def write_files(source: Source, changes: Mapping[str, File | None]) -> dict[str, bytes]:
    """The source with these files changed, added or, for None, removed. CompileError if that cannot be."""
    for path, file in changes.items():
        _require_editable(path, source)
        if file and "locked" in file:
            raise refusal("bad-setting", f"it cannot be changed here: {file['locked']}", Place(path))
    result = {path: data for path, data in source.items() if path not in changes or changes[path] is not None}

    def turn(path: str) -> int:
        """How a rung is spelled depends on the tags and on the function blocks' pins."""
        items = (changes[path] or {}).get("items")
        return 0 if items is None else 1 if any("pins" in item or "text" in item for item in items) else 2

    for number in range(3):
        waiting = {path: file for path, file in changes.items() if file is not None and turn(path) == number}
        if waiting:
            outline = Outline(result)
            result |= {path: write_file(path, file, outline.drawer(path)) for path, file in waiting.items()}
    return result
