"""`xmgw plan`, `apply` and `export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.cli.client import connect
from gateway.cli.commands.folders.views import as_markdown, as_text
from gateway.cli.commands.projects.stored import AllowDropModel, AllowNoLogic
from gateway.cli.commands.rollouts.views import follow, tally
from gateway.cli.git import git_state
from gateway.cli.output import AsJson, print_json, save, say, warn
from gateway.errors import Conflict, GatewayError, Invalid
from gateway.manifest.document import FILE, NOT_EXPORTED
from gateway.manifest.files import unpacked
from gateway.manifest.mistakes import Mistakes
from gateway.manifest.packing import fleet_folder, pack_folder

app = typer.Typer()

Folder = Annotated[Path, typer.Argument(metavar="DIR", help=f"The folder that holds {FILE}.")]
Prune = Annotated[bool, typer.Option("--prune", help="Also remove what the folder does not list.")]
Revive = Annotated[bool, typer.Option("--revive", help="Also bring back removed and disabled units.")]
UndoMoves = Annotated[
    bool, typer.Option("--undo-moves", help="Also give a unit an address that it had before.")
]
Markdown = Annotated[bool, typer.Option("--markdown", help="Print it for a merge request.")]


def _send(action: str, folder: Path, **params: object) -> dict[str, Any]:
    """A folder with a mistake of its own is only planned, so that all its mistakes are told at once."""
    mistakes = Mistakes()
    packed, local = pack_folder(folder, mistakes), mistakes.entries()
    params |= git_state(fleet_folder(folder) or folder)
    try:
        path = f"/folder/{'plan' if local else action}"
        plan: dict[str, Any] = connect().request("POST", path, content=packed, params=params).json()
    except GatewayError as error:
        if not local:
            raise
        # The gateway could only say that such a file is missing.
        told = {(one["file"], one["line"]) for one in local}
        for entry in error.errors if isinstance(error, Invalid) else ():
            if (entry.get("file"), entry.get("line")) not in told:
                mistakes.add_entry(entry)
    mistakes.raise_any()
    plan["warnings"] = list(dict.fromkeys((*mistakes.warnings, *plan["warnings"])))
    return plan


def _one_form(markdown: bool, as_json: bool) -> None:
    if markdown and as_json:
        raise typer.BadParameter("choose it or --json", param_hint="--markdown")


@app.command("plan")
def plan_folder(
    folder: Folder,
    check: Annotated[bool, typer.Option("--check", help="Exit 1 if there is a difference.")] = False,
    markdown: Markdown = False,
    prune: Prune = False,
    revive: Revive = False,
    undo_moves: UndoMoves = False,
    allow_drop_model: AllowDropModel = False,
    allow_no_logic: AllowNoLogic = False,
    as_json: AsJson = False,
) -> None:
    """Show what `apply` would do, and which machines would stop. Nothing is changed."""
    _one_form(markdown, as_json)
    allowed = {"allow_drop_model": allow_drop_model, "allow_no_logic": allow_no_logic}
    plan = _send("plan", folder, prune=prune, revive=revive, undo_moves=undo_moves, **allowed)
    if as_json:
        print_json(plan)
    else:
        say(as_markdown(plan) if markdown else as_text(plan))
    if check and not plan["empty"]:
        raise typer.Exit(1)


@app.command("apply")
def apply_folder(
    folder: Folder,
    prune: Prune = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Follow the rollouts until they end or need a person.")
    ] = False,
    digest: Annotated[
        str | None, typer.Option("--plan", metavar="DIGEST", help="Refuse unless this is still the plan.")
    ] = None,
    revive: Revive = False,
    undo_moves: UndoMoves = False,
    allow_drop_model: AllowDropModel = False,
    allow_no_logic: AllowNoLogic = False,
    as_json: AsJson = False,
) -> None:
    """Store all of a folder's changes or none, and make the rollouts that it needs."""
    allowed = {"allow_drop_model": allow_drop_model, "allow_no_logic": allow_no_logic}
    plan = _send("apply", folder, prune=prune, revive=revive, undo_moves=undo_moves, plan=digest, **allowed)
    if not as_json:
        say(as_text(plan))
    client, succeeded = connect(), not (plan["failures"] or (wait and plan["held_back"]))
    for entry in (*plan["rollouts"], *plan["waiting"]) if wait else ():
        try:
            rollout = follow(client, client.get(f"/rollouts/{entry['id']}"))
        except KeyboardInterrupt:
            warn(
                "The rollouts go on. `xmgw rollout list` shows them, and `xmgw rollout pause` holds one back."
            )
            raise
        entry["state"] = rollout["state"]
        succeeded &= rollout["state"] == "succeeded"
        if not as_json:
            outcome = ". ".join(filter(None, (tally(rollout["counts"]), rollout["reason"])))
            say(f"Rollout {rollout['id']} {rollout['state'].replace('_', ' ')}: {outcome}")
    if as_json:
        print_json(plan)
    if not succeeded:
        raise typer.Exit(1)


@app.command("export")
def export_folder(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    as_json: AsJson = False,
) -> None:
    """Write the gateway's units, projects, assignments and rules as a fleet folder."""
    if folder.is_file() or (
        folder.exists() and any(not one.name.startswith(".") for one in folder.iterdir())
    ):
        raise Conflict(f"{folder} is not empty. Name a new or empty folder")
    files = unpacked(connect().request("GET", "/folder").content)
    if outside := [name for name in files if not (folder / name).resolve().is_relative_to(folder.resolve())]:
        raise Invalid(f"the gateway sent {outside[0]}, which lies outside the folder. Nothing was written")
    for name, data in files.items():
        save(folder / name, data)
    notes = [line[2:] for line in files[FILE].decode().splitlines() if line.startswith(NOT_EXPORTED)]
    for note in notes:
        warn(note)
    if as_json:
        print_json({"folder": str(folder), "files": sorted(files), "warnings": notes})
    else:
        say(f"Wrote {len(files)} files to {folder}. Next: xmgw plan {folder}")
