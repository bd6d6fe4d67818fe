"""Writing and reading the audit log. Nothing ever prunes it."""

import re
from collections.abc import AsyncIterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial

import orjson
from sqlmodel import Session, col, select

from gateway.fleet.audit_chain import FIRST_HASH, AuditEntry, Verdict, Verification, hash_of
from gateway.fleet.record.changes import RECORDED, sentence
from gateway.store.database import Store
from gateway.store.tables.access import AuditRow
from gateway.store.tables.record import ChangeRow

_BATCH = 1000
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")
# A token pasted where a name belongs comes back in the error's message.
_TOKEN = re.compile(r"xmgw_[\w-]{43}(?![\w-])", re.ASCII)


def _storable(text: str) -> str:
    return _TOKEN.sub("(a token)", _UNSTORABLE.sub(lambda found: ascii(found[0])[1:-1], text))


def entry_of(row: AuditRow) -> AuditEntry:
    return {
        "id": row.id,
        "time": row.time.astimezone(UTC).isoformat(timespec="microseconds"),
        "actor": row.actor,
        "origin": row.origin,
        "action": row.action,
        "target": row.target,
        "outcome": row.outcome,
        "detail": row.detail,
        "hash": row.hash,
    }


def append_audit(
    session: Session,
    time: datetime,
    actor: str,
    origin: str,
    action: str,
    target: str,
    detail: str = "",
    outcome: str | None = None,
    unit_id: int | None = None,
) -> int:
    """Returns the entry's id. Writers never overlap, so the chain cannot fork."""
    last: AuditRow | None = session.info.get("audit_head")
    if last is None or last not in session:  # a savepoint may have taken it back
        last = session.exec(select(AuditRow).order_by(col(AuditRow.id).desc()).limit(1)).first()
    row = AuditRow(
        id=last.id + 1 if last else 1,
        time=time,
        actor=actor,
        origin=_storable(origin),
        action=action,
        target=_storable(target),
        outcome=outcome or ("failed" if action.endswith("_failed") else "done"),
        detail=_storable(detail),
        hash="",
        unit_id=unit_id,
    )
    row.hash = hash_of(entry_of(row), last.hash if last else FIRST_HASH)
    session.add(row)
    session.info["audit_head"] = row
    return row.id


@dataclass(frozen=True, slots=True)
class AuditFilter:
    actor: str | None = None
    action: str | None = None  # a prefix
    target: str | None = None
    outcome: str | None = None
    since: datetime | None = None
    until: datetime | None = None


async def read_audit(
    store: Store,
    wanted: AuditFilter,
    limit: int,
    *,
    after: int | None = None,
    before: int | None = None,
    offset: int = 0,
) -> list[AuditEntry]:
    """Newest first, or oldest first from `after`."""
    id = col(AuditRow.id)
    query = select(AuditRow).order_by(id.desc() if after is None else id).offset(offset).limit(limit)
    for name in ("actor", "target", "outcome"):
        if value := getattr(wanted, name):
            query = query.where(getattr(AuditRow, name) == value)
    if wanted.action:
        query = query.where(col(AuditRow.action).startswith(wanted.action, autoescape=True))
    if wanted.since:
        query = query.where(AuditRow.time >= wanted.since)
    if wanted.until:
        query = query.where(AuditRow.time < wanted.until)
    if after:
        query = query.where(id > after)
    if before is not None:
        query = query.where(id < before)
    return await store.read(lambda session: [entry_of(row) for row in session.exec(query)])


async def walk_audit(store: Store, wanted: AuditFilter) -> AsyncIterator[list[AuditEntry]]:
    """Oldest first, in batches, so that years of entries never sit in memory."""
    after = 0
    while entries := await read_audit(store, wanted, _BATCH, after=after):
        yield entries
        after = entries[-1]["id"]


def _is_copy(copy: ChangeRow, entry: AuditRow) -> bool:
    try:
        change = orjson.loads(copy.document)
        told = [change["kind"], change["unit"], change["entry"], datetime.fromisoformat(change["time"])]
        # Release 0.1 put only the message into the entry of an adoption.
        texts = [_storable(sentence(change)), *[change["detail"]] * entry.action.startswith("unit.")]
        filed = (change["unit_id"], copy.unit_id, copy.time) == (entry.unit_id, entry.unit_id, entry.time)
    except (ValueError, LookupError, TypeError, AttributeError):
        return False
    return filed and told == [entry.action, entry.target, entry.id, entry.time] and entry.detail in texts


def _verify_next(verification: Verification, session: Session) -> bool:
    """One batch, with the copies of its entries that the reports read. False at the end."""
    after = verification.entries
    rows = session.exec(
        select(AuditRow).where(AuditRow.id > after).order_by(col(AuditRow.id)).limit(_BATCH)
    ).all()
    verification.take(map(entry_of, rows))
    if verification.problem or not rows:
        return False
    copies: dict[int | None, list[ChangeRow]] = {}
    for copy in session.exec(select(ChangeRow).where(col(ChangeRow.entry).between(after + 1, rows[-1].id))):
        copies.setdefault(copy.entry, []).append(copy)
    for row in rows:
        due = bool(row.unit_id) and row.action.startswith(RECORDED)
        if [_is_copy(copy, row) for copy in copies.get(row.id, ())] != [True] * due:
            verification.problem = (
                f"entry {row.id} is intact, but the reports' copy of it was changed or removed"
            )
            return False
    return True


async def verify_audit(store: Store, expected: str | None = None) -> Verdict:
    verification = Verification(expected)
    while await store.read_long(partial(_verify_next, verification)):
        pass
    return verification.verdict()
