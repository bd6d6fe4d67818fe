"""Connections to SQLite and PostgreSQL, set up so that both behave alike: one writer at a time."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import orjson
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url, text
from sqlalchemy.exc import ArgumentError, DatabaseError, DBAPIError, InterfaceError, OperationalError

from gateway.errors import Invalid
from gateway.extras import needs_extra

if TYPE_CHECKING:
    from sqlalchemy.dialects import postgresql, sqlite

LOCK_WAIT = 5  # seconds
# A dead peer is noticed within seconds, not after the kernel's two hours.
POSTGRES_LINK = {
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 10_000,
}
_WRITER_LOCK = 0x584D4757
# A gateway that freezes inside a transaction must not keep the others out. Shorter than LOCK_WAIT.
_FROZEN_AFTER = "4s"
_POSTGRES_SESSION = {
    "idle_in_transaction_session_timeout": _FROZEN_AFTER,
    "lock_timeout": f"{LOCK_WAIT}s",
    "timezone": "UTC",
    "client_encoding": "UTF8",
}
_SQLITE = "sqlite:///"
# SQLITE_ERROR; and PostgreSQL's classes for limits and for a transaction that has already failed.
_SQLITE_BAD_STATEMENT = 1
_POSTGRES_BAD_STATEMENT = ("54", "25P02")
_POSTGRES_OUTAGE = ("25006", "25P03", "XX")  # read-only, thrown out as frozen, damaged


def open_engine(url: str) -> Engine:
    """Nothing is connected to until the engine is used."""
    shared: dict[str, Any] = {
        "json_serializer": lambda value: orjson.dumps(value).decode(),
        "json_deserializer": orjson.loads,
        "hide_parameters": True,
        "pool_size": 8,
    }
    if url.startswith(_SQLITE) and url.removeprefix(_SQLITE) not in ("", ":memory:"):
        # Not parsed as a URL: a folder's name may hold ? or %.
        file = URL.create("sqlite", database=url.removeprefix(_SQLITE))
        engine = create_engine(file, connect_args={"timeout": LOCK_WAIT}, **shared)
        event.listen(engine, "connect", _set_up_sqlite)
        event.listen(engine, "begin", _begin_sqlite)
        return engine
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("postgresql", "postgres"):
        raise Invalid("the database's URL must be like postgresql://USER@HOST/NAME or sqlite:///FILE")
    options = [f"-c {name}={value}" for name, value in _POSTGRES_SESSION.items()]
    options += parsed.normalized_query.get("options", ())
    try:
        engine = create_engine(
            parsed.set(drivername="postgresql+psycopg"),
            connect_args={**POSTGRES_LINK, "application_name": "xmgw", "options": " ".join(options)},
            pool_pre_ping=True,
            **shared,
        )
    except ImportError:
        raise Invalid(needs_extra("PostgreSQL", "postgres")) from None
    event.listen(engine, "begin", _begin_postgres)
    return engine


def open_file(file: Path) -> Engine:
    return open_engine(f"{_SQLITE}{file}")


def file_of(engine: Engine) -> Path | None:
    """None for PostgreSQL."""
    return Path(engine.url.database or "") if engine.dialect.name == "sqlite" else None


def place_of(engine: Engine) -> str:
    """For messages: it holds no password."""
    url = engine.url
    return str(file_of(engine) or f"{url.database} on {url.host or 'this machine'}")


def insert_into(engine: Engine | Connection, table: Any) -> "sqlite.Insert | postgresql.Insert":
    """An INSERT that can say what happens on a conflict. The engine has already loaded its dialect."""
    dialect = import_module(f"sqlalchemy.dialects.{engine.dialect.name}")
    return cast("sqlite.Insert | postgresql.Insert", dialect.insert(table))


def for_writing(engine: Engine) -> Engine:
    """Transactions on this engine exclude each other, on every gateway."""
    return engine.execution_options(writing=True)


def for_long_work(engine: Engine) -> Engine:
    """A migration or a copy may pause between its statements without being taken for frozen."""
    return engine.execution_options(long_work=True)


def evict_frozen_writer(connection: Connection) -> None:
    """PostgreSQL's idle time-out misses a gateway that froze in mid-statement, with the writer's lock."""
    connection.execute(
        text(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN pg_locks USING (pid)"
            f" WHERE locktype = 'advisory' AND objid = {_WRITER_LOCK} AND granted"
            " AND datname = current_database() AND usename = current_user AND application_name = 'xmgw'"
            f" AND wait_event_type = 'Client' AND state_change < now() - interval '{_FROZEN_AFTER}'"
        )
    )


def cause_of(error: DBAPIError) -> str:
    return str(error.orig).strip().partition("\n")[0]


def is_outage(error: BaseException) -> bool:
    """Whether the database is at fault, so that the same work may succeed later."""
    if not isinstance(error, DBAPIError):
        return False
    state = getattr(error.orig, "sqlstate", None) or ""
    code = getattr(error.orig, "sqlite_errorcode", None)
    if code == _SQLITE_BAD_STATEMENT or state.startswith(_POSTGRES_BAD_STATEMENT):
        return False
    # A bare DatabaseError is SQLite's word for a damaged file.
    broken = isinstance(error, OperationalError | InterfaceError) or type(error) is DatabaseError
    return broken or state.startswith(_POSTGRES_OUTAGE)


def _set_up_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # we send BEGIN ourselves
    for pragma in ("journal_mode=wal", "synchronous=full", "foreign_keys=on", "journal_size_limit=16777216"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    connection.exec_driver_sql(
        "BEGIN IMMEDIATE" if connection.get_execution_options().get("writing") else "BEGIN"
    )


def _begin_postgres(connection: Connection) -> None:
    options = connection.get_execution_options()
    if options.get("long_work"):
        connection.exec_driver_sql(
            "SET LOCAL idle_in_transaction_session_timeout = '10min'; SET LOCAL lock_timeout = '10min';"
            " SET LOCAL application_name = 'xmgw maintenance'"
        )
    if options.get("writing"):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")
