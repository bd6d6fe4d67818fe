"""What the commands share that work on a gateway's data directly, and not through its API."""

import getpass
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from sqlalchemy import Engine
from sqlmodel import Session

from gateway.clock import Clock
from gateway.fleet.actors import Actor, Role
from gateway.fleet.events import Event, Events
from gateway.locations import TOKEN_FILE, default_data_dir
from gateway.settings import Settings, load_settings
from gateway.store.database import Store
from gateway.store.engine import open_engine

SYSTEM_SETTINGS = Path("/etc/xm-gateway/gateway.toml")

Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", envvar="XMGW_CONFIG", help="The gateway's settings.  [default: the installed ones]"
    ),
]


def local_settings(config: Path | None) -> Settings:
    """Only where the data is: the other settings may name secrets that only the service is given."""
    own_gateway = os.environ.get("XMGW_DATA_DIR") or (default_data_dir() / TOKEN_FILE).exists()
    if config is None and not own_gateway and SYSTEM_SETTINGS.parent.is_dir():
        config = SYSTEM_SETTINGS
    return load_settings(config, only=("site", "data_dir", "database_url"))


@contextmanager
def opened(url: str) -> Iterator[Engine]:
    engine = open_engine(url)
    try:
        yield engine
    finally:
        engine.dispose()


def record(session: Session, settings: Settings, kind: str, message: str) -> None:
    """An event and an audit entry, in the name of this machine's user."""
    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        user = str(os.getuid())
    events = Events(Store(session.connection().engine), Clock(), settings.site)
    events.record(session, Event(kind, message, actor=Actor(f"(user {user})", Role.ADMIN), target="database"))
