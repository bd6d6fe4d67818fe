"""What the commands that print a report from the record share."""

import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import orjson
import typer

from gateway.cli.arguments import given, time_option
from gateway.cli.client import connect
from gateway.cli.output import save, say, warn
from gateway.differences import describe

_FORMATS = ("json", "csv", "xlsx", "html")

Format = Annotated[
    Literal["json", "csv", "xlsx", "html"] | None,
    typer.Option(help="[default: by the ending of --out, or else a table]"),
]
Out = Annotated[Path | None, typer.Option("--out", "-o", metavar="FILE", help="Instead of stdout.")]
Since = Annotated[str | None, time_option(help="Like 2027-01-01, or -30d.")]
Until = Annotated[str | None, time_option(help="It is not included.")]
Columns = Mapping[str, Callable[[dict[str, Any]], object]]


def program_of(one: dict[str, Any]) -> str:
    return f"{one['project']}@{one['revision']}" if one["project"] else ""


def time_of(time: str) -> str:
    return time[:19].replace("T", " ")


def _remarks(one: dict[str, Any]) -> str:
    detail = "" if one["detail"] == "deployed" else one["detail"]
    overrides = one["overrides"] and f"overrides: {', '.join(one['overrides'])}"
    return "; ".join(filter(None, (detail, describe(one["value_changes"]), overrides, one["note"])))


CHANGES: Columns = {
    "TIME (UTC)": lambda one: time_of(one["time"]),
    "UNIT": lambda one: one["unit"],
    "WHAT": lambda one: one["kind"],
    "PROGRAM": program_of,
    "ROLLOUT": lambda one: one["rollout"],
    "BY": lambda one: one["by"],
    "APPROVED BY": lambda one: ", ".join(one["approved_by"]),
    "DETAIL": _remarks,
}


def _print(columns: Columns, documents: Sequence[dict[str, Any]]) -> None:
    """Not through Rich, which takes a minute for a year of changes."""
    rows = [list(columns), *([str(cell(one) or "") for cell in columns.values()] for one in documents)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, [*widths[:-1], 0])).rstrip() for row in rows)
    say("\n".join(lines) if documents else "The record has nothing for that.")


def deliver(
    path: str, columns: Columns, format: str | None, out: Path | None, as_json: bool, **query: object
) -> None:
    if as_json and format not in (None, "json"):
        raise typer.BadParameter(f"it contradicts --format {format}", param_hint="--json")
    ending = out.suffix.lower().removeprefix(".") if out else None
    if as_json and not format and ending in _FORMATS[1:]:
        raise typer.BadParameter(f"it contradicts the ending of {out}", param_hint="--json")
    format = format or ("json" if as_json else ending)
    if format not in (None, *_FORMATS):
        raise typer.BadParameter(f"end it in .{', .'.join(_FORMATS)}, or give --format", param_hint="--out")
    if format == "xlsx" and not out and sys.stdout.isatty():
        raise typer.BadParameter("give the workbook a file, with --out", param_hint="--format")
    response = connect().request("GET", path, params=given(**query, format=format))
    content = response.content
    if format is None:
        return _print(columns, orjson.loads(content))
    if format == "json":
        content = orjson.dumps(orjson.loads(content), option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    if out:
        save(out, content)
        warn(f"Wrote {out}. The audit head is {response.headers['X-Audit-Head']}.")
    if as_json or not out:
        sys.stdout.buffer.write(content)
    return None
