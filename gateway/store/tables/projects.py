"""Projects, their revisions, and the images built from them."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, BigInteger, UniqueConstraint, false
from sqlmodel import Field

from gateway.store.tables.columns import Row, json_array, json_object, json_or_null, serial


class FileRow(Row, table=True):
    """Content by its SHA-256, so that a thousand images share one MCode."""

    __tablename__ = "files"

    sha256: str = Field(primary_key=True)
    content: bytes


class RevisionRow(Row, table=True):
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
    other_models: list[str] | None = Field(default=None, sa_type=JSON)
    person: str | None = None  # behind `created_by`
    editors: list[str] | None = Field(default=None, sa_type=JSON)  # of the draft that it was
    git_commit: str | None = None
    git_clean: bool | None = None
    adopted: bool = Field(default=False, sa_column_kwargs={"server_default": false()})  # a unit's archive
    withdrawn_at: datetime | None = None
    withdrawn_by: str | None = None
    withdrawn_reason: str | None = None

    @property
    def models(self) -> list[str]:
        return [self.model, *(self.other_models or ())]


class AssignmentRow(Row, table=True):
    """The revision that a fleet folder last gave a unit."""

    __tablename__ = "assignments"

    unit_id: int = Field(primary_key=True, foreign_key="units.id")
    revision_id: int = Field(foreign_key="revisions.id", index=True)
    options: dict[str, Any] = json_object()  # of its rollouts, where they are not the defaults


class ImageRow(Row, table=True):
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
    carried: list[str] | None = json_or_null()  # the addresses whose retained values are its initial values


class DraftRow(Row, table=True):
    """Its source changes with each edit, so it is not among the files, which never change."""

    __tablename__ = "drafts"

    id: str = Field(primary_key=True)
    project: str
    origin: str
    base: int | None = None
    notice: str
    source: bytes
    version: str
    selector: str | None = None  # of the token that started it
    editors: list[str] | None = Field(default=None, sa_type=JSON)  # the people, since it was last stored
    created_by: str
    updated_at: datetime
    updated_by: str
