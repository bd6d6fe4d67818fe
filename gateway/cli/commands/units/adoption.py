"""`xmgw unit`: adoption, drift, archives and diagnosis."""

import json
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.arguments import UnitName, given
from gateway.cli.client import connect, segment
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
from gateway.cli.commands.rollouts.views import conclude
from gateway.cli.commands.units.registry import program_of
from gateway.cli.commands.units.results import Selection, report
from gateway.cli.output import AsJson, print_json, print_table, save, say

app = typer.Typer()

Out = Annotated[Path | None, typer.Option("--out", "-o", metavar="FILE", help="Where to save it.")]


@app.command()
def adopt(
    targets: Selection,
    project: Annotated[
        str | None,
        typer.Option(metavar="NAME[@REVISION]", help="What they should hold. Else each unit's own archive."),
    ] = None,
    store_as: Annotated[
        str | None, typer.Option(metavar="NAME", help="The project for archives.  [default: adopted-UNIT]")
    ] = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Vouch for a match that leaves doubt.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Compare, and store nothing.")] = False,
    as_json: AsJson = False,
) -> None:
    """Prove what units hold, so that each has a baseline to roll back to. Nothing is written to them."""
    request = given(to=targets, project=project, store_as=store_as, confirm=confirm, dry_run=dry_run)
    results = connect().post("/units/adopt", request)
    report(results, ("project", "revision"), as_json, ("failed", "no_match", "needs_confirmation"))


@app.command()
def accept(
    name: UnitName,
    mac: Annotated[str | None, typer.Option(help="Accept no other device than this one.")] = None,
    as_json: AsJson = False,
) -> None:
    """Accept the device that has replaced a unit, or an MCP 4's new program. A baseline is kept."""
    unit = connect().post(f"/units/{segment(name)}/accept", given(mac=mac))
    if as_json:
        print_json(unit)
    else:
        say(f"{name}: accepted {unit['mac'] or 'its new ID'}. Its program is {program_of(unit)}")


def _rollout_options(context: typer.Context) -> dict[str, object]:
    shared = ("soak", "mode", "at", "window", "ignore_windows", "require", "check", "allow_no_rollback")
    return given(**{name: context.params.get(name) or None for name in (*shared, "carry_retained")})


@app.command()
def restore(
    context: typer.Context,
    name: UnitName,
    soak: Soak = None,
    mode: Mode = None,
    at: At = None,
    window: Window = None,
    ignore_windows: IgnoreWindows = False,
    require: Require = None,
    check: Check = None,
    allow_no_rollback: AllowNoRollback = False,
    dry_run: DryRun = False,
    wait: Wait = False,
    as_json: AsJson = False,
    plan: Plan = None,
    emergency: Emergency = None,
    carry_retained: CarryRetained = False,
) -> None:
    """Put a unit's baseline back, as an ordinary deployment. The unit is stopped for it."""
    request = _rollout_options(context) | given(plan=plan, emergency=emergency)
    answer = connect().post(f"/units/{segment(name)}/restore", request, dry_run=dry_run)
    conclude(connect(), answer, wait=wait, as_json=as_json)


@app.command()
def set_address(
    context: typer.Context,
    name: UnitName,
    address: Annotated[str, typer.Argument(metavar="ADDRESS")],
    mask: Annotated[str | None, typer.Option(help="Else it keeps its mask.")] = None,
    router: Annotated[str | None, typer.Option(help="Else it keeps its router. 0.0.0.0 is none.")] = None,
    host: Annotated[str | None, typer.Option(help="Where to reach it afterwards, if NAT is between.")] = None,
    soak: Soak = None,
    mode: Mode = None,
    at: At = None,
    window: Window = None,
    ignore_windows: IgnoreWindows = False,
    require: Require = None,
    check: Check = None,
    dry_run: DryRun = False,
    wait: Wait = False,
    as_json: AsJson = False,
    plan: Plan = None,
    carry_retained: CarryRetained = False,
) -> None:
    """Give one unit another IP address. That takes a download of its baseline, so the unit is stopped."""
    network = given(address=address, mask=mask, router=router, host=host)
    request = {"network": network, "options": _rollout_options(context), **given(plan=plan)}
    answer = connect().post(f"/units/{segment(name)}/address", request, dry_run=dry_run)
    conclude(connect(), answer, wait=wait, as_json=as_json)


@app.command()
def backup(targets: Selection, as_json: AsJson = False) -> None:
    """Fetch units' source archives (project.zip), and store those that have changed."""
    report(connect().post("/units/back-up", {"to": targets}), ("archive",), as_json)


@app.command()
def archives(name: UnitName, as_json: AsJson = False) -> None:
    """List the backups of a unit's source archive, newest first."""
    found = connect().all(f"/units/{segment(name)}/archives")
    if as_json:
        print_json(found)
        return
    rows = [
        (one["number"], one["created_at"][:19], one["seen_at"][:19], one["created_by"], f"{one['size']:,}")
        for one in found
    ]
    columns = ("NUMBER", "STORED (UTC)", "LAST SEEN (UTC)", "BY", "BYTES")
    print_table(columns, rows, empty="No archives. Fetch one with `xmgw unit backup`.")


@app.command()
def pull(
    reference: Annotated[str, typer.Argument(metavar="NAME[@NUMBER]")],
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Save a backup of a unit's source archive: the latest, unless a number is given."""
    from compiler.readers.source import holds_secrets  # the other `unit` commands start sooner without it

    name, _, number = reference.partition("@")
    path = f"/units/{segment(name)}/archives/{segment(number or 'latest')}/source"
    content = connect().request("GET", path).content
    out = out or Path(f"{name}-{number or 'latest'}.zip")
    save(out, content, secret=holds_secrets({"project.zip": content}))
    if as_json:
        print_json({"file": str(out), "size": len(content)})
    else:
        say(f"Wrote {out}.")


@app.command()
def doctor(name: UnitName, as_json: AsJson = False) -> None:
    """Check a unit's reachability, login, model, status, program and clock, and say what to fix."""
    result = connect().post(f"/units/{segment(name)}/doctor")
    if as_json:
        print_json(result)
    else:
        for one in result["checks"]:
            say(f"{one['result']:<8} {one['check']:<13} {one['detail']}")
            if one["advice"]:
                say(f"{'':<22} {one['advice']}")
    if not result["ok"]:
        raise typer.Exit(1)


@app.command()
def probe(name: UnitName, out: Out = None, as_json: AsJson = False) -> None:
    """Run the read-only exchanges, and save each frame with whether it matches the known protocol."""
    transcript = connect().post(f"/units/{segment(name)}/probe")
    out = out or Path(f"{name}-probe.json")
    out.write_text(json.dumps(transcript, indent=2) + "\n")
    if as_json:
        print_json(transcript)
    else:
        for one in transcript["exchanges"]:
            say(f"{'matches' if one['matches'] else 'DIFFERS':<8} {one['name']}: {one['note']}")
            if not one["matches"]:
                say(f"{'':<8} sent     {one['sent']}\n{'':<8} received {one['received'] or 'nothing'}")
        say(f"The transcript is in {out}.")
        say("docs/reference/unconfirmed.md says what these lines settle, and what needs a bench test.")
    if not transcript["matches"]:
        raise typer.Exit(1)
