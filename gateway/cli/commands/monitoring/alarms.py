"""`xmgw alarm`: what needs a person, and how reliable each unit has been."""

import math
from typing import Annotated, Literal

import typer

from gateway.cli.arguments import Targets, given
from gateway.cli.client import connect
from gateway.cli.histories import AsCsv, Limit, Since, Until, local_time, newest, print_csv
from gateway.cli.output import AsJson, print_json, print_table, say, warn
from gateway.durations import format_duration
from gateway.errors import Conflict

app = typer.Typer()


@app.command("list")
def list_alarms(
    targets: Targets = None,
    state: Literal["open", "unacknowledged", "cleared", "all"] = "open",
    severity: Annotated[
        Literal["info", "warning", "fault"] | None, typer.Option(help="Only alarms of this severity.")
    ] = None,
    limit: Limit = 10_000,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """List alarms, newest first."""
    filters = given(target=targets, state=state, severity=severity)
    if as_csv:
        print_csv("/alarms", as_json, **filters)
        return
    alarms = newest("/alarms", limit, **filters)
    if as_json:
        print_json(alarms)
        return
    rows = [
        (
            *(alarm[field] for field in ("id", "unit", "severity")),
            *(local_time(alarm[field]) for field in ("raised_at", "cleared_at")),
            alarm["acknowledged_by"],
            alarm["message"],
        )
        for alarm in alarms
    ]
    columns = ("ID", "UNIT", "SEVERITY", "RAISED", "CLEARED", "ACKNOWLEDGED", "MESSAGE")
    print_table(columns, rows, empty="No alarms." if state == "all" else f"No {state} alarms.")


@app.command()
def acknowledge(
    ids: Annotated[list[int] | None, typer.Argument(metavar="[ID]...")] = None,
    targets: Annotated[
        list[str] | None, typer.Option("--on", metavar="TARGET", help="Every alarm of these units.")
    ] = None,
    note: Annotated[str, typer.Option(help="Free text.")] = "",
    as_json: AsJson = False,
) -> None:
    """Record that you have seen alarms. Each stays open until its cause is gone."""
    if not (ids or targets):
        raise typer.BadParameter("give an alarm's id, or --on TARGET")
    client = connect()
    unseen = client.all("/alarms", state="unacknowledged", target=targets) if targets else []
    chosen = dict.fromkeys([*(ids or ()), *(alarm["id"] for alarm in unseen)])
    done, too_late = [], False
    for id in chosen:
        try:
            done.append(alarm := client.post(f"/alarms/{id}/acknowledge", {"note": note}))
        except Conflict as error:
            warn(str(error))
            too_late = True
            continue
        if not as_json:
            say(f"{id}: acknowledged by {alarm['acknowledged_by']}. {alarm['unit']}: {alarm['message']}")
    if as_json:
        print_json(done)
    elif not chosen:
        say("No alarm of those units waits for it.")
    if too_late:
        raise typer.Exit(1)


def _percent(share: float | None) -> str:
    # Rounded down: a unit that had an outage must not show 100%.
    return "unknown" if share is None else f"{math.floor(round(share * 10_000, 6)) / 100:g}%"


@app.command()
def availability(
    targets: Targets = None, since: Since = None, until: Until = None, as_json: AsJson = False
) -> None:
    """Show how much of the time units were online, by default over the last day."""
    units = connect().all("/availability", target=targets or None, since=since, until=until)
    if as_json:
        print_json(units)
        return
    times = ("offline", "deploying", "unknown")
    rows = [
        (
            one["unit"],
            _percent(one["availability"]),
            one["outages"],
            *(format_duration(one[t]) for t in times),
        )
        for one in units
    ]
    print_table(("UNIT", "AVAILABILITY", "OUTAGES", *map(str.upper, times)), rows, empty="No units.")
