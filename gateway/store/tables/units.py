"""Units: how they are registered, what they hold, and how they were last seen."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_object, json_or_null, serial, unique_where


class UnitRow(Row, table=True):
    __tablename__ = "units"
    __table_args__ = (unique_where("units_name", "name", "removed_at IS NULL"),)

    id: int = serial()
    name: str
    site: str
    host: str
    model: str
    labels: dict[str, str] = json_object()
    setup: dict[str, Any] = json_object()  # the other fields of its UnitConfig
    created_at: datetime
    created_by: str
    removed_at: datetime | None = None  # the row stays, for the unit's history
    # So that an outdated file cannot send the gateway back to one of them.
    former_addresses: list[str] | None = Field(default=None, sa_type=JSON)


class ProgramRow(Row, table=True):
    """What a unit is known to hold. Only the gateway that holds its site writes this."""

    __tablename__ = "unit_programs"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    state: str
    since: datetime | None = None
    baseline_id: int | None = Field(default=None, foreign_key="images.id", index=True)
    verified: str | None = None
    mixed: bool = False
    stranded: str | None = None
    left_stopped: str | None = None
    held_values: dict[str, Any] | None = json_or_null()  # those that are not its baseline's
    mac: str | None = None


class StateRow(Row, table=True):
    __tablename__ = "unit_states"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    state: dict[str, Any] = json_object()


class ProfileRow(Row, table=True):
    __tablename__ = "profiles"

    name: str = Field(primary_key=True)
    text: str
    updated_at: datetime
    updated_by: str
