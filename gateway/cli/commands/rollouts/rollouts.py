"""`xmgw rollout`: plan, start and control rollouts."""

import inspect
from collections.abc import Callable
from typing import Annotated, Literal

import typer

from gateway.cli.arguments import Id, duration_option, given, pairs, time_option, unit_names
from gateway.cli.client import connect
from gateway.cli.commands.rollouts.options import (
    AllowNoRollback,
    At,
    CarryRetained,
    Check,
    DryRun,
    Emergency,
    IgnoreWindows,
    Mode,
    Plan,
    Require,
    Soak,
    Wait,
    Window,
)
from gateway.cli.commands.rollouts.views import conclude, follow, print_rollout, tally, title_of
from gateway.cli.output import AsJson, print_json, print_table

app = typer.Typer()

Reason = Annotated[str, typer.Option(help="For the record.")]
State = Literal["scheduled", "awaiting_approval", "running", "paused", "succeeded", "halted", "cancelled"]


def limits_per_label(texts: list[str] | None) -> dict[str, int]:
    try:
        return {key: int(count) for key, count in pairs("--max-per", texts).items()}
    except ValueError:
        raise typer.BadParameter("write it as KEY=N, like line=1", param_hint="--max-per") from None


@app.command()
def start(
    project: Annotated[str, typer.Argument(metavar="NAME[@REVISION]")],
    to: Annotated[
        list[str],
        typer.Option(
            metavar="TARGET", help="all, a name, a glob or labels. Several add up.", autocompletion=unit_names
        ),
    ],
    more_targets: Annotated[list[str] | None, typer.Argument(metavar="TARGET", hidden=True)] = None,
    waves: Annotated[
        str | None, typer.Option(help="Running totals, KEY=VALUE or by:KEY.  [default: 1,25%,100%]")
    ] = None,
    soak: Soak = None,
    mode: Mode = None,
    at: At = None,
    window: Window = None,
    ignore_windows: IgnoreWindows = False,
    require: Require = None,
    check: Check = None,
    settle: Annotated[
        str | None,
        duration_option(help="Checks need to hold only after this much of the soak."),
    ] = None,
    max_in_flight: Annotated[int | None, typer.Option(metavar="N", min=1, help="Units at once.")] = None,
    max_per: Annotated[
        list[str] | None, typer.Option(metavar="KEY=N", help="Units at once for each value of this label.")
    ] = None,
    tolerate: Annotated[
        str | None, typer.Option(metavar="N|N%", help="Failures to bear.  [default: 0]")
    ] = None,
    on_failure: Annotated[
        Literal["halt", "revert", "continue"] | None,
        typer.Option(help="Beyond the tolerance.  [default: halt]"),
    ] = None,
    defer_for: Annotated[
        str | None,
        duration_option(help="How long to wait for an offline or interlocked unit."),
    ] = None,
    approval: Annotated[
        Literal["none", "start", "waves"] | None, typer.Option(help="What a person must approve.")
    ] = None,
    second_person: Annotated[
        bool, typer.Option("--second-person", help="The author cannot approve.")
    ] = False,
    allow_no_rollback: AllowNoRollback = False,
    allow_retain_change: Annotated[
        bool, typer.Option("--allow-retain-change", help="Let a retentive slot pass to another tag.")
    ] = False,
    allow_shared_mqtt: Annotated[
        bool, typer.Option("--allow-shared-mqtt", help="Give several units the same MQTT identity.")
    ] = False,
    store_source: Annotated[
        bool, typer.Option("--store-source", help="Leave the revision's source on each unit.")
    ] = False,
    note: Annotated[str | None, typer.Option(help="For the record.")] = None,
    idempotency_key: Annotated[
        str | None, typer.Option(metavar="KEY", help="The same key never makes a second rollout.")
    ] = None,
    dry_run: DryRun = False,
    wait: Wait = False,
    as_json: AsJson = False,
    plan: Plan = None,
    carry_retained: CarryRetained = False,
) -> None:
    """Send a revision to units, in waves. Each unit is stopped for its download."""
    request = {
        **given(
            project=project, to=[*to, *(more_targets or ())], waves=waves, soak=soak, mode=mode, note=note
        ),
        **given(at=at, window=window, ignore_windows=ignore_windows, defer_for=defer_for),
        **given(require=require, check=check, settle=settle, tolerate=tolerate, on_failure=on_failure),
        **given(max_in_flight=max_in_flight, max_per=limits_per_label(max_per), dry_run=dry_run),
        **given(approval=approval, second_person=second_person, store_source=store_source, plan=plan),
        **given(allow_no_rollback=allow_no_rollback, allow_retain_change=allow_retain_change),
        **given(allow_shared_mqtt=allow_shared_mqtt, carry_retained=carry_retained or None),
    }
    headers = {"Idempotency-Key": idempotency_key.encode("unicode_escape").strip()} if idempotency_key else {}
    answer = connect().request("POST", "/rollouts", json=request, headers=headers).json()
    conclude(connect(), answer, wait=wait, as_json=as_json)


