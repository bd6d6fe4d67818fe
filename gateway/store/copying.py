"""Copies every row between SQLite and PostgreSQL. The tables are read from the databases themselves."""

from typing import Any

from sqlalchemy import JSON, Connection, MetaData, Table, Text, cast, column, func, select, table, text
from sqlalchemy.exc import DataError, IntegrityError

from gateway.errors import GatewayError
from gateway.store.engine import cause_of

# These describe gateways that are running now, and would mislead a copy.
PASSING = ("gateways", "leases", "requests")
_BATCH = 2000
_BLOB_BATCH = 20


def copy_rows(source: Connection, target: Connection) -> dict[str, int]:
    """Into empty tables of the same version. Returns each table's count of rows."""
    sources, targets = MetaData(), MetaData()
    sources.reflect(source)
    targets.reflect(target)
    counts = {}
    for into in targets.sorted_tables:
        if into.name not in (*PASSING, "alembic_version"):
            try:
                counts[into.name] = _copy_table(source, sources.tables[into.name], target, into)
            except (DataError, IntegrityError) as error:
                raise GatewayError(f"the table {into.name} cannot be copied: {cause_of(error)}") from None
            _carry_counter(source, target, into)
    return counts


def _copy_table(source: Connection, out_of: Table, target: Connection, into: Table) -> int:
    # JSON goes as text, which keeps NULL and null apart.
    documents = {one.name for one in into.c if isinstance(one.type, JSON)}
    read = [cast(one, Text).label(one.name) if one.name in documents else one for one in out_of.c]
    written = [column(one.name, None if one.name in documents else one.type) for one in into.c]
    # In key order, as a row may refer to an earlier one of its own table.
    query = select(*read).order_by(*out_of.primary_key)
    batch = _BLOB_BATCH if into.name == "files" else _BATCH
    count = 0
    for rows in source.execute(query.execution_options(yield_per=batch)).mappings().partitions(batch):
        target.execute(table(into.name, *written).insert(), [dict(row) for row in rows])
        count += len(rows)
    if (arrived := target.scalar(select(func.count()).select_from(into))) != count:
        raise GatewayError(f"the table {into.name} cannot be copied: {arrived} of {count} rows arrived")
    return count


def _carry_counter(source: Connection, target: Connection, into: Table) -> None:
    """The next id must be past every one that was handed out, even those of rows since pruned."""
    if (key := into.autoincrement_column) is None:
        return
    names: dict[str, Any] = {"table": into.name, "key": key.name}
    sequence = "CAST(pg_get_serial_sequence(:table, :key) AS regclass)"
    if source.dialect.name == "sqlite":
        handed_out = source.scalar(text("SELECT seq FROM sqlite_sequence WHERE name = :table"), names)
    else:
        handed_out = source.scalar(text(f"SELECT pg_sequence_last_value({sequence})"), names)
    names["last"] = max(handed_out or 0, target.scalar(select(func.max(key))) or 0)
    if not names["last"]:
        return
    if target.dialect.name == "sqlite":
        target.execute(text("DELETE FROM sqlite_sequence WHERE name = :table"), names)
        target.execute(text("INSERT INTO sqlite_sequence VALUES (:table, :last)"), names)
    else:
        target.execute(text(f"SELECT setval({sequence}, :last)"), names)
