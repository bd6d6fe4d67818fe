"""`xmgw audit`: who did what, and who was refused."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer

from compiler.readers.text import BYTE_ORDER_MARKS
from gateway.cli.client import connect
from gateway.cli.histories import Since, Until
from gateway.cli.output import AsJson, print_json, print_table, say, warn
from gateway.errors import Invalid
from gateway.fleet.audit_chain import HASHED, AuditEntry, Verdict, Verification

app = typer.Typer()

Actor = Annotated[str | None, typer.Option(metavar="NAME", help="A token's name.")]


@app.command("list")
def list_entries(
    actor: Actor = None,
    action: Annotated[str | None, typer.Option(metavar="PREFIX", help="Like unit. or token.created.")] = None,
    target: Annotated[str | None, typer.Option(metavar="NAME", help="A unit, or 'rollout 7'.")] = None,
    outcome: Annotated[
        Literal["done", "refused", "failed"] | None, typer.Option(help="Only entries with this outcome.")
    ] = None,
    since: Since = None,
    until: Until = None,
    limit: Annotated[int, typer.Option(min=1, max=1000)] = 50,
    as_json: AsJson = False,
) -> None:
    """List the latest entries, newest first."""
    filters = {"actor": actor, "action": action, "target": target, "outcome": outcome}
    entries = connect().get("/audit", **filters, since=since, until=until, limit=limit)
    if as_json:
        print_json(entries)
        return
    print_table(
        [name.upper() for name in HASHED],
        ([entry["id"], f"{entry['time'][:19]}Z", *(entry[name] for name in HASHED[2:])] for entry in entries),
        empty="no entries",
    )


@app.command()
def export(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Standard output, if left out.")] = None,
    format: Annotated[
        Literal["jsonl", "csv"] | None, typer.Option(help="By the file's ending, or else jsonl.")
    ] = None,
    actor: Actor = None,
    since: Since = None,
    until: Until = None,
    as_json: AsJson = False,
) -> None:
    """Write the log, oldest first. The whole of it as JSON lines can be verified without a gateway."""
    format = format or ("csv" if out and out.suffix.lower() == ".csv" else "jsonl")
    if as_json and not out and format == "csv":
        raise typer.BadParameter("CSV and --json cannot share standard output. Add --out")
    params = {"format": format, "actor": actor, "since": since, "until": until}
    with connect().stream("GET", "/audit/export", params=params) as reply:
        if out:
            # A download that breaks off must not take the place of an earlier export.
            draft = out.with_name(f".{out.name}.new")
            try:
                with draft.open("wb") as file:
                    file.writelines(reply.iter_bytes())
                draft.replace(out)
            except OSError as error:
                raise Invalid(f"{out}: {error.strerror}") from None
            finally:
                draft.unlink(missing_ok=True)
            print_json({"file": str(out)}) if as_json else say(f"wrote {out}")
        elif as_json:
            print_json([json.loads(line) for line in reply.read().splitlines()])
        else:
            sys.stdout.buffer.writelines(reply.iter_bytes())


def _entries_in(file: Path) -> Iterator[AuditEntry]:
    with file.open("rb") as stream:
        start = stream.read(4)
    # Windows PowerShell saves redirected output as UTF-16.
    encoding = json.detect_encoding(start) if start.startswith(BYTE_ORDER_MARKS) else "utf-8"
    with file.open(encoding=encoding, errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            if line.strip():
                try:
                    entry = json.loads(line)
                except (ValueError, RecursionError):
                    entry = None
                if not (isinstance(entry, dict) and entry.keys() == {*HASHED, "hash"}):
                    raise Invalid(f"{file}:{number}: this is no entry of `xmgw audit export --format jsonl`")
                yield entry  # type: ignore[misc]


def _verify_file(file: Path, expect: str | None) -> Verdict:
    verification = Verification(expect)
    verification.take(_entries_in(file))
    if not verification.entries and not verification.problem:
        raise Invalid(f"{file}: it holds no entries")
    return verification.verdict()


@app.command()
def verify(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="An export, instead of the gateway's own log.")
    ] = None,
    expect: Annotated[
        str | None,
        typer.Option(metavar="HASH", help="A head that you noted earlier. It must still be there."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check the hash chain and print its head. Keep that elsewhere: only it shows a log cut short."""
    if expect is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", expect := expect.strip()):
        raise typer.BadParameter("a head is 64 hexadecimal digits", param_hint="--expect")
    verdict = _verify_file(file, expect) if file else connect().get("/audit/verify", expect=expect)
    if as_json:
        print_json(verdict)
    elif verdict["intact"]:
        say(f"intact up to entry {verdict['entries']}{', and it holds the expected head' if expect else ''}")
        say(f"head {verdict['head']}")
    if not verdict["intact"]:
        warn(f"xmgw: {file or 'the audit log'}: {verdict['problem']}")
        raise typer.Exit(1)
