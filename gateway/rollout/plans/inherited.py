"""A rollout of release 0.1 had no plan. The audit log tells whether its approval still fits."""

import re
from collections.abc import Collection
from datetime import datetime

from sqlmodel import Session, col, select

from gateway.fleet.unit_config import DEVICE
from gateway.store.tables.access import AuditRow
from gateway.store.tables.rollouts import RolloutRow

_LOOSER = ("window.added", "window.removed", "blackout.removed")
_EDITS = ("unit.edited", "unit.renamed")
_OTHER_BASELINE = ("unit.adopted", "unit.accepted")
_SENT = re.compile(rf"\b({'|'.join(('parameters', 'host', *DEVICE))})(\.\S+)? from ")


def changed_since_approval(session: Session, rollout: RolloutRow, names: Collection[str]) -> list[str]:
    """`names` are those of its waiting units. Any window counts, as the log does not say whom it covered."""
    if not rollout.approvals:
        return []
    actions = (*_EDITS, *_OTHER_BASELINE, *(() if rollout.options.get("ignore_windows") else _LOOSER))
    query = select(AuditRow).where(
        AuditRow.time > datetime.fromisoformat(rollout.approvals[-1]["at"]), col(AuditRow.action).in_(actions)
    )
    lines = []
    for entry in session.exec(query.order_by(col(AuditRow.id))):
        if entry.action in _LOOSER:
            lines.append(f"{entry.detail} (by {entry.actor}, after the approval)")
        elif entry.target in names and (entry.action in _OTHER_BASELINE or _SENT.search(entry.detail)):
            lines.append(f"{entry.target}: {entry.detail} (by {entry.actor}, after the approval)")
    return lines
