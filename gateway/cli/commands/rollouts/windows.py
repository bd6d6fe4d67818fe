"""`xmgw window`: maintenance windows and blackout dates."""

from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from gateway.calendar.ics import LARGEST_FILE
from gateway.calendar.windows import LOCAL, check_year, next_openings, parse_windows, windows_in
from gateway.cli.arguments import Id, given, moment, time_option
from gateway.cli.output import AsJson, print_json, print_table, say, warn
from gateway.durations import format_duration
from gateway.names import check_zone

if TYPE_CHECKING:
    from gateway.cli.client import Client

app = typer.Typer()
blackout = typer.Typer(help="Days on which no rollout stops a unit.", no_args_is_help=True)
app.add_typer(blackout, name="blackout")

Window = Annotated[str, typer.Argument(metavar="WINDOW", help="Like 'sat,sun 22:00-04:00 Europe/Berlin'.")]
Target = Annotated[
    list[str] | None, typer.Option("--to", metavar="TARGET", help="A name, a glob or labels.  [default: all]")
]
Note = Annotated[str | None, typer.Option(help="For the record.")]


def _gateway() -> "Client":
    from gateway.cli.client import connect  # `next` needs no gateway, and starts sooner without httpx

    return connect()


def _one(targets: list[str] | None) -> str:
    """Left alone, a second --to would replace the first, and its units would go unprotected."""
    if targets and len(targets) > 1:
        raise typer.BadParameter("give one target, and repeat the command for the others", param_hint="--to")
    return targets[0] if targets else "all"


def _after(text: str | None, zone: str) -> datetime:
    if text is None:
        return datetime.now(UTC)
    with suppress(ValueError):
        if datetime.fromisoformat(text).tzinfo is None:
            text = f"{text} {zone}"
    try:
        after = datetime.fromisoformat(moment(text) or "")
    except typer.BadParameter as error:
        error.param_hint = "--after"
        raise
    check_year("--after", after)
    return after


@app.command("next")
def next_windows(
    window: Window,
    after: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Without an offset, in the window's zone.  [default: now]"),
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="How many.")] = 5,
    as_json: AsJson = False,
    local_zone: Annotated[
        str | None, typer.Option("--zone", metavar="ZONE", help="The unit's zone, for a window in `local`.")
    ] = None,
) -> None:
    """Show when a window is open, starting with an opening that is under way. Needs no gateway."""
    if local_zone is None and any(one.zone == LOCAL for one in parse_windows(window)):
        raise typer.BadParameter("this window is in each unit's own zone. Name one", param_hint="--zone")
    try:
        windows = windows_in(window, check_zone(local_zone or "UTC"))
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--zone") from None
    zone = ZoneInfo(windows[0].zone)
    spans = next_openings(windows, _after(after, zone.key), count)
    local = [
        (span.start.astimezone(zone), span.end.astimezone(zone), span.end - span.start) for span in spans
    ]
    if as_json:
        print_json([{"start": start.isoformat(), "end": end.isoformat()} for start, end, _ in local])
        return
    rows = [
        (
            f"{start:%a} {start.isoformat()}",
            f"{end:%a} {end.isoformat()}",
            format_duration(length.total_seconds()),
        )
        for start, end, length in local
    ]
    print_table(("START", "END", "LENGTH"), rows)


def _print_windows(windows: list[dict[str, Any]]) -> None:
    rows = [(one["id"], one["target"], one["units"], one["window"], one["note"]) for one in windows]
    empty = "No standing windows: a rollout may stop a unit at any time."
    print_table(("ID", "TARGET", "UNITS", "WINDOW", "NOTE"), rows, empty=empty)
    if names := sorted({name for one in windows for name in one["shut_out"]}):
        some = ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
        warn(f"No rollout can reach {some}: the windows of their targets are never open together.")


@app.command()
def add(window: Window, to: Target = None, note: Note = None, as_json: AsJson = False) -> None:
    """Let rollouts stop the target's units only in this window, or in another of the same target."""
    body = given(window=window, target=_one(to), note=note)
    added = _gateway().post("/windows", body)
    print_json(added) if as_json else _print_windows([added])


@app.command("list")
def list_windows(as_json: AsJson = False) -> None:
    """List the standing windows."""
    (print_json if as_json else _print_windows)(_gateway().all("/windows"))


