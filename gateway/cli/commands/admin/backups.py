"""`xmgw backup` and `xmgw restore`."""

import os
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from sqlmodel import Session

from gateway.cli.client import connect
from gateway.cli.commands.admin.installation import Config, local_settings, opened, record
from gateway.cli.output import AsJson, print_json, say, warn
from gateway.deployment.restored import Settled, settle_restored
from gateway.errors import Conflict, GatewayError, Invalid, NotFound
from gateway.store.backups import backups_in, dated_name, draft_in, keep_newest, publish, seal, take_backup
from gateway.store.engine import file_of, place_of
from gateway.store.folder import holding
from gateway.store.ids import continue_after
from gateway.store.restoring import restore_backup
from gateway.store.schema import explained

app = typer.Typer()


@app.command()
def backup(
    target: Annotated[
        str | None,
        typer.Argument(metavar="[FILE|FOLDER/]", help="[default: backups/ in the data folder]"),
    ] = None,
    keep: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Remove all but the folder's newest N backups.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Copy the gateway's data into one file, while it runs.

    With XMGW_URL set and no --config, the file is fetched from that gateway, which needs an admin token.
    """
    dated = not target or target.endswith("/") or Path(target).is_dir()
    if keep and not dated:
        raise typer.BadParameter("it needs a folder, not a file's name", param_hint="--keep")
    if os.environ.get("XMGW_URL") and not config:
        file = _file_for(Path(target or "."), dated, force)
        _fetch(file)
    else:
        settings = local_settings(config)
        with opened(settings.store_url) as engine:
            if (database := file_of(engine)) and not database.exists():
                raise NotFound(f"there is no database at {database}. Give --config, or set XMGW_DATA_DIR")
            file = _file_for(Path(target or backups_in(settings.data_dir)), dated, force)
            if database and str(file.resolve()) in (
                f"{database.resolve()}{end}" for end in ("", "-wal", "-shm")
            ):
                raise Invalid(f"{file} is the database itself. Choose another name")
            take_backup(engine, file)
    removed = keep_newest(file.parent, keep, made=file) if keep else []
    if as_json:
        print_json({"file": file, "bytes": file.stat().st_size, "removed": removed})
    else:
        say(f"backed up to {file} ({file.stat().st_size / 2**20:.1f} MiB)")
        for old in removed:
            say(f"removed {old}")


def _file_for(target: Path, dated: bool, force: bool) -> Path:
    file = (target / dated_name() if dated else target).absolute()
    if os.path.lexists(file) and not (force and file.is_file()):
        raise Conflict(f"{file} exists. Choose another name, or pass --force to replace a file")
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    return file


def _fetch(file: Path) -> None:
    with explained(f"{file} cannot be written"), draft_in(file.parent) as draft:
        with connect().stream("POST", "/backups") as response, draft.open("wb") as stream:
            stream.writelines(response.iter_bytes())
        if flaw := seal(draft):
            raise GatewayError(f"the backup arrived damaged: {flaw}")
        publish(draft, file)


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `xmgw backup` wrote.")],
    force: Annotated[bool, typer.Option("--force", help="Set aside the data that is there.")] = False,
    resolve_stranded: Annotated[
        bool, typer.Option("--resolve-stranded", help="The units stranded in the backup have been mended.")
    ] = False,
    config: Config = None,
    as_json: AsJson = False,
) -> None:
    """Put a backup into the data folder, or into an empty PostgreSQL database. Stop the gateway first.

    Rollouts that were going on when it was taken come back paused.
    """
    settings, outcomes = local_settings(config), list[Settled]()

    def amend(session: Session) -> None:
        if (former := file_of(engine)) and former.exists():
            continue_after(session, former)
        outcomes.append(settle_restored(session, datetime.now(UTC), resolve_stranded=resolve_stranded))
        more = ", with its stranded units resolved" * resolve_stranded
        record(session, settings, "data.restored", f"the data was restored from {file.name!a}{more}")

    with opened(settings.store_url) as engine, holding(settings.data_dir, file_of(engine)):
        aside = restore_backup(file, engine, settings.data_dir, amend, force)
    (settled,) = outcomes
    if as_json:
        print_json({"database": place_of(engine), "set_aside": aside, **asdict(settled)})
        return
    say(f"restored {file} to {place_of(engine)}; units: {settled.units}")
    if aside:
        say(f"the former data is now {aside}")
    for id in settled.paused_rollouts:
        warn(f"rollout {id} is paused: check its units, then resume or cancel it, unless it halts")
    for name in settled.interrupted_units:
        warn(f"{name}: a deployment was under way in the backup. Look at the unit")
    for name in settled.stranded_units:
        warn(
            f"{name}: it is stranded in the backup, so the gateway will STOP it. "
            "If it has been mended since, restore again with --resolve-stranded"
        )
