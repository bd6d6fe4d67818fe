"""`xmgw project`: stored projects and their revisions."""

from pathlib import Path
from typing import Annotated, Any

import typer

from compiler.model.diagnostics import Diagnostic
from compiler.readers.source import (
    Source,
    collect_source,
    holds_secrets,
    pack_source,
    read_source,
    source_from_upload,
)
from gateway.cli.client import connect, segment
from gateway.cli.git import git_state
from gateway.cli.output import AsJson, print_fields, print_json, print_table, save, say, warn
from gateway.errors import Conflict, Invalid

app = typer.Typer()

Reference = Annotated[str, typer.Argument(metavar="NAME[@REVISION]")]
AllowDropModel = Annotated[
    bool, typer.Option("--allow-drop-model", help="Store it though it lacks a model of the latest revision.")
]
AllowNoLogic = Annotated[
    bool, typer.Option("--allow-no-logic", help="Store it though it has no logic, and the latest has some.")
]
_SIDE = "NAME[@REVISION], the path of a source, or archive:UNIT[@NUMBER] for a unit's backed-up archive."


def _revision_path(reference: str) -> str:
    name, at, number = reference.partition("@")
    if at and not number.isdecimal():
        raise Invalid(f"{reference!r} is neither NAME@NUMBER nor a file or folder")
    number = number or connect().get(f"/projects/{segment(name)}")["revision"]
    if not number:
        raise Invalid(f"every revision of {name} is withdrawn. Name one, as in {name}@1")
    return f"/projects/{segment(name)}/revisions/{number}"


def _memory(revision: dict[str, Any]) -> list[tuple[str, object]]:
    return [
        (f"{name} memory", f"{use['used']:,} of {use['total']:,} {use['unit']}")
        for name, use in revision["memory"].items()
    ]


@app.command()
def push(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A folder, a ZIP or one file.")],
    note: Annotated[str, typer.Option(help="What this revision changes.")] = "",
    assume_unconditional: Annotated[
        bool, typer.Option("--assume-unconditional", help="Every block is called on each scan.")
    ] = False,
    as_json: AsJson = False,
    allow_drop_model: AllowDropModel = False,
    allow_no_logic: AllowNoLogic = False,
) -> None:
    """Check a source, run its scenarios, and store it as the next revision."""
    collected = collect_source(source)
    left_out = [Diagnostic("left-out", "warning", text) for text in collected.left_out]
    for found in left_out:
        warn(str(found))
    params = {"note": note, "assume_unconditional": assume_unconditional, **git_state(source)}
    params |= {"allow_drop_model": allow_drop_model, "allow_no_logic": allow_no_logic}
    response = connect().request(
        "POST", f"/projects/{segment(name)}/revisions", content=pack_source(collected.source), params=params
    )
    revision = response.json()
    for warning in revision["warnings"]:
        warn(warning["text"])
    revision["warnings"] += [found.as_dict() for found in left_out]
    label = f"{revision['name']}@{revision['revision']}"
    if as_json:
        print_json(revision)
    elif response.status_code == 200:
        say(f"{label} already holds this source")
    else:
        count = len(revision["scenarios"])
        passed = f", {count} scenario{'s' * (count != 1)} passed" if count else ""
        say(f"{label} stored: {revision['kind']} source for {' and '.join(revision['models'])}{passed}")


def _numbered(reference: str) -> str:
    if "@" not in reference:
        raise typer.BadParameter(f"name the revision, as in {reference}@3", param_hint="NAME@REVISION")
    return _revision_path(reference)


@app.command()
def withdraw(
    reference: Annotated[str, typer.Argument(metavar="NAME@REVISION")],
    reason: Annotated[str, typer.Option(help="Shown to whoever tries to send it.")],
    as_json: AsJson = False,
) -> None:
    """Keep a revision from going to any further unit, and pause its rollouts."""
    revision = connect().request("POST", f"{_numbered(reference)}/withdraw", json={"reason": reason}).json()
    if as_json:
        print_json(revision)
        return
    say(f"{reference} is withdrawn, and any rollout of it is paused")
    if units := revision["units"]:
        say(f"It stays on {len(units)} unit{'s' * (len(units) != 1)} until you send another revision")


@app.command()
def reinstate(
    reference: Annotated[str, typer.Argument(metavar="NAME@REVISION")], as_json: AsJson = False
) -> None:
    """Undo a withdrawal. The rollouts that it paused stay paused."""
    revision = connect().request("POST", f"{_numbered(reference)}/reinstate").json()
    if as_json:
        print_json(revision)
    else:
        say(f"{reference} can be sent again. Its paused rollouts wait for `xmgw rollout resume`")