@app.command()
def remove(
    id: Id,
    force: Annotated[bool, typer.Option("--force", help="Even if a waiting rollout then starts.")] = False,
    as_json: AsJson = False,
) -> None:
    """Remove a standing window."""
    _gateway().request("DELETE", f"/windows/{id}", params={"force": force})
    print_json({"removed": id}) if as_json else say(f"Removed window {id}.")


@app.command()
def calendar(
    target: Annotated[str, typer.Argument(metavar="[TARGET]", help="Whose openings and blackouts.")] = "all",
    start: Annotated[str | None, time_option("--from", help="[default: now]")] = None,
    end: Annotated[str | None, time_option("--until", help="[default: 14 days on]")] = None,
    as_json: AsJson = False,
) -> None:
    """Show the coming openings, blackouts and planned rollouts."""
    upcoming = _gateway().get("/calendar", target=target, **{"from": start, "to": end})
    if as_json:
        print_json(upcoming)
        return
    rows = [(one["start"], one["end"], "open", " and ".join(one["targets"])) for one in upcoming["openings"]]
    rows += [
        (one["start"], one["end"], f"blackout {one['id']}", one["target"]) for one in upcoming["blackouts"]
    ]
    for one in upcoming["rollouts"]:
        what = f"schedule {one['schedule']}" if one["schedule"] else f"rollout {one['rollout']}"
        rows.append((one["start"], "", f"{what}: {one['title']}", " ".join(one["targets"])))
    shown = [(start[:16], end[:16], *rest) for start, end, *rest in sorted(rows)]
    print_table(("START (UTC)", "END (UTC)", "WHAT", "FOR"), shown, empty="Nothing is planned.")


def _date(text: str | None) -> str | None:
    try:
        return None if text is None else date.fromisoformat(text.strip()).isoformat()
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date. Write it like 2027-12-24") from None


def _print_blackouts(blackouts: list[dict[str, Any]]) -> None:
    columns = ("id", "first", "last", "zone", "target", "units", "note")
    rows = [[one[column] for column in columns] for one in blackouts]
    print_table([column.upper() for column in columns], rows, empty="No blackouts.")


@blackout.command("add")
def add_blackout(
    first: Annotated[str, typer.Argument(metavar="DATE", callback=_date, help="Like 2027-12-24.")],
    last: Annotated[
        str | None, typer.Argument(metavar="[LAST]", callback=_date, help="The last day, included.")
    ] = None,
    to: Target = None,
    zone: Annotated[
        str | None, typer.Option(help="[default: the unit's, else its window's, else the gateway's]")
    ] = None,
    note: Note = None,
    as_json: AsJson = False,
) -> None:
    """Keep rollouts off the target's units on these days."""
    body = given(first=first, last=last, target=_one(to), zone=zone, note=note)
    added = _gateway().post("/blackouts", body)
    print_json(added) if as_json else _print_blackouts([added])


@blackout.command("import")
def import_blackouts(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A calendar, as an .ics file.")],
    to: Target = None,
    zone: Annotated[str | None, typer.Option(help="[default: the event's, else as for `add`]")] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="DATE", callback=_date, help="How far repeats go.  [default: ten years]"),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would be added.")] = False,
    as_json: AsJson = False,
) -> None:
    """Add a blackout for each coming event of a calendar: all of them, or none."""
    with file.open("rb") as opened:
        data = opened.read(LARGEST_FILE + 1)
    name = "".join(letter if letter.isprintable() else "?" for letter in file.name)
    params = given(file=name, target=_one(to), zone=zone, until=until, dry_run=dry_run)
    result = _gateway().request("POST", "/blackouts/import", content=data, params=params).json()
    for warning in result["warnings"]:
        warn(warning)
    if as_json:
        print_json(result)
        return
    _print_blackouts(result["blackouts"])
    counts = "{added} added, {unchanged} there already".format(**result)
    say(f"Dry run: {counts}. Nothing was stored." if dry_run else f"{counts}.")


@blackout.command("list")
def list_blackouts(as_json: AsJson = False) -> None:
    """List the blackout dates."""
    (print_json if as_json else _print_blackouts)(_gateway().all("/blackouts"))


@blackout.command("remove")
def remove_blackout(id: Id, as_json: AsJson = False) -> None:
    """Remove a blackout."""
    _gateway().request("DELETE", f"/blackouts/{id}")
    print_json({"removed": id}) if as_json else say(f"Removed blackout {id}.")
