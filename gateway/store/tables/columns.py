"""What several tables use.

The migrations create the tables. So an index here names its condition only for SQLite: naming it for
PostgreSQL too would load that dialect in every gateway.
"""

from typing import Any

from sqlalchemy import JSON, BigInteger, Index, Integer, text
from sqlmodel import Field, SQLModel

# SQLite counts rows by itself only in a column that is spelled INTEGER.
_BIG_ID: Any = BigInteger().with_variant(Integer(), "sqlite")


class Row(SQLModel):
    """Rows are not validated, so Pydantic need not build validators for them at the start."""

    model_config = {"defer_build": True}


def serial() -> Any:
    """A primary key that the database hands out at the flush."""
    return Field(default=None, primary_key=True, sa_type=_BIG_ID)


def json_object() -> Any:
    """Assign a new value to change it: a change in place is not noticed."""
    # Each row gets a copy. With a factory, Pydantic would inspect its signature for every row.
    return Field(default={}, sa_type=JSON)


def json_array() -> Any:
    return Field(default=[], sa_type=JSON)


def json_or_null() -> Any:
    """None is stored as NULL, so that a query can ask for it."""
    kind: Any = JSON(none_as_null=True)
    return Field(default=None, sa_type=kind)


def unique_where(name: str, column: str, condition: str) -> Index:
    return Index(name, column, unique=True, sqlite_where=text(condition))
