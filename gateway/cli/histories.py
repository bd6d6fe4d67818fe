"""What the commands over stored history share: their options, their times and their CSV."""

import sys
from datetime import datetime
from typing import Annotated, Any

import typer

from gateway.cli.arguments import time_option
from gateway.cli.client import connect

_TIME = "Such as -2h, or 2027-03-06T22:00+01:00."
Since = Annotated[str | None, time_option(help=_TIME)]
Until = Annotated[str | None, time_option(help=_TIME)]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print all that matches, as CSV.")]
Limit = Annotated[int, typer.Option(min=1, help="The most to print.")]


def local_time(time: str | None) -> str:
    return f"{datetime.fromisoformat(time).astimezone():%Y-%m-%d %H:%M:%S}" if time else ""


def newest(path: str, limit: int, **filters: Any) -> list[Any]:
    """Of a list that is paged by id."""
    found: list[Any] = []
    while len(found) < limit:
        size = min(limit - len(found), 1000)
        page = connect().get(path, limit=size, before=found[-1]["id"] if found else None, **filters)
        found += page
        if len(page) < size:
            break
    return found


def print_csv(path: str, as_json: bool, **filters: Any) -> None:
    if as_json:
        raise typer.BadParameter("choose either --csv or --json")
    with connect().stream("GET", path, params={**filters, "format": "csv"}) as response:
        for part in response.iter_bytes():
            sys.stdout.buffer.write(part)
