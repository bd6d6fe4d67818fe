"""`xmgw unit history`."""

import typer

from gateway.cli.arguments import UnitName
from gateway.cli.client import segment
from gateway.cli.output import AsJson
from gateway.cli.record import CHANGES, Format, Out, Since, Until, deliver

app = typer.Typer()


@app.command()
def history(
    name: UnitName,
    since: Since = None,
    until: Until = None,
    format: Format = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Show all that was changed on a unit, and who did it. The unit may be retired."""
    deliver(f"/reports/history/{segment(name)}", CHANGES, format, out, as_json, since=since, until=until)
