"""CSV that is safe to open in a spreadsheet: exported text never becomes a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from gateway.text import as_typed

# Spreadsheets skip blanks before a formula, and some take the full-width signs for the plain ones.
# Apostrophes are looked past, so that text which already starts with one comes back as it was.
_FORMULA = re.compile(r"[\s']*[=+\-@\uff1d\uff0b\uff0d\uff20\t\r]")
_NUMBER = re.compile(r"-\d+(?:\.\d+)?(?:e[+-]?\d+)?", re.ASCII)


def _is_risky(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def safe_cell(value: object) -> str:
    """A value as a cell. Text that could be taken for a formula gets an apostrophe in front."""
    text = value.isoformat() if isinstance(value, datetime) else as_typed(value)
    return f"'{text}" if _is_risky(text) else text


def plain_cell(text: str) -> str:
    """The text that `safe_cell` was given."""
    return text[1:] if text.startswith("'") and _is_risky(text[1:]) else text


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """RFC 4180. An empty header is left out, for the later parts of a streamed file."""
    out = io.StringIO()
    minimal, quoting = csv.writer(out), csv.writer(out, quoting=csv.QUOTE_ALL)

    def write(row: Iterable[object]) -> None:
        cells = [safe_cell(value) for value in row]
        # In many countries a spreadsheet splits at these too, which would start a new cell inside the text.
        (quoting if any(";" in cell or "\t" in cell for cell in cells) else minimal).writerow(cells)

    if header:
        write(header)
    for row in rows:
        write(row)
    return out.getvalue()
