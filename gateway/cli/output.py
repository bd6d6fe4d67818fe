"""Printing and saving, for people and for scripts. Users' text is never read as markup."""

import json
import sys
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Annotated

import typer

from gateway.text import as_typed

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]

# Names and labels come from users and files; an escape sequence in one must not drive the terminal.
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(9), *range(11, 32), *range(127, 160))}
_LONG = 200  # rows; Rich takes about a millisecond for each


def printable(value: object) -> str:
    return "" if value is None else str(value).translate(_CONTROLS)


def value_text(value: object) -> str:
    """A tag's value, written as one would type it."""
    return f"{value:.12g}" if isinstance(value, float) else as_typed(value)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, default=str))


def say(text: str) -> None:
    print(printable(text), flush=True)


def warn(text: str) -> None:
    """Write to stderr, so that stdout stays one JSON document."""
    print(printable(text), file=sys.stderr, flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], *, empty: str = "") -> None:
    if len(rows := list(rows)) > _LONG:
        return _print_plainly([columns, *rows])
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    if empty and not table.row_count:
        say(empty)
    else:
        # A pipe has no width: keep each row on one line for grep.
        Console(width=None if sys.stdout.isatty() else 400).print(table)
    return None


def _print_plainly(rows: Sequence[Sequence[object]]) -> None:
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip_longest(*cells, fillvalue="")]
    print("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Print aligned name and value pairs, leaving out those without a value."""
    shown = [(name, value) for name, value in fields if value not in (None, "")]
    width = max((len(name) for name, _ in shown), default=0)
    for name, value in shown:
        say(f"{name:<{width}}  {value}")


def save(file: Path, data: bytes, *, secret: bool = False) -> None:
    """Only its owner can read a secret one, even if it replaces a file that others could."""
    file.parent.mkdir(parents=True, exist_ok=True)
    if secret and (file.is_file() or not file.exists()):  # a device or a pipe keeps its mode
        file.touch(0o600)
        file.chmod(0o600)
    file.write_bytes(data)
