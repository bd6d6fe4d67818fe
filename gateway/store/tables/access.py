"""Tokens, people and the audit log."""

from datetime import datetime

from sqlalchemy import false
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_array, serial, unique_where


class TokenRow(Row, table=True):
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
    more_roles: list[str] = json_array()
    person: str | None = None  # None: it stands for a person of its own name
    # It came through the identity provider: its groups give its roles, and it acts under its person's name.
    signed_in: bool = Field(default=False, sa_column_kwargs={"server_default": false()})
    groups: list[str] = json_array()


class PersonRow(Row, table=True):
    __tablename__ = "people"

    key: str = Field(primary_key=True)  # the name without its case
    name: str
    subject: str | None = Field(default=None, unique=True)  # their account at the identity provider
    groups: list[str] = json_array()  # those that had a role, at the last sign-in
    signed_in_at: datetime | None = None
    revoked_at: datetime | None = None


class AuditRow(Row, table=True):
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
    unit_id: int | None = Field(default=None, index=True)  # not hashed: it only finds a unit's entries
