"""The data folder, which one process uses at a time."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway.errors import Conflict, GatewayError

LOCK_FILE = "gateway.lock"


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and keep others out. The kernel frees the lock when the process dies."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o600)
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
