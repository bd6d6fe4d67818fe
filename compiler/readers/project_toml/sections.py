"""Typed access to the tables of project.toml. A wrong or unknown key is reported with its line."""

import difflib
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from compiler.model.diagnostics import Place, Report, refusal
from compiler.readers.text import decode_text

MAX_BYTES = 2**20

T = TypeVar("T")
_Path = tuple[str | int, ...]

_KEY = r"""[\w-]++|"[^"]*+"|'[^']*+'"""
_LINE = re.compile(rf"\s*+(\[\[?)?\s*+((?:{_KEY})(?:\s*+\.\s*+(?:{_KEY}))*+)\s*+[]=]")
_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)")
_LONGEST_PATH = 8
_MOST_DOTS = 500  # tomllib takes quadratic time over a dotted key
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    str: "text in quotes",
    dict: "a table",
    list: "a list",
}


def _require_shallow(lines: list[str], file: str) -> None:
    for number, line in enumerate(lines, 1):
        if line.count(".") > _MOST_DOTS:
            raise refusal("toml-syntax", "this line is too long or too deeply nested", Place(file, number))
        if (match := _LINE.match(line)) and len(re.findall(_KEY, match[2])) > _LONGEST_PATH:
            raise refusal("toml-syntax", "this key is nested too deeply", Place(file, number))


def parse_toml(text: str, file: str) -> dict[str, Any]:
    """CompileError with the line."""
    lines = text.split("\n")
    _require_shallow(lines, file)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise refusal("toml-syntax", "values are nested too deeply", Place(file)) from None
    except ValueError as error:
        at = _POSITION.search(str(error))
        line, column = (int(at[1]), int(at[2])) if at and at[1] else (len(lines), None)
        cause = _POSITION.sub("", str(error))
        # What a word processor or a web page puts in looks just like a space or a quote.
        if column and not (found := lines[line - 1][column - 1 : column]).isascii():
            cause += (
                f". There is a {unicodedata.name(found, 'special character').lower()} here; type it again"
            )
        place = Place(file, line, column, lines[line - 1])
        raise refusal("toml-syntax", f"this is not valid TOML: {cause}", place) from None


def _line_numbers(lines: list[str]) -> dict[_Path, int]:
    """tomllib keeps no positions, so tables and keys are looked up by how their lines start."""
    found: dict[_Path, int] = {}
    counts: Counter[_Path] = Counter()
    table: _Path = ()
    for number, line in enumerate(lines, 1):
        if not (match := _LINE.match(line)):
            continue
        path: _Path = tuple(key.strip("\"'").lower() for key in re.findall(_KEY, match[2]))
        if match[1] == "[[":
            counts[path] += 1
            path += (counts[path] - 1,)
        if match[1]:
            table = path
        else:
            path = table + path
        for length in range(1, len(path) + 1):
            found.setdefault(path[:length], number)
    return found


class Section:
    """One table. Keys ignore case. A getter that meets a wrong value reports it and gives the default."""

    def __init__(self, data: dict[str, Any], path: _Path, document: "Document") -> None:
        self._document = document
        self._path = path
        self._values = {key.lower(): value for key, value in data.items()}
        self._asked: set[str] = set()
        self.data = data
        self.report = document.report
        document.sections.append(self)

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._values

    def place(self, key: str = "") -> Place:
        return self._document.place((*self._path, key.lower()))

    def error(self, key: str, message: str, code: str = "bad-setting") -> None:
        name = ".".join(part for part in (*self._path, key) if isinstance(part, str) and part)
        self.report.error(code, f"{name}: {message}", self.place(key))

    def raw(self, key: str) -> Any:
        self._asked.add(key.lower())
        return self._values.get(key.lower())

    def names(self) -> list[str]:
        """The keys of a table whose keys the user chooses."""
        self._asked.update(self._values)
        return list(self.data)

    def require(self, *keys: str) -> bool:
        missing = [key for key in keys if key not in self]
        if missing:
            self.error("", f"{' and '.join(missing)} must be given")
        return not missing

    def _typed(self, key: str, kind: type, value: Any) -> bool:
        if value is not None and type(value) is not kind:
            self.error(key, f"this must be {_KINDS[kind]}")
        return type(value) is kind

    def get(self, key: str, default: T) -> T:
        """A value of the default's type."""
        value: T = self.raw(key)
        return value if self._typed(key, type(default), value) else default

    def texts(self, key: str) -> list[str]:
        """One text, or a list of them."""
        value = self.raw(key)
        values = value if isinstance(value, list) else [] if value is None else [value]
        if all(isinstance(one, str) for one in values):
            return values
        self.error(key, "this must be text in quotes, or a list of such")
        return []

    def number(self, key: str) -> float | None:
        value = self.raw(key)
        if type(value) in (int, float) and abs(value) < 1e39:
            return float(value)
        if value is not None:
            self.error(key, "this must be a number")
        return None

    def parsed(self, key: str, parse: Callable[[str], T], default: T) -> T:
        """Text, read by a function that raises ValueError with the cause."""
        value = self.raw(key)
        try:
            return parse(value) if self._typed(key, str, value) else default
        except ValueError as error:
            self.error(key, str(error))
            return default

    def choice(self, key: str, choices: tuple[str, ...], default: str) -> str:
        def chosen(text: str) -> str:
            if text.lower() not in choices:
                raise ValueError(f"{text!r} is not one of {', '.join(choices)}")
            return text.lower()

        return self.parsed(key, chosen, default)

    def child(self, key: str, data: dict[str, Any]) -> "Section":
        return Section(data, (*self._path, key.lower()), self._document)

    def table(self, key: str) -> "Section":
        return self.child(key, self.get(key, {}))

    def tables(self, key: str) -> Iterator["Section"]:
        entries = self.raw(key)
        if entries is None:
            return
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            self.error(key, "write each entry's heading with double brackets, [[ ]]")
            return
        for index, entry in enumerate(entries):
            yield Section(entry, (*self._path, key, index), self._document)

    def report_unknown(self) -> None:
        for key in self._values:
            if key not in self._asked:
                close = difflib.get_close_matches(key[:80], self._asked, 1)
                way = (
                    f"did you mean {close[0]}?" if close else f"the keys are {', '.join(sorted(self._asked))}"
                )
                self.error(key, f"there is no such key; {way}", "unknown-key")
            elif len(self._values) < len(self.data) and self._path != ("tags",):
                self.error("", "two keys differ only in case; remove one")


class Document:
    """project.toml, parsed. Without the file, every table is empty."""

    def __init__(self, file: str, data: bytes, report: Report) -> None:
        if len(data) > MAX_BYTES:
            raise refusal("source-too-large", f"the file is larger than {MAX_BYTES >> 20} MiB", Place(file))
        text = decode_text(data, file)
        self.file = file
        self.report = report
        self.sections: list[Section] = []
        self._lines = text.split("\n")
        self.root = Section(parse_toml(text, file), (), self)
        self._numbers = _line_numbers(self._lines)
        self.head = self.root.table("project")

    def place(self, path: _Path) -> Place:
        for length in range(len(path), 0, -1):
            if line := self._numbers.get(path[:length]):
                return Place(self.file, line, None, self._lines[line - 1])
        return Place(self.file)

    def keys_at(self, line: int) -> _Path:
        """Of the setting on that line, in lower case."""
        return max((path for path, number in self._numbers.items() if number == line), key=len, default=())

    def report_unknown(self) -> None:
        for section in self.sections:
            section.report_unknown()
