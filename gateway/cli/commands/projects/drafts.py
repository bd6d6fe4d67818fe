"""`xmgw draft`: the drafts of the console's ladder editor."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.client import connect, segment
from gateway.cli.commands.projects.stored import AllowDropModel, AllowNoLogic
from gateway.cli.output import AsJson, print_json, print_table, save, say

app = typer.Typer()

Id = Annotated[str, typer.Argument(metavar="ID")]


@app.command("list")
def list_drafts(as_json: AsJson = False) -> None:
    """List drafts, the last changed first."""
    drafts = connect().all("/drafts")
    if as_json:
        print_json(drafts)
        return
    keys = ("id", "project", "origin", "updated_at", "updated_by")
    rows = ([draft[key] for key in keys] for draft in drafts)
    print_table(("ID", "PROJECT", "FROM", "CHANGED", "BY"), rows, empty="There are no drafts.")


@app.command()
def new(
    project: Annotated[
        str, typer.Argument(metavar="NAME", help="The project that it will be a revision of.")
    ],
    revision: Annotated[
        str | None, typer.Option(metavar="NAME[@REVISION]", help="[default: the latest]")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="Start from this unit's latest stored archive.")] = None,
    model: Annotated[str | None, typer.Option(help="Start from nothing, for this model.")] = None,
    as_json: AsJson = False,
) -> None:
    """Start a draft, to edit in the console."""
    origin = {"revision": revision or (None if unit or model else project), "unit": unit, "model": model}
    draft = connect().post("/drafts", {"project": project, **origin})
    if as_json:
        print_json(draft)
    else:
        say(f"Started draft {draft['id']} of {project}, from {draft['origin']}. {draft['notice']}".strip())


@app.command()
def pull(
    id: Id, out: Annotated[Path, typer.Option(help="The ZIP to write.")], as_json: AsJson = False
) -> None:
    """Save a draft's files as a ZIP."""
    save(out, connect().request("GET", f"/drafts/{segment(id)}/source").content, secret=True)
    if as_json:
        print_json({"file": str(out)})
    else:
        say(f"Wrote {out}")


@app.command()
def store(
    id: Id,
    note: Annotated[str, typer.Option(help="What this revision changes.")] = "",
    after: Annotated[
        int | None, typer.Option(help="A newer revision, whose changes the draft may lack.")
    ] = None,
    allow_drop_model: AllowDropModel = False,
    allow_no_logic: AllowNoLogic = False,
    as_json: AsJson = False,
) -> None:
    """Check a draft, run its scenarios, and store it as the next revision."""
    body = {
        "note": note,
        "after": after,
        "allow_drop_model": allow_drop_model,
        "allow_no_logic": allow_no_logic,
    }
    revision = connect().post(f"/drafts/{segment(id)}/revisions", body)
    if as_json:
        print_json(revision)
    else:
        say(f"Draft {id} is {revision['name']}@{revision['revision']}")


@app.command()
def discard(id: Id, as_json: AsJson = False) -> None:
    """Discard a draft. The revisions that it became stay."""
    connect().request("DELETE", f"/drafts/{segment(id)}")
    if as_json:
        print_json({"discarded": id})
    else:
        say(f"Discarded draft {id}")
