"""`xmgw unit replace`, and the retained values that a spare starts from."""

from typing import Annotated, Any

import typer

from gateway.cli.arguments import UnitName, given
from gateway.cli.client import connect, segment
from gateway.cli.commands.rollouts.options import Emergency
from gateway.cli.commands.rollouts.rollouts import with_rollout_options
from gateway.cli.commands.rollouts.views import conclude
from gateway.cli.output import AsJson, print_json, print_table, say, value_text

app = typer.Typer()


@app.command()
@with_rollout_options(
    *("project", "to", "more_targets", "waves", "max_in_flight", "max_per", "tolerate", "on_failure"),
    *("allow_retain_change", "allow_shared_mqtt", "idempotency_key", "require"),
)
def replace(
    name: UnitName,
    host: Annotated[
        str | None, typer.Option(metavar="SPARE", help="Where the spare answers now.  [default: the unit's]")
    ] = None,
    carry_retained: Annotated[
        bool, typer.Option("--carry-retained/--no-carry-retained", help="From the last snapshot.")
    ] = True,
    emergency: Emergency = None,
    **options: Any,
) -> None:
    """Give a spare a unit's address, program, set points and retained values. The unit keeps its history."""
    as_json, wait, dry_run = (options.pop(key) for key in ("as_json", "wait", "dry_run"))
    request = given(host=host, carry_retained=carry_retained, emergency=emergency, **options)
    answer = connect().post(f"/units/{segment(name)}/replace", request, dry_run=dry_run)
    conclude(connect(), answer, wait=wait, as_json=as_json)


@app.command()
def retained(
    name: UnitName,
    now: Annotated[bool, typer.Option("--now", help="Take a snapshot first.")] = False,
    changes: Annotated[bool, typer.Option("--changes", help="List the latest changes instead.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show the last snapshot of a unit's retained values."""
    path = f"/units/{segment(name)}/retained"
    snapshot = connect().post(path) if now else connect().get(path)
    if as_json:
        print_json(snapshot)
    elif snapshot["taken_at"] is None:
        say(f"{name} has no snapshot yet. Take one with --now.")
    elif changes:
        rows = [
            (one["taken_at"][:19], tag, value_text(value), one["cause"])
            for one in snapshot["changes"]
            for tag, value in one["values"].items()
        ]
        print_table(("TIME (UTC)", "TAG", "VALUE", "TAKEN"), rows)
    else:
        rows_now = [(tag, value_text(value)) for tag, value in snapshot["values"].items()]
        print_table(("TAG", "VALUE"), rows_now, empty="Its program has no retentive tags.")
        say(f"\nTaken at {snapshot['taken_at'][:19]} UTC.")