def with_rollout_options(*but: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A command's `**options` become those of `xmgw rollout start`, so that the two never differ."""

    def extend(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
        theirs = [
            one.replace(kind=one.KEYWORD_ONLY)
            for name, one in inspect.signature(start).parameters.items()
            if name not in (*signature.parameters, *but)
        ]
        command.__signature__ = signature.replace(parameters=[*own, *theirs])  # type: ignore[attr-defined]
        return command

    return extend


@app.command("list")
def list_rollouts(
    state: Annotated[State | None, typer.Option(help="Only those in this state.")] = None,
    as_json: AsJson = False,
    since: Annotated[str | None, time_option(help="Only those that had not ended by then.")] = None,
    until: Annotated[str | None, time_option(help="Only those that were made before then.")] = None,
) -> None:
    """List rollouts, newest first."""
    rollouts = connect().all(
        "/rollouts", state=state, since=since, until=until, deployments=as_json, limit=100
    )
    if as_json:
        print_json(rollouts)
        return
    rows = [
        (
            one["id"],
            title_of(one),
            one["state"],
            tally(one["counts"]),
            one["created_at"][:19],
            one["created_by"],
        )
        for one in rollouts
    ]
    print_table(("ID", "WHAT", "STATE", "UNITS", "CREATED (UTC)", "BY"), rows, empty="No rollouts.")


@app.command()
def show(id: Id, wait: Wait = False, as_json: AsJson = False) -> None:
    """Show a rollout, its plan and its deployments."""
    conclude(connect(), connect().get(f"/rollouts/{id}"), wait=wait, as_json=as_json)


@app.command()
def approve(
    id: Id, reason: Reason = "", wait: Wait = False, as_json: AsJson = False, plan: Plan = None
) -> None:
    """Approve the start, the next wave, or a plan that has changed."""
    conclude(
        connect(),
        connect().post(f"/rollouts/{id}/approve", given(reason=reason, plan=plan)),
        wait=wait,
        as_json=as_json,
    )


@app.command()
def pause(id: Id, reason: Reason = "", as_json: AsJson = False) -> None:
    """Stop no further unit. Deployments under way go on to their end."""
    conclude(
        connect(), connect().post(f"/rollouts/{id}/pause", {"reason": reason}), wait=False, as_json=as_json
    )


@app.command()
def resume(id: Id, reason: Reason = "", wait: Wait = False, as_json: AsJson = False) -> None:
    """Go on with a paused rollout."""
    conclude(
        connect(), connect().post(f"/rollouts/{id}/resume", {"reason": reason}), wait=wait, as_json=as_json
    )


@app.command()
def cancel(
    id: Id,
    reason: Reason = "",
    as_json: AsJson = False,
    units: Annotated[
        list[str] | None, typer.Option("--unit", metavar="NAME", help="Free only this one. The rest goes on.")
    ] = None,
) -> None:
    """Cancel what has not begun, wait for the running deployments, and show what happened."""
    rollout = connect().post(f"/rollouts/{id}/cancel", given(reason=reason, units=units))
    rollout = rollout if units else follow(connect(), rollout)
    (print_json if as_json else print_rollout)(rollout)


@app.command()
def retry(
    id: Id, dry_run: DryRun = False, wait: Wait = False, as_json: AsJson = False, plan: Plan = None
) -> None:
    """Make a new rollout for the units that this one failed on or never reached."""
    conclude(
        connect(),
        connect().post(f"/rollouts/{id}/retry", given(plan=plan), dry_run=dry_run),
        wait=wait,
        as_json=as_json,
    )


@app.command()
def revert(
    id: Id,
    units: Annotated[list[str] | None, typer.Option("--unit", metavar="NAME", help="Only this one.")] = None,
    ignore_windows: IgnoreWindows = False,
    dry_run: DryRun = False,
    wait: Wait = False,
    as_json: AsJson = False,
    plan: Plan = None,
    emergency: Emergency = None,
) -> None:
    """Give units back what they held before a rollout, as ordinary deployments."""
    body = given(units=units, ignore_windows=ignore_windows, plan=plan, emergency=emergency)
    conclude(
        connect(), connect().post(f"/rollouts/{id}/revert", body, dry_run=dry_run), wait=wait, as_json=as_json
    )
