"""Forces in effect, and the source archives fetched from units."""

from datetime import datetime

from sqlmodel import Field, SQLModel


class ForceRow(SQLModel, table=True):
    __tablename__ = "forces"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    address: str = Field(primary_key=True)
    expires_at: datetime