def _commit(revision: dict[str, Any], length: int | None = None) -> str:
    return (revision["commit"] or "")[:length] + " (changed)" * (revision["clean"] is False)


def _withdrawal(revision: dict[str, Any]) -> str:
    return "WITHDRAWN by {by}: {reason}".format(**revision["withdrawn"]) if revision["withdrawn"] else ""


@app.command("list")
def list_projects(as_json: AsJson = False) -> None:
    """List the stored projects."""
    projects = connect().all("/projects")
    if as_json:
        print_json(projects)
        return
    rows = [
        (one["name"], one["revision"], ", ".join(one["models"]), one["units"], one["updated_at"][:19])
        for one in projects
    ]
    columns = ("NAME", "LATEST", "MODEL", "UNITS", "PUSHED (UTC)")
    print_table(columns, rows, empty="No projects. Store one with `xmgw project push`.")


@app.command()
def show(reference: Reference, as_json: AsJson = False) -> None:
    """Show a project's revisions, or one revision."""
    one = "@" in reference
    document = connect().get(_revision_path(reference) if one else f"/projects/{segment(reference)}")
    if as_json:
        print_json(document)
    elif one:
        fields = ("name", "revision", "sha256", "kind", "note", "created_at", "created_by")
        lists = [(field, ", ".join(document[field])) for field in ("models", "parameters", "units")]
        plain = [(field.replace("_", " "), document[field]) for field in fields]
        plain += [("commit", _commit(document)), ("state", _withdrawal(document))]
        print_fields([*plain, *lists, *_memory(document), ("scenarios passed", len(document["scenarios"]))])
        for warning in document["warnings"]:
            say(warning["text"])
    else:
        rows = [
            (
                r["revision"],
                r["sha256"][:12],
                ", ".join(r["models"]),
                len(r["units"]),
                r["created_at"][:19],
                r["created_by"],
                _commit(r, 8),
                ". ".join(filter(None, (_withdrawal(r), r["note"]))),
            )
            for r in document["revisions"]
        ]
        print_table(("REVISION", "SHA-256", "MODEL", "UNITS", "PUSHED (UTC)", "BY", "COMMIT", "NOTE"), rows)


@app.command()
def pull(
    reference: Reference,
    out: Annotated[Path, typer.Option(help="A new or empty folder, or a .zip file.")],
    as_json: AsJson = False,
) -> None:
    """Get a revision's source back, as it was pushed."""
    if out.is_file() or (out.is_dir() and any(out.iterdir())):
        raise Conflict(f"{out} already has content. Choose another place")
    packed = connect().request("GET", f"{_revision_path(reference)}/source").content
    source = source_from_upload("source.zip", packed)
    files = {out: packed} if out.suffix.lower() == ".zip" else {out / name: source[name] for name in source}
    secret = holds_secrets(source)
    for path, data in files.items():
        save(path, data, secret=secret)
    if as_json:
        print_json({"files": list(files)})
    else:
        say("\n".join(map(str, files)))


@app.command("listing")
def print_listing(reference: Reference, as_json: AsJson = False) -> None:
    """Print a revision with its cross-reference."""
    text = connect().request("GET", f"{_revision_path(reference)}/listing").text
    if as_json:
        print_json({"listing": text})
    else:
        say(text.rstrip("\n"))


def _side(text: str) -> Source | str:
    """A source, or the path of a stored revision."""
    if text.startswith("archive:"):
        unit, _, number = text.removeprefix("archive:").partition("@")
        path = f"/units/{segment(unit)}/archives/{segment(number or 'latest')}/source"
        return source_from_upload("project.zip", connect().request("GET", path).content)
    return read_source(Path(text)) if "/" in text or Path(text).exists() else _revision_path(text)


def _compare(old: Source | str, new: Source | str) -> Any:
    if isinstance(old, str):
        if isinstance(new, str):
            _, _, project, _, revision = new.split("/")
            return connect().get(f"{old}/diff", project=project, revision=revision)
        return connect().request("POST", f"{old}/diff", content=pack_source(new)).json()
    if isinstance(new, str):
        return (
            connect()
            .request("POST", f"{new}/diff", content=pack_source(old), params={"reverse": True})
            .json()
        )
    from compiler.diff import diff_projects
    from compiler.load import load
    from gateway.fleet.projects.sources import comparable

    return diff_projects(*comparable(load(old).projects, load(new).projects)).as_dict()


@app.command()
def diff(
    old: Annotated[str, typer.Argument(metavar="OLD", help=_SIDE)],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The same.")],
    as_json: AsJson = False,
) -> None:
    """Say what changes between two revisions or sources."""
    from compiler.diff import render

    difference = _compare(_side(old), _side(new))
    if as_json:
        print_json(difference)
    else:
        say(render(difference).rstrip("\n"))
