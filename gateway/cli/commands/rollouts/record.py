"""`xmgw report`."""

from typing import Annotated

import typer

from gateway.cli.arguments import Targets, time_option
from gateway.cli.output import AsJson
from gateway.cli.record import CHANGES, Columns, Format, Out, Since, Until, deliver, program_of, time_of
from gateway.differences import shown

app = typer.Typer()

_HOLDINGS: Columns = {
    "UNIT": lambda one: one["unit"],
    "STATE": lambda one: one["state"],
    "PROGRAM": program_of,
    "IMAGE": lambda one: (one["image_sha256"] or "")[:12],
    "SINCE (UTC)": lambda one: time_of(one["since"]),
    "MAC": lambda one: one["mac"],
    "FIRMWARE": lambda one: one["firmware"],
    "PARAMETERS": lambda one: ", ".join(f"{k}={shown(v)}" for k, v in (one["parameters"] or {}).items()),
    "REASON": lambda one: one["reason"],
}


@app.command()
def holdings(
    targets: Targets = None,
    at: Annotated[
        str | None, time_option(help="Like 2027-03-06T22:00+01:00, or -30d.  [default: now]")
    ] = None,
    format: Format = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Report what every unit held at a moment: revision, image, parameters, MAC and firmware."""
    deliver("/reports/holdings", _HOLDINGS, format, out, as_json, at=at, target=targets)


@app.command()
def changes(
    targets: Targets = None,
    since: Since = None,
    until: Until = None,
    format: Format = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Report each deployment, drift, written value and adoption, with who asked and who approved."""
    deliver("/reports/changes", CHANGES, format, out, as_json, since=since, until=until, target=targets)
