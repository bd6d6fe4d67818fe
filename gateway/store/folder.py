"""The data folder, which one process uses at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from gateway.errors import Conflict, GatewayError

LOCK_FILE = "gateway.lock"
_RESERVE_BYTES = 2**18


@contextmanager
def holding(folder: Path, database: Path | None = None) -> Iterator[None]:
    """Keep others out of the folder, and out of the SQLite file's if that is another."""
    with ExitStack() as stack:
        stack.enter_context(_locked(folder))
        if database and database.parent.resolve() != folder.resolve():
            stack.enter_context(_locked(database.parent))
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Makes the folder if need be. The kernel frees the lock when the process dies."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        give_to_owner(folder / LOCK_FILE)
    except OSError as error:
        raise GatewayError(f"the data folder {folder} cannot be used: {error.strerror}") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Conflict(f"another gateway is using {folder}. Stop it, or set another data_dir") from None
        yield
    finally:
        os.close(lock)


@contextmanager
def reserve_spent(database: Path | None) -> Iterator[None]:
    """SQLite needs a little room even to read. A file keeps some, so that a gateway starts on a full disk."""
    reserve = database and database.with_name("gateway.reserve")
    if reserve:
        reserve.unlink(missing_ok=True)
    try:
        yield
    finally:
        if reserve:
            with suppress(OSError):
                reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # zeros might be compressed away


def give_to_owner(path: Path) -> None:
    """What root puts into the service's folder must stay usable by the service."""
    folder = path.parent.stat()
    if os.geteuid() == 0 and folder.st_uid != 0:
        os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def moved_name(database: Path) -> Path:
    return database.with_name(f"{database.name}.moved")


def refuse_if_moved(database: Path) -> None:
    """Rather than start again with no units, because a setting was forgotten."""
    if not database.exists() and moved_name(database).exists():
        raise Conflict(
            f"the data in {database.parent} was moved to PostgreSQL. "
            f"Set database_url, or rename {moved_name(database).name} to {database.name} to go back"
        )
