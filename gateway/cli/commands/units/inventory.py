"""`xmgw unit import` and `export`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.arguments import Targets
from gateway.cli.client import connect
from gateway.cli.commands.units.registry import Strict
from gateway.cli.output import AsJson, print_json, print_table, say, warn
from gateway.errors import TooLarge

app = typer.Typer()

_MAX_BYTES = 16 * 2**20
_ROWS_SHOWN = 50


@app.command("import")
def import_units(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV or XLSX. A new unit needs name, host and model.")
    ],
    sheet: Annotated[str | None, typer.Option(help="Where several sheets list units.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change.")] = False,
    as_json: AsJson = False,
    strict: Strict = False,
) -> None:
    """Add and change units from a spreadsheet: all of its rows, or none."""
    with file.open("rb") as opened:
        data = opened.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise TooLarge(f"{file}: it is larger than {_MAX_BYTES >> 20} MiB. Split it")
    name = "".join(letter if letter.isprintable() else "?" for letter in file.name)
    params = {"file": name, "sheet": sheet, "dry_run": dry_run, "strict": strict}
    result = connect().request("POST", "/inventory", content=data, params=params).json()
    for warning in result["warnings"]:
        warn(warning)
    if as_json:
        print_json(result)
        return
    if result["units"] and (dry_run or len(result["units"]) <= _ROWS_SHOWN):
        rows = [(one["line"], one["name"], one["action"], one["detail"]) for one in result["units"]]
        print_table(("LINE", "UNIT", "ACTION", "DETAIL"), rows)
    counts = "{added} added, {changed} changed, {unchanged} unchanged".format(**result)
    say(f"Dry run: {counts}. Nothing was stored." if dry_run else f"{counts}.")


@app.command()
def export(
    targets: Targets = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="A .csv or .xlsx file. Else CSV on stdout."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write the units' registrations in the form that `unit import` takes."""
    if out is None and as_json:
        print_json(connect().all("/units", target=targets))
        return
    form = "xlsx" if out and out.suffix.lower() == ".xlsx" else "csv"
    content = connect().request("GET", "/inventory", params={"format": form, "target": targets}).content
    if out is None:
        typer.echo(content, nl=False)
        return
    out.write_bytes(content)
    if as_json:
        print_json({"file": str(out), "format": form})
    else:
        say(f"Wrote {out}.")
