"""Tokens and the audit log."""

from datetime import datetime

from sqlmodel import Field, SQLModel

from gateway.store.tables.columns import serial, unique_where


class TokenRow(SQLModel, table=True):
    __tablename__ = "tokens"
    __table_args__ = (unique_where("tokens_name", "name", "revoked_at IS NULL"),)

    id: int = serial()
    name: str
    sha256: str = Field(unique=True)
    role: str
    selector: str | None = None
    created_at: datetime
    created_by: str
    expires_at: datetime | None = None
    revoked_at: datetime | None = None
    used_at: datetime | None = None


class AuditRow(SQLModel, table=True):
    __tablename__ = "audit"

    id: int = Field(primary_key=True, sa_column_kwargs={"autoincrement": False})
    time: datetime = Field(index=True)
    actor: str
    origin: str
    action: str
    target: str
    outcome: str  # "done", "refused" or "failed"
    detail: str
    hash: str  # covers this entry and the hash before it
