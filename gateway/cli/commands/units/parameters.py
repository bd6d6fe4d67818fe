"""`xmgw param`: set points."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from gateway.cli.arguments import TARGET_HELP, Targets, given, pairs, unit_names
from gateway.cli.client import connect
from gateway.cli.commands.rollouts.rollouts import limits_per_label, with_rollout_options
from gateway.cli.commands.rollouts.views import conclude
from gateway.cli.commands.units.results import Selection
from gateway.cli.output import AsJson, print_json, print_table, save, say, value_text, warn

app = typer.Typer()

Target = Annotated[str, typer.Argument(metavar="TARGET", help=TARGET_HELP, autocompletion=unit_names)]
MoreTargets = Annotated[
    list[str] | None, typer.Option("--to", metavar="TARGET", help="More units.", autocompletion=unit_names)
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would change.")]

_ROWS_SHOWN = 50


@app.command("set")
def set_values(
    context: typer.Context,
    target: Target,
    values: Annotated[list[str] | None, typer.Argument(metavar="NAME=VALUE...")] = None,
    to: MoreTargets = None,
    unset: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Give it the project's default again.")
    ] = None,
    project: Annotated[
        str | None, typer.Option(metavar="NAME[@REVISION]", help="Check against this, not each baseline.")
    ] = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Change the wanted values of units: all of them, or none. `xmgw param apply` sends them."""
    new = pairs("NAME=VALUE", values)
    if not (new or unset):
        context.fail("Give at least one NAME=VALUE, or --unset.")
    if len({*new, *(unset or ())}) < len(values or ()) + len(unset or ()):
        context.fail("Name each parameter only once.")
    request = given(to=[target, *(to or ())], values=new | dict.fromkeys(unset or ()), project=project)
    result = connect().post("/parameters", {**request, "dry_run": dry_run})
    for warning in result["warnings"]:
        warn(f"warning: {warning}")
    if as_json:
        print_json(result)
        return
    if result["changes"] and (dry_run or len(result["changes"]) <= _ROWS_SHOWN):
        columns = ("unit", "name", "before", "wanted", "held")
        rows = ([value_text(one[column]) for column in columns] for one in result["changes"])
        print_table(("UNIT", "PARAMETER", "WAS WANTED", "WANTED", "HELD"), rows)
    counts = "{changed} changed, {unchanged} unchanged".format(**result)
    pending = any(one["held"] not in (None, one["wanted"]) for one in result["changes"])
    next_step = " No unit has them yet: send them with `xmgw param apply`." * pending
    say(f"Dry run: {counts}. Nothing was stored." if dry_run else f"{counts}.{next_step}")


@app.command("list")
def list_values(
    targets: Targets = None,
    name: Annotated[list[str] | None, typer.Option(help="Only this parameter. May be repeated.")] = None,
    pending: Annotated[bool, typer.Option("--pending", help="Only what is pending or has drifted.")] = False,
    format: Annotated[
        Literal["csv", "xlsx"] | None, typer.Option(help="[default: a table, or by the ending of --out]")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Instead of stdout.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List wanted, held and live values side by side."""
    filters: dict[str, Any] = given(target=targets, name=name, differing=pending or None)
    if out or format:
        if as_json and not out:
            raise typer.BadParameter(f"it contradicts --format {format}", param_hint="--json")
        form = format or ("xlsx" if out and out.suffix.lower() == ".xlsx" else "csv")
        content = connect().request("GET", "/parameters", params={**filters, "format": form}).content
        if out is None:
            return typer.echo(content, nl=False)
        save(out, content)
        return print_json({"file": str(out), "format": form}) if as_json else say(f"Wrote {out}.")
    listed = connect().all("/parameters", **filters)
    if as_json:
        return print_json(listed)
    columns = ("unit", "name", "wanted", "held", "live", "state", "reason")
    rows = [[value_text(one[column]) for column in columns] for one in listed]
    empty = (
        "Nothing is pending." if pending else "No parameters. A project declares them as [parameters.NAME]."
    )
    return print_table(("UNIT", "PARAMETER", "WANTED", "HELD", "LIVE", "STATE", "REASON"), rows, empty=empty)


@app.command()
@with_rollout_options(
    *("project", "to", "more_targets", "allow_no_rollback", "allow_retain_change", "store_source")
)
def apply(
    targets: Selection,
    download: Annotated[
        bool, typer.Option("--download", help="Stop each unit for a download, even where none is needed.")
    ] = False,
    overwrite_drift: Annotated[
        bool, typer.Option("--overwrite-drift", help="Also undo what was changed at the machine.")
    ] = False,
    retry: Annotated[
        bool, typer.Option("--retry", help="Also send values that did not take before.")
    ] = False,
    **options: Any,
) -> None:
    """Send pending values with each unit's present revision. Online values need no stop."""
    as_json, wait, key = options.pop("as_json"), options.pop("wait"), options.pop("idempotency_key")
    options["max_per"] = limits_per_label(options["max_per"])
    request = given(to=targets, download=download, overwrite_drift=overwrite_drift, retry=retry, **options)
    headers = {"Idempotency-Key": key.encode("unicode_escape").strip()} if key else {}
    answer = connect().request("POST", "/parameters/apply", json=request, headers=headers).json()
    if answer["deployments"]:
        return conclude(connect(), answer, wait=wait, as_json=as_json)
    for warning in answer["warnings"]:
        warn(f"warning: {warning}")
    print_json(answer) if as_json else say(f"No rollout was made: {answer['reason']}.")
    raise typer.Exit(0 if answer["ok"] else 1)


@app.command()
def accept(
    target: Target,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="[default: all that have drifted]")
    ] = None,
    to: MoreTargets = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Take what a unit reads now as the wanted value. Nothing is written to it."""
    results = connect().post(
        "/parameters/accept", given(to=[target, *(to or ())], names=names, dry_run=dry_run)
    )
    rows = [
        (one["unit"], value["name"], value_text(value["before"]), value_text(value["wanted"]))
        for one in results
        for value in one["accepted"]
    ]
    failed = [f"{one['unit']}: {one['error']}" for one in results if one["error"]]
    for line in failed:
        warn(line)
    if as_json:
        print_json(results)
    elif rows or not failed:
        print_table(("UNIT", "PARAMETER", "WAS WANTED", "WANTED"), rows, empty="No value has drifted.")
        if dry_run:
            say("Dry run: nothing was stored.")
    if failed:
        raise typer.Exit(1)
