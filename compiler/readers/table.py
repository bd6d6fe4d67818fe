"""CSV as spreadsheets save it: any delimiter, a title above the header, blank rows and columns."""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from compiler.model.diagnostics import Place, refusal
from compiler.readers.text import decode_text

MAX_BYTES = 8 * 2**20
MAX_LINES = 200_000
MAX_LINE_LENGTH = 20_000
MAX_COLUMNS = 256
_DELIMITERS = ",;\t|"
_TITLE_LINES = 50


@dataclass(frozen=True)
class Table:
    """`rows` are (line, cells). Cells are trimmed, and padded to the header's length."""

    header: list[str]
    rows: list[tuple[int, list[str]]]
    delimiter: str
    name: str = ""
    header_line: int = 1
    lines: list[str] = field(default_factory=list, repr=False)

    def place(self, line: int) -> Place:
        return Place(self.name, line, None, self.lines[line - 1])


def _records(lines: list[str], start: int, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    text = "\n".join(lines[start:])
    if '"' not in text:  # as the vendor's tool writes it, and much quicker to split
        for line, row in enumerate(lines[start:], start + 1):
            bare = " " not in row and row.isprintable()
            yield line, row.split(delimiter) if bare else list(map(str.strip, row.split(delimiter)))
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            if start + reader.line_num > line:
                _require_closed(lines[line - 1 : start + reader.line_num], delimiter, Place(name, line))
            yield line, list(map(str.strip, cells))
            line = start + reader.line_num + 1
    except csv.Error as error:
        message = f"this row cannot be read ({error}); look for a quote that is not closed"
        raise refusal("csv-syntax", message, Place(name, line)) from None


def _require_closed(lines: list[str], delimiter: str, place: Place) -> None:
    """A stray quote would otherwise swallow the rows after it without a word."""
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise refusal("csv-syntax", "a quote on this line is not closed; remove or close it", place) from None


def _find_header(lines: list[str], is_header: Callable[[list[str]], bool]) -> tuple[int, str, int] | None:
    """Its index, its delimiter, and the number of empty columns on its left."""
    filled = (index for index, line in enumerate(lines) if line.strip(_DELIMITERS + " "))
    for _, index in zip(range(_TITLE_LINES), filled, strict=False):
        line = lines[index]
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            try:
                cells = [
                    c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                ]
            except csv.Error:
                continue
            margin = next((column for column, cell in enumerate(cells) if cell), None)
            if margin is not None and is_header(cells[margin:]):
                return index, delimiter, margin
    return None


def _lines(data: bytes, name: str) -> list[str]:
    if len(data) > MAX_BYTES:
        raise refusal("source-too-large", f"the file is larger than {MAX_BYTES >> 20} MiB", Place(name))
    lines = decode_text(data, name).split("\n", MAX_LINES)
    if len(lines) > MAX_LINES:
        raise refusal("source-too-large", f"the file has more than {MAX_LINES:,} lines", Place(name))
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        message = f"this line has more than {MAX_LINE_LENGTH:,} characters; is it a CSV file?"
        raise refusal("source-too-large", message, Place(name, lines.index(longest) + 1))
    return lines


def has_header(data: bytes, name: str, is_header: Callable[[list[str]], bool]) -> bool:
    return _find_header(_lines(data, name), is_header) is not None


def read_table(
    data: bytes, name: str, is_header: Callable[[list[str]], bool], expected: str = "the columns' names"
) -> Table:
    """`expected` describes the header, for the message when there is none."""
    lines = _lines(data, name)
    if (found := _find_header(lines, is_header)) is None:
        cause = "no header row was found" if any(map(str.strip, lines)) else "the file is empty"
        raise refusal("no-header", f"{cause}; it should start with {expected}", Place(name, 1))
    index, delimiter, margin = found
    records = _records(lines, index, delimiter, name)
    header = next(records)[1][margin:]
    while header and not header[-1]:
        header.pop()
    if len(header) > MAX_COLUMNS:
        message = f"the header has more than {MAX_COLUMNS} columns"
        raise refusal("source-too-large", message, Place(name, index + 1))
    rows = []
    for line, whole in records:
        cells = whole[margin:] if margin else whole
        if any(cells) and (cells[0] != header[0] or cells[: len(header)] != header):
            cells += [""] * (len(header) - len(cells))
            rows.append((line, cells))
    return Table(header, rows, delimiter, name, index + 1, lines)
