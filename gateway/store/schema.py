"""Brings a database to this release's schema."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import Connection, Engine, inspect, text
from sqlalchemy.exc import DBAPIError

from gateway.errors import Conflict, GatewayError, Unavailable
from gateway.store.engine import LOCK_WAIT, cause_of, file_of, for_long_work, for_writing, place_of

MIGRATIONS = Path(__file__).parent / "migrations"
VERSION = "SELECT version_num FROM alembic_version"


def known_versions() -> list[str]:
    """Oldest first. A migration's file name starts with its version, which spares loading Alembic."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def version_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    version: str | None = connection.scalar(text(VERSION))
    return version


def read_only(file: Path, *, in_use: bool = False) -> closing[sqlite3.Connection]:
    """An ordinary connection would rewrite the file's header, and fold its write-ahead log into it."""
    logs = any(Path(f"{file.resolve()}-{kind}").exists() for kind in ("wal", "journal"))
    uri = f"{file.resolve().as_uri()}?{'mode=ro' if in_use or logs else 'immutable=1'}"
    return closing(sqlite3.connect(uri, timeout=LOCK_WAIT, uri=True))


def version_of_file(file: Path) -> str | None:
    with read_only(file) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
            return None
        return next((str(row[0]) for row in connection.execute(VERSION)), None)


def refuse_if_newer(version: str | None, place: str) -> None:
    if version and version not in known_versions():
        raise Conflict(
            f"{place} has format {version}, from a newer release, and was left untouched. "
            "Install that release, or restore a backup taken before it"
        )


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn the database's errors into one line that starts with these words."""
    try:
        yield
    except DBAPIError as error:
        raise Unavailable(f"{what}: {cause_of(error)}") from None
    except sqlite3.Error as error:
        raise Unavailable(f"{what}: {error}") from None
    except OSError as error:
        raise Unavailable(f"{what}: {error.strerror}") from None


def upgrade(connection: Connection, version: str = "head") -> None:
    """Within the connection's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, version)


def migrate(engine: Engine, before_upgrade: Callable[[str], None] = lambda _version: None) -> None:
    """All of it, or none. `before_upgrade` is given the old version of a database that is about to change."""
    place, file = f"the database {place_of(engine)}", file_of(engine)
    with explained(f"{place} cannot be opened"):
        if file:
            if not file.exists():
                file.touch(0o600)  # SQLite gives its other files the same mode
            version = version_of_file(file)
        else:
            with engine.connect() as connection:
                version = version_of(connection)
                if version in known_versions()[:-1]:
                    _refuse_if_in_use(connection)
    refuse_if_newer(version, place)
    if version == known_versions()[-1]:
        return
    if version:
        before_upgrade(version)
    with (
        explained(f"{place} cannot be brought to this release's format, and is unchanged"),
        for_long_work(for_writing(engine)).connect() as connection,
    ):
        try:
            if file:  # SQLite changes a column by dropping its table, which other tables refer to
                connection.connection.cursor().execute("PRAGMA foreign_keys=off")
            upgrade(connection.begin().connection)
            if file and (orphan := connection.exec_driver_sql("PRAGMA foreign_key_check").first()):
                raise GatewayError(f"{place} is unchanged: the upgrade would break the table {orphan[0]}")
            connection.commit()
        finally:
            connection.invalidate()


def _refuse_if_in_use(connection: Connection) -> None:
    if names := connection.scalars(text("SELECT name FROM gateways WHERE expires_at > now()")).all():
        raise Conflict(
            f"this release changes the database's format, and older gateways use it: {', '.join(names)}. "
            "Stop them, start this one, and then upgrade them"
        )
