"""Putting data into a database: from a backup, or from SQLite into PostgreSQL."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Engine, inspect
from sqlmodel import Session

from gateway.errors import Conflict, Invalid, NotFound
from gateway.store.backups import backups_in, copy_file, dated_name, draft_in, publish, seal
from gateway.store.copying import copy_rows
from gateway.store.engine import file_of, for_long_work, for_writing, open_file, place_of
from gateway.store.folder import give_to_owner, moved_name
from gateway.store.schema import explained, migrate, refuse_if_newer, upgrade, version_of_file

Amend = Callable[[Session], object]  # changes the data on its way


def restore_backup(backup: Path, engine: Engine, data_dir: Path, amend: Amend, force: bool) -> Path | None:
    """The caller holds the data folder. Returns where the data that was replaced now is."""
    file = file_of(engine)
    if file and file.exists() and not force:
        raise Conflict(f"{file} already holds data. Pass --force to set it aside, or use another data_dir")
    with (
        explained(f"{backup} cannot be restored"),
        _working_copy(backup, file.parent if file else data_dir, amend) as draft,
    ):
        if file is None:
            _fill_postgres(draft, engine)
            return None
        aside = backups_in(file.parent) / dated_name("before-restore") if file.exists() else None
        _set_aside(file, aside)
        publish(draft, file)
        give_to_owner(file)
        return aside


def move_to_postgres(file: Path, engine: Engine, amend: Amend) -> dict[str, int]:
    """The caller holds the data folder. The file gets another name, so that no gateway starts on it."""
    if file_of(engine):
        raise Invalid("the target must be a PostgreSQL URL, like postgresql://USER@HOST/NAME")
    if not file.exists():
        raise NotFound(f"there is no database at {file}. Give --config, or set XMGW_DATA_DIR")
    with (
        explained(f"nothing was moved to {place_of(engine)}"),
        _working_copy(file, file.parent, amend) as draft,
    ):
        counts = _fill_postgres(draft, engine)
    _set_aside(file, moved_name(file))
    return counts


@contextmanager
def _working_copy(file: Path, folder: Path, amend: Amend) -> Iterator[Path]:
    """Checked, in this release's format, and amended. The file itself is only read."""
    file.open("rb").close()  # SQLite would not say why it cannot
    with draft_in(folder) as draft:
        try:
            if (version := version_of_file(file)) is None:
                raise Invalid(f"{file} is not a gateway's backup. Give a file that `xmgw backup` wrote")
            refuse_if_newer(version, str(file))
            copy_file(file, draft)
            flaw = seal(draft)
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.OperationalError):
                raise
            flaw = str(error)
        if flaw:
            raise Invalid(f"{file} is damaged, packed, or not a backup: {flaw}. Nothing was changed")
        engine = open_file(draft)
        try:
            migrate(engine)
            with Session(for_writing(engine)) as session:
                amend(session)
                session.commit()
        finally:
            engine.dispose()
        yield draft


def _fill_postgres(file: Path, engine: Engine) -> dict[str, int]:
    """One transaction: after a failure the database is still empty."""
    copy = open_file(file)
    try:
        with copy.connect() as source, for_long_work(for_writing(engine)).begin() as target:
            if inspect(target).get_table_names():
                raise Conflict(f"the database {place_of(engine)} already has tables. Create an empty one")
            upgrade(target)
            return copy_rows(source, target)
    finally:
        copy.dispose()


def _set_aside(file: Path, aside: Path | None) -> None:
    """With its write-ahead log, which holds its last commits and would ruin any other file."""
    for suffix in ("", "-wal", "-shm"):
        part = Path(f"{file}{suffix}")
        if aside and part.exists():
            part.replace(f"{aside}{suffix}")
        else:
            part.unlink(missing_ok=True)
