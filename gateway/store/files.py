"""Stored content, checked against its SHA-256 whenever it is read."""

import hashlib

from sqlmodel import Session, select

from gateway.errors import GatewayError
from gateway.store.tables.projects import FileRow


class Damaged(GatewayError):
    status = 409


def put_file(session: Session, content: bytes) -> str:
    sha256 = hashlib.sha256(content).hexdigest()
    if session.exec(select(FileRow.sha256).where(FileRow.sha256 == sha256)).first() is None:
        session.add(FileRow(sha256=sha256, content=content))
        session.flush()
    return sha256


def get_file(session: Session, sha256: str) -> bytes:
    content = session.exec(select(FileRow.content).where(FileRow.sha256 == sha256)).first()
    if content is None or hashlib.sha256(content).hexdigest() != sha256:
        raise Damaged(f"the stored file {sha256[:12]} is damaged. Restore a backup")
    return content
