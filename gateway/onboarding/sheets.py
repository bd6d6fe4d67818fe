"""The one table in a CSV or XLSX file."""

from collections.abc import Callable

from compiler.model.diagnostics import CompileError
from compiler.readers.table import Table, read_table
from gateway.errors import Invalid, TooLarge
from gateway.workbook import is_workbook, sheet_as_csv

MAX_BYTES = 16 * 2**20
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_sheet(
    data: bytes,
    name: str,
    sheet: str | None,
    is_header: Callable[[list[str]], bool],
    expected: str,
    max_rows: int,
) -> Table:
    """`expected` describes the header, for the message when there is none. `max_rows` bounds a workbook."""
    if len(data) > MAX_BYTES:
        raise TooLarge(f"{name}: it is larger than {MAX_BYTES >> 20} MiB. Split it")
    if data.startswith(_OLD_EXCEL):
        raise Invalid(f"{name}: this is an old XLS file, or has a password. Save it as plain XLSX or CSV")
    workbook = is_workbook(data)
    if workbook:
        data = sheet_as_csv(data, name, is_header, sheet, max_rows)
    try:
        table = read_table(data, name, is_header, expected)
    except CompileError as error:
        raise Invalid(str(error.diagnostics[0]).partition("\n")[0]) from None
    if workbook:  # beside a table are remarks; in CSV they would be the sign of a stray comma
        width = len(table.header)
        table.rows[:] = [(line, cells[:width]) for line, cells in table.rows if any(cells[:width])]
    return table
