"""`xmgw project`: stored projects and their revisions."""

from pathlib import Path
from typing import Annotated, Any

import typer

from compiler.readers.source import Source, holds_secrets, pack_source, read_source, source_from_upload
from gateway.cli.client import connect, segment
from gateway.cli.output import AsJson, print_fields, print_json, print_table, save, say, warn
from gateway.errors import Conflict, Invalid

app = typer.Typer()

Reference = Annotated[str, typer.Argument(metavar="NAME[@REVISION]")]
_SIDE = "NAME[@REVISION], the path of a source, or archive:UNIT[@NUMBER] for a unit's backed-up archive."


def _revision_path(reference: str) -> str:
    name, at, number = reference.partition("@")
    if at and not number.isdecimal():
        raise Invalid(f"{reference!r} is neither NAME@NUMBER nor a file or folder")
    number = number or connect().get(f"/projects/{segment(name)}")["revision"]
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
) -> None:
    """Check a source, run its scenarios, and store it as the next revision."""
    packed = pack_source(read_source(source))
    params = {"note": note, "assume_unconditional": assume_unconditional}
    response = connect().request(
        "POST", f"/projects/{segment(name)}/revisions", content=packed, params=params
    )
    revision = response.json()
    for warning in revision["warnings"]:
        warn(warning["text"])
    label = f"{revision['name']}@{revision['revision']}"
    if as_json:
        print_json(revision)
    elif response.status_code == 200:
        say(f"{label} already holds this source")
    else:
        count = len(revision["scenarios"])
        passed = f", {count} scenario{'s' * (count != 1)} passed" if count else ""
        say(f"{label} stored: {revision['kind']} source for {revision['model']}{passed}")


@app.command("list")
def list_projects(as_json: AsJson = False) -> None:
    """List the stored projects."""
    projects = connect().all("/projects")
    if as_json:
        print_json(projects)
        return
    rows = [
        (one["name"], one["revision"], one["model"], one["units"], one["updated_at"][:19]) for one in projects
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
        fields = ("name", "revision", "sha256", "kind", "model", "note", "created_at", "created_by")
        lists = [(field, ", ".join(document[field])) for field in ("parameters", "units")]
        plain = [(field.replace("_", " "), document[field]) for field in fields]
        print_fields([*plain, *lists, *_memory(document), ("scenarios passed", len(document["scenarios"]))])
        for warning in document["warnings"]:
            say(warning["text"])
    else:
        rows = [
            (
                r["revision"],
                r["sha256"][:12],
                r["model"],
                len(r["units"]),
                r["created_at"][:19],
                r["created_by"],
                r["note"],
            )
            for r in document["revisions"]
        ]
        print_table(("REVISION", "SHA-256", "MODEL", "UNITS", "PUSHED (UTC)", "BY", "NOTE"), rows)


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

    return diff_projects(load(old).project, load(new).project).as_dict()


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
