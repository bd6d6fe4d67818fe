"""`xmgw unit`: operating a unit by hand."""

import json
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from enum import StrEnum
from itertools import count
from typing import Annotated, Any

import typer

from gateway.cli.arguments import Targets, UnitName, duration_option, given, pairs
from gateway.cli.client import connect, segment
from gateway.cli.commands.units.results import Selection, report
from gateway.cli.output import AsJson, print_json, print_table, say, value_text, warn
from gateway.durations import parse_duration
from gateway.errors import Conflict, Invalid

app = typer.Typer()

Tags = Annotated[list[str], typer.Argument(metavar="TAG...", help="A tag's name, ADDRESS or ADDRESS/TYPE.")]
_SHORTEST_INTERVAL = 0.1


class ResetKind(StrEnum):
    WARM = "warm"
    COLD = "cold"
    ORIGIN = "origin"


def _act(name: str, action: str, done: str, as_json: bool, body: object = None) -> None:
    unit = connect().post(f"/units/{segment(name)}/{action}", body)
    if as_json:
        print_json(unit)
    else:
        say(f"{name}: {done}")


@app.command()
def run(name: UnitName, as_json: AsJson = False) -> None:
    """Start a unit's program. Its machine may move."""
    _act(name, "run", "running", as_json)


@app.command()
def stop(
    name: UnitName,
    as_json: AsJson = False,
    duration: Annotated[
        str | None,
        duration_option("--for", help="Raise an alarm if it still stands then. It is not started."),
    ] = None,
) -> None:
    """Stop a unit's program. This is no emergency stop."""
    done = f"stopped. It raises an alarm if it still stands in {duration}" if duration else "stopped"
    _act(name, "stop", done, as_json, given(duration=duration) or None)


@app.command()
def reset(
    name: UnitName,
    kind: Annotated[ResetKind, typer.Argument(help="cold clears retained values; origin also the program.")],
    confirm: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The unit's name again, for an origin reset in a script."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Restart a unit."""
    if kind is ResetKind.ORIGIN and confirm is None:
        if not sys.stdin.isatty():
            raise Invalid(f"an origin reset erases the program of {name}. Give its name again with --confirm")
        confirm = typer.prompt(f"This erases the program of {name}. Type its name to go on", err=True)
    _act(name, "reset", f"told to reset ({kind})", as_json, given(kind=kind, confirm=confirm))


def _read(name: str, tags: Sequence[str]) -> Any:
    return connect().get(f"/units/{segment(name)}/read", tag=tags)


@app.command()
def read(name: UnitName, tags: Tags, as_json: AsJson = False) -> None:
    """Read tags or addresses from a unit now."""
    results = _read(name, tags)
    if as_json:
        print_json(results)
    else:
        rows = [
            (
                one["tag"],
                one["address"],
                one["type"],
                f"{value_text(one['value'])} {one['unit']}".strip(),
                one["quality"],
                one["reason"],
            )
            for one in results
        ]
        print_table(("TAG", "ADDRESS", "TYPE", "VALUE", "QUALITY", "REASON"), rows)
    if any(one["quality"] == "bad" for one in results):
        raise typer.Exit(1)


def _watched(name: str, tags: Sequence[str]) -> Any:
    """A deployment interrupts a watch, and does not end it."""
    try:
        return _read(name, tags)
    except Conflict as error:
        unread = {"value": None, "unit": "", "time": None, "quality": "bad", "reason": str(error)}
        return [{"tag": tag, "address": None, "type": None, **unread} for tag in tags]


def _line(one: dict[str, Any]) -> str:
    doubt = f"({one['quality']}: {one['reason']})" if one["reason"] else ""
    return " ".join(
        filter(None, (time.strftime("%H:%M:%S"), one["tag"], value_text(one["value"]), one["unit"], doubt))
    )


@app.command()
def watch(
    name: UnitName,
    tags: Tags,
    interval: Annotated[str, duration_option(help="Between reads.")] = "1s",
    reads: Annotated[int | None, typer.Option("--count", min=1, help="End after so many reads.")] = None,
    as_json: AsJson = False,
) -> None:
    """Read tags again and again until Ctrl-C, and print each change."""
    seconds = max(parse_duration(interval), _SHORTEST_INTERVAL)
    results = _read(name, tags)
    if unknown := [one["reason"] for one in results if one["address"] is None]:
        raise Invalid("; ".join(unknown))
    last: dict[str, object] = {}
    opening = "["  # with --json, the changes are one array that grows as they come
    try:
        with suppress(KeyboardInterrupt):
            for done in count(1):
                for one in results:
                    if last.get(one["tag"]) != (state := (one["value"], one["quality"])):
                        last[one["tag"]] = state
                        say(f"{opening}{json.dumps(one)}" if as_json else _line(one))
                        opening = ","
                if done == reads:
                    break
                time.sleep(seconds)
                results = _watched(name, tags)
    except Exception as error:
        if not as_json:
            raise
        warn(f"xmgw: {error}")  # a second document must not follow the array
        raise typer.Exit(1) from None
    finally:
        if as_json:
            say("]" if last else "[]")


def _print_forces(forces: Sequence[dict[str, Any]], as_json: bool) -> None:
    if as_json:
        print_json(forces)
        return
    rows = [
        (
            one["unit"],
            one["tag"],
            one["address"],
            value_text(one["value"]),
            one["created_by"],
            one["expires_at"][:19] + " OVERDUE" * one["overdue"],
        )
        for one in forces
    ]
    columns = ("UNIT", "TAG", "ADDRESS", "VALUE", "BY", "EXPIRES (UTC)")
    print_table(columns, rows, empty="The gateway has no force in effect.")


@app.command()
def force(
    name: UnitName,
    values: Annotated[list[str], typer.Argument(metavar="TAG=VALUE...")],
    duration: Annotated[
        str | None, duration_option("--for", help="Else the setting forcing.usual, 10m.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Override values until they expire, whatever the program's logic says."""
    request = given(values=pairs("TAG=VALUE", values), duration=duration)
    _print_forces(connect().post(f"/units/{segment(name)}/force", request), as_json)


@app.command()
def unforce(
    name: UnitName,
    tags: Annotated[
        list[str] | None, typer.Argument(metavar="[TAG]...", help="Else all that the gateway has forced.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also what the vendor's tool has forced.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Release forces."""
    result = connect().post(f"/units/{segment(name)}/unforce", given(tags=tags, all=everything))
    if as_json:
        print_json(result)
    elif released := "every force" if everything else ", ".join(result["released"]):
        say(f"{name}: released {released}")
    else:
        say(f"{name}: the gateway has forced nothing. --all also releases what the vendor's tool has forced")


@app.command()
def forces(targets: Targets = None, as_json: AsJson = False) -> None:
    """List the forces that the gateway has in effect. A unit cannot report those of other tools."""
    _print_forces(connect().all("/forces", target=targets), as_json)


@app.command()
def set_clock(targets: Selection, as_json: AsJson = False) -> None:
    """Set units' clocks to the gateway's time, each in its own zone."""
    report(connect().post("/units/set-clock", {"to": targets}), (), as_json)
