"""Cells of the vendor's CSV files, with what a spreadsheet may have done to them."""

import re
from functools import lru_cache

from compiler.model.values import Value, parse_number

UNUSED = ("", "-")
EXTRA_CELLS = "this row has more cells than the header; is there a decimal comma without quotes?"
SPREADSHEET_ADVICE = "export the file again, or import its columns as text"

_ROUNDED = re.compile(r"[+-]?\d([.,]\d+)?E\+\d\d", re.IGNORECASE)


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    """A heading or keyword without case, spaces and punctuation."""
    return "".join(filter(str.isalnum, name.lower()))


def number_in(cell: str, delimiter: str, *, fractions: bool = False) -> Value:
    """ValueError for what is no number, has lost digits, or can be read in two ways."""
    if cell.isascii() and cell.isdigit() and len(cell) < 20:
        return int(cell)
    if _ROUNDED.fullmatch(cell):
        raise ValueError(f"a spreadsheet has rounded this number to {cell}; {SPREADSHEET_ADVICE}")
    if fractions and delimiter == ";":  # such a file has decimal commas
        cell = cell.replace(",", ".")
    return parse_number(cell.replace("\u2212", "-"), whole=not fractions)


def whole_number_in(cell: str, delimiter: str) -> int:
    value = number_in(cell, delimiter)
    if not 0 <= value < 2**32 or value != int(value):
        raise ValueError(f"{cell} is not a whole number from 0 to {2**32 - 1}")
    return int(value)
