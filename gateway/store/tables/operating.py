"""Forces in effect, and the source archives fetched from units."""

from datetime import datetime

from sqlmodel import Field

from gateway.store.tables.columns import Row


class ForceRow(Row, table=True):
    """Written before the force is sent, and deleted once the unit has confirmed its release."""

    __tablename__ = "forces"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    address: str = Field(primary_key=True)
    expires_at: datetime
    ends_boot: str | None = None  # the same end, by a clock that cannot be stepped
    ends_uptime: float | None = None
    tag: str = ""
    type: str = ""
    value: float = 0.0  # holds every value of every type exactly
    created_at: datetime | None = None
    created_by: str = ""


class ArchiveRow(Row, table=True):
    """One version of a unit's project.zip."""

    __tablename__ = "archives"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    number: int = Field(primary_key=True)
    file: str = Field(foreign_key="files.sha256", index=True)
    digest: str  # of the files inside, however they were packed
    size: int
    holds_secrets: bool
    created_at: datetime
    created_by: str
    seen_at: datetime  # when the unit was last found to hold it
