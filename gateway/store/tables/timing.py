"""Maintenance windows, blackout dates and recurring rollouts."""

from datetime import date, datetime
from typing import Any

from sqlmodel import Field

from gateway.store.tables.columns import Row, json_array, json_object, serial

# A script that removes an id twice must not hit a newer row.
_IDS_NEVER_RETURN = ({"sqlite_autoincrement": True},)


class WindowRow(Row, table=True):
    __tablename__ = "windows"
    __table_args__ = _IDS_NEVER_RETURN

    id: int = serial()
    target: str
    window: str
    note: str = ""
    created_at: datetime
    created_by: str


class BlackoutRow(Row, table=True):
    __tablename__ = "blackouts"
    __table_args__ = _IDS_NEVER_RETURN

    id: int = serial()
    target: str
    first: date
    last: date
    zone: str | None = None  # None: each unit's own
    note: str = ""
    created_at: datetime
    created_by: str


class ScheduleRow(Row, table=True):
    """Its rollouts are known by their idempotency keys."""

    __tablename__ = "schedules"
    __table_args__ = _IDS_NEVER_RETURN

    id: int = serial()
    name: str = Field(unique=True)
    project: str  # NAME follows the latest revision, and NAME@N stays
    targets: list[str] = json_array()
    window: str
    options: dict[str, Any] = json_object()
    needed: float  # the seconds that one deployment and its rollback may take
    paused: bool = False
    trouble: str = ""  # the last that a person was told of
    excused: list[int] = json_array()  # undone deployments that a person has asked to try again
    selector: str | None = None  # to which its author's token was limited
    person: str | None = None  # its author
    created_at: datetime
    created_by: str
