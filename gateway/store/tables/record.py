"""The lasting record of each unit. It copies what it needs, so that rollouts and images can be pruned."""

from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, Index
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_or_null, serial


class ChangeRow(Row, table=True):
    __tablename__ = "changes"

    id: int = serial()
    unit_id: int = Field(foreign_key="units.id", index=True)
    time: datetime = Field(index=True)
    rollout: int | None = Field(default=None, sa_type=BigInteger)
    entry: int | None = Field(default=None, index=True)  # in the audit log. None: format 0001 made none
    document: str  # JSON, which a report passes on without reading it


class HoldingRow(Row, table=True):
    """What a unit held from `time` until its next row. Those copied from format 0001 have ids below 0."""

    __tablename__ = "holdings"
    __table_args__ = (Index("holdings_unit", "unit_id", "id", "time"), {"sqlite_autoincrement": True})

    id: int = serial()
    unit_id: int = Field(foreign_key="units.id")
    time: datetime
    since: datetime  # earlier than `time`, if only the gateway's knowledge changed
    state: str
    reason: str = ""
    unseen: bool = False  # nobody could look, and the rest is what was last known
    project: str | None = None  # its baseline's, whether or not it held that
    revision: int | None = None
    source_sha256: str | None = None
    image_sha256: str | None = None
    parameters: dict[str, Any] | None = json_or_null()
    mac: str | None = None
    firmware: str | None = None


class BacklogRow(Row, table=True):
    """It exists until the history that format 0001 stored has been copied into the record."""

    __tablename__ = "record_backlog"

    last_entry: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    last_event: int = Field(sa_type=BigInteger)
    done_unit: int = 0
