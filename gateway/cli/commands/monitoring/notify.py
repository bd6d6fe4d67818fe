"""`xmgw notify`: the routes that notifications take."""

from typing import Annotated

import typer

from gateway.cli.client import connect, segment
from gateway.cli.output import AsJson, print_json, print_table
from gateway.durations import format_duration
from gateway.errors import NotFound

app = typer.Typer()

_NONE = "No routes. Add a [[notify]] table to the settings: see docs/guides/alerts.md"


@app.command("list")
def list_routes(as_json: AsJson = False) -> None:
    """List the notification routes and the webhooks."""
    routes = connect().all("/notifications/routes")
    if as_json:
        print_json(routes)
        return
    rows = [
        (
            *(one["name"], ", ".join(one["receivers"]), " ".join(one["events"]), one["severity"]),
            " ".join(one["targets"]) or "all",
            one["escalate_after"] and format_duration(one["escalate_after"]),
            one["trouble"],
        )
        for one in routes
    ]
    columns = ("ROUTE", "RECEIVERS", "EVENTS", "SEVERITY", "TARGETS", "ESCALATES", "TROUBLE")
    print_table(columns, rows, empty=_NONE)


@app.command("test")
def try_routes(
    names: Annotated[list[str] | None, typer.Argument(metavar="[ROUTE]...", help="[default: all]")] = None,
    as_json: AsJson = False,
) -> None:
    """Send a test message to each receiver of a route or a webhook, those for escalation too."""
    client = connect()
    if not (names := names or [one["name"] for one in client.all("/notifications/routes")]):
        raise NotFound(_NONE)
    paths = [f"/notifications/routes/{segment(name)}/test" for name in dict.fromkeys(names)]
    trials = [trial for path in paths for trial in client.post(path)]
    if as_json:
        print_json(trials)
    else:
        rows = [(one["route"], one["receiver"], one["cause"] or "delivered") for one in trials]
        print_table(("ROUTE", "RECEIVER", "RESULT"), rows)
    if not all(one["delivered"] for one in trials):
        raise typer.Exit(1)
