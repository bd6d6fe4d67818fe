"""Connections to SQLite and PostgreSQL, set up so that both behave alike: one writer at a time."""

from typing import Any

import orjson
from sqlalchemy import Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from gateway.errors import Invalid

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


def open_engine(url: str) -> Engine:
    try:
        parsed = make_url(url.replace("postgres://", "postgresql://", 1))
    except (ArgumentError, ValueError):
        raise Invalid("database_url is not a URL, like postgresql://USER@HOST/NAME") from None
    shared: dict[str, Any] = {
        "json_serializer": lambda value: orjson.dumps(value).decode(),
        "json_deserializer": orjson.loads,
        "hide_parameters": True,
        "pool_size": 8,
    }
    if parsed.get_backend_name() == "sqlite":
        engine = create_engine(parsed, connect_args={"timeout": LOCK_WAIT}, **shared)
        event.listen(engine, "connect", _set_up_sqlite)
        event.listen(engine, "begin", _begin_sqlite)
        return engine
    if parsed.get_backend_name() != "postgresql":
        raise Invalid(f"database_url: {parsed.get_backend_name()} is not supported. Use sqlite or postgresql")
    # A gateway that freezes inside a transaction must not keep the others out.
    options = f"-c idle_in_transaction_session_timeout=4s -c lock_timeout={LOCK_WAIT}s -c timezone=UTC"
    try:
        engine = create_engine(
            parsed.set(drivername="postgresql+psycopg"),
            connect_args={**POSTGRES_LINK, "options": options},
            pool_pre_ping=True,
            **shared,
        )
    except ImportError:
        raise Invalid("PostgreSQL needs its extra: pip install 'xm-gateway[postgres]'") from None
    event.listen(engine, "begin", _begin_postgres)
    return engine


def for_writing(engine: Engine) -> Engine:
    """Transactions on this engine exclude each other, on every gateway."""
    return engine.execution_options(writing=True)


def cause_of(error: DBAPIError) -> str:
    return str(error.orig).strip().splitlines()[0]


def _set_up_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # we send BEGIN ourselves
    for pragma in ("journal_mode=wal", "synchronous=full", "foreign_keys=on"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    connection.exec_driver_sql(
        "BEGIN IMMEDIATE" if connection.get_execution_options().get("writing") else "BEGIN"
    )


def _begin_postgres(connection: Connection) -> None:
    if connection.get_execution_options().get("writing"):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})")
