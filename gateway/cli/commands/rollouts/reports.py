"""`xmgw rollout report`."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.arguments import Id
from gateway.cli.client import connect
from gateway.cli.output import AsJson, warn

app = typer.Typer()


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"


@app.command()
def report(
    id: Id,
    format: Annotated[Format | None, typer.Option(help="[default: csv, or json for a .json file]")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Instead of stdout.")] = None,
    as_json: AsJson = False,
) -> None:
    """Report which program each unit was left with, and why."""
    if as_json and format is Format.CSV:
        raise typer.BadParameter("it contradicts --format csv", param_hint="--json")
    format = format or (Format.JSON if as_json or (out and out.suffix.lower() == ".json") else Format.CSV)
    response = connect().request("GET", f"/rollouts/{id}/report", params={"format": format.value})
    content = (
        response.content if format is Format.CSV else f"{json.dumps(response.json(), indent=2)}\n".encode()
    )
    if out:
        out.write_bytes(content)
        warn(f"Wrote {out}.")
    if as_json or not out:
        sys.stdout.buffer.write(content)
