"""A backup is one SQLite file, whichever database it was taken from."""

import os
import re
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from sqlalchemy import Engine

from gateway.errors import GatewayError, NotFound, Unavailable
from gateway.store.copying import copy_rows
from gateway.store.engine import file_of, for_long_work, open_file, place_of
from gateway.store.folder import give_to_owner
from gateway.store.schema import explained, read_only, refuse_if_newer, upgrade, version_of

FOLDER = "backups"  # in the data folder
_DRAFT = ".xmgw-draft-"
_ABANDONED_AFTER = 86400
_DATED = re.compile(r"gateway-\d{8}T\d{6}\.\d{3}Z\.db")


def dated_name(prefix: str = "gateway") -> str:
    now = datetime.now(UTC)
    return f"{prefix}-{now:%Y%m%dT%H%M%S}.{now.microsecond // 1000:03}Z.db"


def backups_in(data_dir: Path) -> Path:
    folder = data_dir / FOLDER
    if not folder.exists():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        give_to_owner(folder)
    return folder


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """An empty file that only its owner can read. Unless it has been moved, it is removed afterwards."""
    for left in folder.glob(f"{_DRAFT}*"):  # by a power cut
        with suppress(OSError):
            if left.lstat().st_mtime < time.time() - _ABANDONED_AFTER:
                shutil.rmtree(left)
    with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=folder) as scratch:
        draft = Path(scratch, "gateway.db")
        draft.touch(0o600)
        yield draft


def publish(draft: Path, file: Path) -> None:
    """A power cut leaves the whole file, or what was there before."""
    _sync(draft)
    draft.replace(file)
    _sync(file.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def take_backup(engine: Engine, file: Path) -> None:
    """One moment's data, read without holding up the gateway's writes."""
    source = file_of(engine)
    with explained(f"{place_of(engine)} cannot be backed up to {file}"), draft_in(file.parent) as draft:
        if source is None:
            _copy_postgres(engine, draft)
        else:
            _require_room(source, file.parent)
            copy_file(source, draft, in_use=True)
        if flaw := seal(draft):
            raise GatewayError(f"{place_of(engine)} is damaged, and no backup was made: {flaw}")
        publish(draft, file)


def _require_room(database: Path, folder: Path) -> None:
    """Filling the disk, even for a moment, would hold up the journal."""
    needed = sum(part.stat().st_size for part in (database, Path(f"{database}-wal")) if part.exists())
    if (free := shutil.disk_usage(folder).free) < needed:
        raise Unavailable(
            f"a backup needs {(needed >> 20) + 1} MiB in {folder}, and {free >> 20} MiB are free"
        )


def open_backup(engine: Engine, folder: Path) -> BinaryIO:
    """A backup without a name, which is gone once it is closed."""
    with explained("no backup can be made"), draft_in(folder) as file:
        take_backup(engine, file)
        return file.open("rb")


def copy_file(source: Path, draft: Path, *, in_use: bool = False) -> None:
    with read_only(source, in_use=in_use) as old, closing(sqlite3.connect(draft)) as new:
        # The copy would wait for a lock for ever. A read gives up, and holds the snapshot.
        old.execute("BEGIN").execute("SELECT count(*) FROM sqlite_master").fetchall()
        old.backup(new)


def seal(draft: Path) -> str | None:
    """Make it a single file, and say what is wrong with it."""
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA journal_mode=delete")
        verdict = connection.execute("PRAGMA integrity_check(1)").fetchone()[0]
    return None if verdict == "ok" else " ".join(verdict.split())


def _copy_postgres(engine: Engine, draft: Path) -> None:
    snapshot = for_long_work(engine).execution_options(isolation_level="REPEATABLE READ")
    copy = open_file(draft)
    try:
        with snapshot.connect() as source, copy.begin() as target:
            if (version := version_of(source)) is None:
                raise NotFound(f"the database {place_of(engine)} holds no gateway's data")
            refuse_if_newer(version, f"the database {place_of(engine)}")
            upgrade(target, version)
            copy_rows(source, target)
    finally:
        copy.dispose()


def keep_newest(folder: Path, count: int, *, made: Path) -> list[Path]:
    """Remove older backups that have a dated name. The one just made stays, even if the clock went back."""
    others = sorted(file for file in folder.iterdir() if _DATED.fullmatch(file.name) and file != made)
    removed = others[: max(0, len(others) - count + 1)]
    for file in removed:
        file.unlink()
    return removed
