"""Stored content, checked against its SHA-256 whenever it is read."""

import hashlib

from sqlalchemy import bindparam, insert
from sqlmodel import Session, select

from gateway.errors import GatewayError
from gateway.store.tables.projects import FileRow

_KNOWN = select(FileRow.sha256).where(FileRow.sha256 == bindparam("sha256"))
_CONTENT = select(FileRow.content).where(FileRow.sha256 == bindparam("sha256"))


class Damaged(GatewayError):
    status = 409


def put_file(session: Session, content: bytes) -> str:
    sha256 = hashlib.sha256(content).hexdigest()
    if session.connection().scalar(_KNOWN, {"sha256": sha256}) is None:
        session.connection().execute(insert(FileRow), {"sha256": sha256, "content": content})
    return sha256


def get_file(session: Session, sha256: str) -> bytes:
    content: bytes | None = session.connection().scalar(_CONTENT, {"sha256": sha256})
    if content is None or hashlib.sha256(content).hexdigest() != sha256:
        raise Damaged(f"the stored file {sha256[:12]} is damaged. Restore a backup")
    return content
