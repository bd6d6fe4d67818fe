"""`xmgw silence`: holding back notifications for a time."""

from typing import Annotated, Any

import typer

from gateway.cli.arguments import Id, duration_option, given, time_option
from gateway.cli.client import connect
from gateway.cli.histories import local_time
from gateway.cli.output import AsJson, print_json, print_table, say

app = typer.Typer()


def _print(silences: list[dict[str, Any]]) -> None:
    rows = [
        (
            *(one["id"], one["target"] or f"alarm {one['alarm']}", one["code"], one["units"], one["state"]),
            *(local_time(one["ends_at"]), one["created_by"], one["note"]),
        )
        for one in silences
    ]
    print_table(("ID", "FOR", "CODE", "UNITS", "STATE", "ENDS", "BY", "NOTE"), rows, empty="No silences.")


@app.command()
def add(
    target: Annotated[
        str | None, typer.Argument(metavar="[TARGET]", help="A name, a glob or labels.")
    ] = None,
    alarm: Annotated[int | None, typer.Option(metavar="ID", help="One alarm, instead of a target.")] = None,
    code: Annotated[str | None, typer.Option(help="Only alarms like offline or 'limit.*'.")] = None,
    duration: Annotated[str | None, duration_option("--for", help="How long it lasts.")] = None,
    until: Annotated[str | None, time_option("--until", help="When it ends, instead of --for.")] = None,
    note: Annotated[str | None, typer.Option(help="Why.")] = None,
    as_json: AsJson = False,
) -> None:
    """Hold back the notifications of a target or of one alarm. Everything is still recorded."""
    if (target is None) == (alarm is None):
        raise typer.BadParameter("give either a target or --alarm ID")
    if (duration is None) == (until is None):
        raise typer.BadParameter("a silence needs an end. Give either --for or --until")
    body = given(target=target, alarm=alarm, code=code, duration=duration, until=until, note=note)
    added = connect().post("/silences", body)
    print_json(added) if as_json else _print([added])


@app.command("list")
def list_silences(
    ended: Annotated[bool, typer.Option("--ended", help="Also those that ended lately.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the silences, newest first."""
    (print_json if as_json else _print)(connect().all("/silences", ended=ended))


@app.command()
def remove(id: Id, as_json: AsJson = False) -> None:
    """End a silence now."""
    connect().request("DELETE", f"/silences/{id}")
    print_json({"removed": id}) if as_json else say(f"Silence {id} has ended.")
