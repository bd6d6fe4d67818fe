"""Chosen tags, alarms, recorded values and availability."""

from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, Double, Index, UniqueConstraint, text
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_array, json_object, serial

_NOT_CLEARED = text("cleared_at IS NULL")
_NOT_ENDED = text("ended_at IS NULL")


class TagRuleRow(Row, table=True):
    __tablename__ = "tag_rules"
    __table_args__ = (UniqueConstraint("target", "key", name="tag_rules_tag"), {"sqlite_autoincrement": True})

    id: int = serial()
    target: str
    key: str  # the tag's name, without case
    rule: dict[str, Any] = json_object()
    updated_at: datetime
    updated_by: str


class AlarmRow(Row, table=True):
    __tablename__ = "alarms"
    __table_args__ = (
        Index(
            "alarms_open",
            "unit_id",
            "code",
            unique=True,
            sqlite_where=_NOT_CLEARED,
        ),
        {"sqlite_autoincrement": True},
    )

    id: int = serial()
    unit_id: int = Field(foreign_key="units.id", index=True)
    code: str
    severity: str
    message: str
    advice: str
    raised_at: datetime
    cleared_at: datetime | None = Field(default=None, index=True)
    acknowledged_at: datetime | None = None
    acknowledged_by: str | None = None
    raised_by: str | None = None  # the person who declared an emergency
    note: str = ""
    held_back: bool = False  # raised during a silence, and nobody has been told yet
    unsilenced_at: datetime | None = None
    escalated: list[str] = json_array()  # on these routes


class Sample(Row):
    id: int = serial()
    unit_id: int
    tag: str  # without case
    at: int = Field(sa_type=BigInteger)  # milliseconds since 1970, which SQL can group by
    value: str  # as JSON, because a double cannot hold every 64-bit counter
    number: float | None = Field(default=None, sa_type=Double)
    quality: str


class SampleRow(Sample, table=True):
    __tablename__ = "samples"
    __table_args__ = (Index("samples_series", "unit_id", "tag", "at"),)


class ScanTimeRow(Sample, table=True):
    """Apart from the tags, so that neither crowds the other out of the size limit."""

    __tablename__ = "scan_times"
    __table_args__ = (Index("scan_times_series", "unit_id", "tag", "at"),)


class DeviceRow(Row, table=True):
    """What has been taken from an MCP 4."""

    __tablename__ = "devices"

    unit_id: int = Field(foreign_key="units.id", primary_key=True)
    program_id: str | None = None  # that it should have
    found_id: str | None = None
    bookmarks: dict[str, Any] = json_object()  # by log


class SpanRow(Row, table=True):
    """A stretch in which a unit was online, offline or being deployed. Between spans, nobody looked."""

    __tablename__ = "spans"
    __table_args__ = (
        Index("spans_unit", "unit_id", "ended_at", "started_at", "state"),
        Index("spans_open", "site", "unit_id", sqlite_where=_NOT_ENDED),
    )

    id: int = serial()
    unit_id: int
    site: str
    state: str
    started_at: datetime
    ended_at: datetime | None = None


class WatchRow(Row, table=True):
    """When a site's gateway was last known to be recording. After a crash, open spans end there."""

    __tablename__ = "watches"

    site: str = Field(primary_key=True)
    until: datetime


class ClockRow(Row, table=True):
    """What a site's clock said when pruning last looked at it."""

    __tablename__ = "clocks"

    site: str = Field(primary_key=True)
    wall: datetime
    boot: str
    uptime: float
    jumped: float = 0.0  # the seconds by which it has been stepped since it was last trusted
    wait: float = 0.0  # the seconds that the gateway must still run before it is trusted again
