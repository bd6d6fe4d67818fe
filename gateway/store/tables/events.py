"""Events, and how far each reader of them has come."""

from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_object, serial


class EventRow(Row, table=True):
    """Ids rise in the order of commits, and are never used again."""

    __tablename__ = "events"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: int = serial()
    time: datetime = Field(index=True)
    site: str
    kind: str
    severity: str
    message: str
    actor: str | None = None
    unit_id: int | None = Field(default=None, index=True)
    unit: str | None = None  # its name at the time
    rollout_id: int | None = None
    data: dict[str, Any] = json_object()


class CursorRow(Row, table=True):
    __tablename__ = "cursors"

    name: str = Field(primary_key=True)
    position: int = Field(sa_type=BigInteger)  # the id of the last event delivered


class FloorRow(Row, table=True):
    """After a restore: the last number that may have been seen, of a kind that has no counter."""

    __tablename__ = "floors"

    name: str = Field(primary_key=True)  # of the table
    number: int
