"""Brings a database to this release's schema."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, Engine, inspect, text
from sqlalchemy.exc import DBAPIError

from gateway.errors import Conflict, Unavailable
from gateway.store.engine import cause_of, for_writing

if TYPE_CHECKING:
    from alembic.config import Config

MIGRATIONS = Path(__file__).parent / "migrations"


def known_versions() -> list[str]:
    """Oldest first. A migration's file name starts with its version, which spares loading Alembic."""
    return sorted(path.name[:4] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


def version_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    version: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return version


def alembic_config(connection: Connection) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    return config


def migrate(engine: Engine, before_upgrade: Callable[[str], None] = lambda _version: None) -> None:
    """`before_upgrade` is given the old version of a database that is about to change."""
    try:
        with engine.connect() as connection:
            version = version_of(connection)
        if version == known_versions()[-1]:
            return
        if version and version not in known_versions():
            raise Conflict(
                f"the database has format {version}, from a newer release, and was left untouched. "
                "Install that release, or restore a backup taken before it"
            )
        if version:
            before_upgrade(version)
        from alembic import command

        with for_writing(engine).begin() as connection:
            command.upgrade(alembic_config(connection), "head")
    except DBAPIError as error:
        raise Unavailable(f"the database cannot be opened: {cause_of(error)}") from None
