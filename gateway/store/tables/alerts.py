"""Silences, and which units should run."""

from datetime import datetime

from sqlalchemy import BigInteger
from sqlmodel import Field

from gateway.store.tables.columns import Row, serial


class SilenceRow(Row, table=True):
    """One that has ended is kept a while, for the events of its time that are still to be sent."""

    __tablename__ = "silences"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: int = serial()
    target: str | None = None
    code: str | None = None  # a glob over the codes of alarms
    alarm_id: int | None = Field(default=None, sa_type=BigInteger)  # no foreign key, as alarms are pruned
    unit_id: int | None = None  # that alarm's
    selector: str | None = None  # to which its author's token was limited
    note: str = ""
    created_at: datetime
    created_by: str
    ends_at: datetime


class ShouldRunRow(Row, table=True):
    """A unit without a row was never seen to run, or was stopped on purpose and with no end."""

    __tablename__ = "should_run"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    stopped_until: datetime | None = None
    stopped_by: str = ""
