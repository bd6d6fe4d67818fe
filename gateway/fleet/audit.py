"""The audit log: each entry's hash covers the one before it."""

import hashlib
import json
from datetime import UTC, datetime

from sqlmodel import Session, col, select

from gateway.store.tables.access import AuditRow

FIRST_HASH = "0" * 64


def hash_of(entry: AuditRow, previous: str) -> str:
    time = entry.time.astimezone(UTC).isoformat(timespec="microseconds")
    fields = [entry.id, time, entry.actor, entry.origin, entry.action, entry.target, entry.outcome]
    return hashlib.sha256(json.dumps([previous, *fields, entry.detail]).encode()).hexdigest()


def append_audit(
    session: Session,
    time: datetime,
    actor: str,
    origin: str,
    action: str,
    target: str,
    detail: str = "",
    outcome: str = "done",
) -> None:
    """Writers never overlap, so the chain cannot fork."""
    last: AuditRow | None = session.info.get("audit_head")
    last = last or session.exec(select(AuditRow).order_by(col(AuditRow.id).desc()).limit(1)).first()
    entry = AuditRow(
        id=last.id + 1 if last else 1,
        time=time,
        actor=actor,
        origin=origin,
        action=action,
        target=target,
        outcome=outcome,
        detail=detail,
        hash="",
    )
    entry.hash = hash_of(entry, last.hash if last else FIRST_HASH)
    session.add(entry)
    session.info["audit_head"] = entry
