"""What gateways that share a database tell each other."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_object, serial


class LeaseRow(Row, table=True):
    __tablename__ = "leases"

    site: str = Field(primary_key=True)
    holder: str
    expires_at: datetime  # by the database's clock


class GatewayRow(Row, table=True):
    """A gateway that is running, whether it holds its site or stands by."""

    __tablename__ = "gateways"

    name: str = Field(primary_key=True)
    site: str
    release: str
    expires_at: datetime  # by the database's clock


class RequestRow(Row, table=True):
    """Work on a unit, asked of the gateway that holds its site."""

    __tablename__ = "requests"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: int = serial()
    site: str
    expires_at: datetime  # not started after this
    call: dict[str, Any] = json_object()
    taken: bool = False
    answer: dict[str, Any] | None = Field(default=None, sa_type=JSON)
