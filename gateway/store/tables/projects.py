"""Projects, their revisions, and the images built from them."""

from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, UniqueConstraint
from sqlmodel import Field, SQLModel

from gateway.store.tables.columns import json_array, json_object, json_or_null, serial


class FileRow(SQLModel, table=True):
    """Content by its SHA-256, so that a thousand images share one MCode."""

    __tablename__ = "files"

    sha256: str = Field(primary_key=True)
    content: bytes


class RevisionRow(SQLModel, table=True):
    __tablename__ = "revisions"
    __table_args__ = (UniqueConstraint("project", "number", name="revisions_number"),)

    id: int = serial()
    project: str
    number: int
    digest: str  # of the source's files, however they were packed
    source: str = Field(foreign_key="files.sha256", index=True)
    kind: str
    model: str
    uses_mqtt: bool
    note: str = ""
    parameters: list[str] = json_array()
    warnings: list[dict[str, Any]] = json_array()
    scenarios: list[dict[str, Any]] = json_array()
    memory: dict[str, Any] = json_object()
    created_at: datetime
    created_by: str


class ImageRow(SQLModel, table=True):
    __tablename__ = "images"

    id: int = serial()
    unit_id: int = Field(foreign_key="units.id", index=True)
    revision_id: int = Field(foreign_key="revisions.id", index=True)
    mcode: str = Field(foreign_key="files.sha256", index=True)
    ccode: str = Field(foreign_key="files.sha256", index=True)
    mqtt: str = Field(foreign_key="files.sha256", index=True)
    model: str
    dialect: str
    binary: bool
    sha256: str
    checksum: int | None = Field(default=None, sa_type=BigInteger)
    created_at: datetime
    parameters: dict[str, Any] | None = json_or_null()  # None in format 0001, until they are worked out
    defaults: dict[str, Any] | None = json_or_null()  # the project's, for those parameters
    carried: list[str] | None = json_or_null()  # the tags whose retained values it has as initial values
