"""XLSX files, to and from rows of text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time
from typing import Any

from gateway.errors import Invalid, TooLarge
from gateway.text import as_typed
from gateway.workbook_writer import write_workbook as write_workbook

MAX_UNPACKED = 64 * 2**20
MAX_COLUMNS = 500
_MAX_MERGED = 100_000  # cells
_TITLE_ROWS = 50
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")

Rows = list[list[str]]


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def sheet_as_csv(
    data: bytes, name: str, is_header: Callable[[list[str]], bool], sheet: str | None, max_rows: int
) -> bytes:
    """The one sheet that has the header, with each row on the line of its number."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise TooLarge(
                    f"{name}: it unpacks to more than {MAX_UNPACKED >> 20} MiB. Save the one sheet"
                )
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it skips
            rows = _Reader(data, archive, name, max_rows).rows(is_header, sheet)
    except (Invalid, TooLarge):
        raise
    except Exception:  # openpyxl passes on whatever a damaged part happens to cause
        raise Invalid(f"{name}: this is no XLSX workbook, or it is damaged. Save it as XLSX or CSV") from None
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(rows)
    return out.getvalue().encode("utf-8-sig", "replace")


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return " ".join(as_typed(value).splitlines()).strip()


class _Reader:
    def __init__(self, data: bytes, archive: zipfile.ZipFile, name: str, max_rows: int) -> None:
        self._data, self._archive, self._name, self._max_rows = data, archive, name, max_rows

    def rows(self, is_header: Callable[[list[str]], bool], wanted: str | None) -> Rows:
        sheet = self._choose(self._open(computed=True).worksheets, is_header, wanted)
        xml = self._archive.read(sheet._worksheet_path)
        rows: Rows = []
        for number, cells in enumerate(self._cells(sheet), 1):
            rows.append([_text(cell.value) for cell in cells[:MAX_COLUMNS]])
            if number > self._max_rows and any(rows[-1]):
                raise TooLarge(f"{self._name}: it has more than {self._max_rows:,} rows. Split it")
            if broken := next((cell for cell in cells if cell.data_type == "e"), None):
                raise Invalid(f"{self._name}: the cell {broken.coordinate} shows {broken.value}. Correct it")
        del rows[self._max_rows :]
        if _FORMULA.search(xml):
            self._require_computed(sheet)
        _fill_merged(rows, xml)
        return rows

    def _open(self, *, computed: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self._data), read_only=True, data_only=computed, keep_links=False)

    def _cells(self, sheet: Any) -> Iterable[Sequence[Any]]:
        sheet.reset_dimensions()  # some programs state too small a size
        for number, cells in enumerate(sheet.iter_rows(), 1):
            if number > 2**20:
                raise Invalid(f"{self._name}: it has more rows than a sheet can have. Save it again")
            yield cells

    def _choose(self, sheets: list[Any], is_header: Callable[[list[str]], bool], wanted: str | None) -> Any:
        def has_header(sheet: Any) -> bool:
            first = zip(range(_TITLE_ROWS), self._cells(sheet), strict=False)
            return any(is_header([_text(cell.value) for cell in cells]) for _, cells in first)

        if wanted:
            chosen = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
        else:
            visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
            chosen = [sheet for sheet in visible if has_header(sheet)] or visible[:1]
        if len(chosen) != 1:
            titles = ", ".join(sheet.title for sheet in chosen or sheets)
            cause = "several sheets have such a table" if chosen else f"there is no sheet {wanted!r}"
            raise Invalid(f"{self._name}: {cause}. Choose one of {titles} with --sheet")
        return chosen[0]

    def _require_computed(self, sheet: Any) -> None:
        """A script saves formulas without their results, and those would read as empty cells."""
        written = self._cells(self._open(computed=False)[sheet.title])
        for formulas, results in zip(written, self._cells(sheet), strict=False):
            for formula, result in zip(formulas, results, strict=False):
                if formula.data_type == "f" and result.value is None and result.data_type != "str":
                    raise Invalid(
                        f"{self._name}: the formula in {formula.coordinate} has never been computed. "
                        "Open the file in a spreadsheet, and save it again"
                    )


def _fill_merged(rows: Rows, xml: bytes) -> None:
    """A cell that is merged down over several rows is meant for each of them."""
    from openpyxl.utils import range_boundaries

    left = _MAX_MERGED
    for found in _MERGED.finditer(xml):
        column, top, _, bottom = (bound or 1 for bound in range_boundaries(found[1].decode()))
        if top <= len(rows) and column <= len(rows[top - 1]):
            below = rows[top:bottom]
            if (left := left - len(below)) < 0:
                raise ValueError("merged cells overlap")
            for row in filter(any, below):
                row += [""] * (column - len(row))
                row[column - 1] = rows[top - 1][column - 1]
