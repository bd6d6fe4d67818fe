"""`xmgw schedule`: recurring rollouts."""

from typing import Annotated, Any

import typer

from gateway.cli.arguments import given
from gateway.cli.client import connect, segment
from gateway.cli.commands.rollouts.rollouts import limits_per_label, with_rollout_options
from gateway.cli.output import AsJson, print_fields, print_json, print_table, say

app = typer.Typer()

Name = Annotated[str, typer.Argument(metavar="NAME")]


def _minute(time: str | None) -> str | None:
    return time and f"{time[:16]} UTC"


def _print(schedule: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(schedule)
        return
    latest = "" if "@" in schedule["project"] else f", at its latest revision, now {schedule['revision']}"
    print_fields(
        [
            ("schedule", f"{schedule['name']}: {schedule['project']}{latest}"),
            ("state", schedule["state"]),
            ("reason", schedule["reason"]),
            ("targets", " ".join(schedule["targets"])),
            ("window", schedule["window"]),
            ("next start", _minute(schedule["next_start"])),
            ("up to date", schedule["up_to_date"]),
            ("due", ", ".join(schedule["due"]) or "none"),
            ("rollouts", ", ".join(map(str, schedule["rollouts"]))),
            ("created", f"{_minute(schedule['created_at'])} by {schedule['created_by']}"),
        ]
    )
    if schedule["left_out"]:
        say("")
        print_table(("LEFT OUT", "WHY"), schedule["left_out"].items())


@app.command()
@with_rollout_options("at", "idempotency_key", "dry_run", "wait")
def add(
    name: Name,
    project: Annotated[str, typer.Argument(metavar="PROJECT[@REVISION]")],
    window: Annotated[str, typer.Option(help="Like 'sat,sun 22:00-04:00 Europe/Berlin'.")],
    pending: Annotated[
        bool, typer.Option("--pending", help="Also count a unit with pending values as due.")
    ] = False,
    **options: Any,
) -> None:
    """Bring the targets to a revision, or to the latest, in each opening of a window."""
    options["pending"] = pending or None
    as_json = options.pop("as_json")
    options["to"] = [*options["to"], *(options.pop("more_targets") or ())]
    options["max_per"] = limits_per_label(options["max_per"])
    _print(connect().post("/schedules", given(name=name, project=project, window=window, **options)), as_json)


@app.command("list")
def list_schedules(as_json: AsJson = False) -> None:
    """List the recurring rollouts."""
    schedules = connect().all("/schedules")
    if as_json:
        print_json(schedules)
        return
    rows = [
        (
            one["name"],
            one["project"],
            one["state"],
            len(one["due"]),
            _minute(one["next_start"]),
            one["window"],
        )
        for one in schedules
    ]
    print_table(("NAME", "PROJECT", "STATE", "DUE", "NEXT START", "WINDOW"), rows, empty="No schedules.")


@app.command()
def show(name: Name, as_json: AsJson = False) -> None:
    """Show which units are due, and which are left out and why."""
    _print(connect().get(f"/schedules/{segment(name)}"), as_json)


@app.command()
def pause(name: Name, as_json: AsJson = False) -> None:
    """Make no further rollout. One that it has made goes on."""
    _print(connect().post(f"/schedules/{segment(name)}/pause"), as_json)


@app.command()
def resume(name: Name, as_json: AsJson = False) -> None:
    """Make rollouts again, also of a revision that was rolled back."""
    _print(connect().post(f"/schedules/{segment(name)}/resume"), as_json)


@app.command()
def remove(name: Name, as_json: AsJson = False) -> None:
    """Remove a recurring rollout. One that it has made goes on."""
    connect().request("DELETE", f"/schedules/{segment(name)}")
    print_json({"removed": name}) if as_json else say(f"Removed schedule {name}.")
