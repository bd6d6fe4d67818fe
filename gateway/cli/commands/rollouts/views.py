"""Showing rollouts and dry runs, and following one as it goes."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from gateway.cli.client import Client, NoGateway
from gateway.cli.commands.rollouts.plans import print_changes, print_overrides, print_units, utc
from gateway.cli.output import print_fields, print_json, print_table, printable, say, warn
from gateway.differences import describe
from gateway.durations import format_duration

Rollout = dict[str, Any]

_GOES_ON_ALONE = ("scheduled", "running")
_OPEN = ("pending", "deferred", "running")
_PATIENCE = 120.0  # for a gateway that restarts while we follow


def title_of(rollout: Rollout) -> str:
    if rollout["project"]:
        return f"{rollout['project']}@{rollout['revision']}"
    return f"revert of {rollout['reverts']}" if rollout["kind"] == "revert" else str(rollout["kind"])


def tally(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {state.replace('_', ' ')}" for state, count in sorted(counts.items()))


def _doing(deployment: dict[str, Any]) -> str:
    if deployment["state"] != "running":
        return str(deployment["state"])
    return f"{'rollback: ' * deployment['rolling_back']}{deployment['step'] or 'preflight'}"


def print_rollout(rollout: Rollout) -> None:
    ending = f", about to be {rollout['ending']}" if rollout["ending"] else ""
    plan, awaiting = rollout.get("plan"), rollout.get("awaiting")
    followers = (f"{one['kind']} {one['id']} ({one['state']})" for one in rollout.get("followed_by", ()))
    by_wave = rollout["options"]["approval"] == "waves"
    approvals = (
        one.get("person", one["by"]) + f" (wave {one['wave']})" * by_wave for one in rollout["approvals"]
    )
    if plan:
        print_overrides(plan)
    print_fields(
        [
            ("rollout", f"{rollout['id']}: {title_of(rollout)}"),
            ("state", rollout["state"] + ending),
            ("reason", rollout["reason"]),
            ("created", f"{rollout['created_at'][:19]} UTC by {rollout['created_by']}"),
            ("not before", None if rollout["started_at"] else rollout["start_at"]),
            ("window", rollout["options"]["window"]),
            ("wave", f"{rollout['wave']} of {rollout['waves']}"),
            ("units", tally(rollout["counts"])),
            ("next start", utc(rollout.get("next_start"))),
            ("approved by", ", ".join(approvals)),
            ("retry of", rollout.get("retries")),
            ("followed by", ", ".join(followers)),
            ("unproven", "no unit ran the program during its soak" if rollout.get("unproven") else None),
        ]
    )
    if plan:
        print_changes(plan)
        print_units(plan)
    say("")
    rows = [
        (
            one["unit"],
            one["wave"],
            _doing(one),
            one["verified"],
            (one["standstill"] and f"{one['standstill']:.1f} s") or "",
            "; ".join(filter(None, (describe(one["value_changes"]), one["reason"]))),
        )
        for one in rollout["deployments"]
    ]
    print_table(("UNIT", "WAVE", "STATE", "VERIFIED", "STOOD STILL", "REASON"), rows)
    if awaiting:
        approve = f"xmgw rollout approve {rollout['id']}" + (f" --plan {plan['digest']}" if plan else "")
        say(f"\n{awaiting['text']}")
        say(f"You cannot approve: {awaiting['why_not']}" if awaiting["why_not"] else f"To approve: {approve}")


def print_plan(plan: dict[str, Any]) -> None:
    def row(one: dict[str, Any]) -> tuple[object, ...]:
        goes = one["outcome"] in ("deploy", "deferred") and one["changes"]
        stops, back = (
            ("yes" if one["would_stop"] else "no", "yes" if one["can_roll_back"] else "NO")
            if goes
            else ("", "")
        )
        return (
            one["unit"],
            one["wave"],
            one["outcome"],
            stops,
            back,
            one["network"],
            one["reason"] or one["changes"],
        )

    if drawn := plan.get("plan"):
        print_overrides(drawn)
        print_changes(drawn)
        print_units(drawn)
        say("")
    print_table(
        ("UNIT", "WAVE", "OUTCOME", "STOPPED", "ROLLBACK", "NETWORK", "WHAT CHANGES"),
        map(row, plan["deployments"]),
    )
    for warning in plan["warnings"]:
        say(f"warning: {warning}")
    start = min(one["earliest"] for one in plan["deployments"])
    say(
        f"\nDry run of {plan['title']}: {tally(plan['counts'])}. It would take about "
        f"{format_duration(plan['expected_seconds'])} of work, from {start[:19]} UTC on. Nothing was changed."
    )
    if drawn:
        exactly = f"To start exactly this, put --plan {drawn['digest']} in place of --dry-run."
        if plan["can_start"] and not plan["ok"]:
            say("A refused unit is left as it is, unless the cause is gone when its turn comes.")
        say(exactly if plan["can_start"] else f"It cannot be started: {plan['why_not']}.")


@contextmanager
def _display() -> Iterator[Callable[[Rollout], None]]:
    """On stderr: a line for each change, and on a terminal a bar for the whole instead of each step."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    live, shown = sys.stderr.isatty(), dict[str, str]()
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not live) as bar:
        task = bar.add_task("")

        def show(rollout: Rollout) -> None:
            deployments = rollout["deployments"]
            lines = {"": f"rollout {rollout['id']}: {rollout['reason']}"} if rollout["reason"] else {}
            for one in deployments:
                if one["state"] not in ("pending", "running") or (one["state"] == "running" and not live):
                    reason = one["reason"] if one["state"] != "running" else ""
                    lines[one["unit"]] = f"{one['unit']}: {_doing(one)}" + (f": {reason}" if reason else "")
            for key, line in lines.items():
                if shown.get(key) != line and (key or rollout["state"] in _GOES_ON_ALONE):
                    shown[key] = line
                    warn(line)
            busy = [f"{one['unit']} {_doing(one)}" for one in deployments if one["state"] == "running"]
            text = printable(f"wave {rollout['wave']} of {rollout['waves']}  {', '.join(busy[:3])}")
            done = sum(one["state"] not in _OPEN for one in deployments)
            bar.update(task, description=text, completed=done, total=len(deployments))

        yield show


def follow(client: Client, rollout: Rollout) -> Rollout:
    """Until it ends or needs a person."""
    heard_at = time.monotonic()
    with _display() as show:
        while rollout["state"] in _GOES_ON_ALONE or rollout["ending"]:
            time.sleep(0.2 + len(rollout["deployments"]) / 500)
            try:
                rollout, heard_at = client.get(f"/rollouts/{rollout['id']}"), time.monotonic()
            except NoGateway:
                if time.monotonic() - heard_at > _PATIENCE:
                    raise
            show(rollout)
    return rollout


def conclude(client: Client, answer: dict[str, Any], *, wait: bool, as_json: bool) -> None:
    """Print a dry run or a rollout. After waiting, only `succeeded` exits 0."""
    dry = answer.get("dry_run", False)
    if wait and not dry:
        try:
            answer = follow(client, answer)
        except KeyboardInterrupt:
            id = answer["id"]
            warn(f"Rollout {id} goes on. To hold it back, run `xmgw rollout pause {id}`.")
            raise
    (print_json if as_json else print_plan if dry else print_rollout)(answer)
    if (dry and not answer["ok"]) or (wait and not dry and answer["state"] != "succeeded"):
        raise typer.Exit(1)
