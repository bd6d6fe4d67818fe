"""Who edited each wanted value, and the history of retained values."""

from datetime import datetime
from typing import Any

from sqlalchemy import Index
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_object, serial


class ValueEditRow(Row, table=True):
    """The last edit of one of a unit's wanted values."""

    __tablename__ = "value_edits"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    name: str = Field(primary_key=True)
    edited_by: str  # a person
    edited_at: datetime


class SnapshotRow(Row, table=True):
    """A unit's retentive tags, by name, as they were last read."""

    __tablename__ = "retained_snapshots"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    taken_at: datetime
    tags: dict[str, Any] = json_object()


class RetainedChangeRow(Row, table=True):
    """The tags in which one snapshot differed from the one before it."""

    __tablename__ = "retained_changes"
    __table_args__ = (Index("retained_changes_unit", "unit_id", "id"),)

    id: int = serial()
    unit_id: int = Field(foreign_key="units.id")
    taken_at: datetime
    cause: str
    tags: dict[str, Any] = json_object()
