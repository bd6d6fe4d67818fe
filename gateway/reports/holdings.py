"""What every unit held at one moment."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Select, inspect
from sqlmodel import Session
from typing_extensions import TypedDict

from gateway.store.tables.record import HoldingRow
from gateway.store.tables.units import UnitRow

_PROGRAM = ("project", "revision", "source_sha256", "image_sha256", "parameters")


class Holding(TypedDict):
    unit: str  # its latest name
    unit_id: int
    site: str
    model: str
    state: str  # in_sync, drifted, blank, unknown or retired
    since: datetime
    until: datetime | None  # of the next entry in its record
    reason: str
    project: str | None  # None, like the next four, where it is known not to hold its baseline
    revision: int | None
    source_sha256: str | None
    image_sha256: str | None
    parameters: dict[str, Any] | None
    baseline: str | None
    mac: str | None
    firmware: str | None
    retired_at: datetime | None


class Silence(NamedTuple):
    """One that has not ended, and so is not in the record yet."""

    since: datetime
    reason: str


def _rows_at(session: Session, at: datetime) -> dict[int, Any]:
    """By unit: the row that held, with the time of the one after it."""
    all, unit, run = inspect(HoldingRow).c, inspect(UnitRow).c, session.connection().execute
    some = HoldingRow.metadata.tables["holdings"].alias().c
    last = Select[Any](some.id).where(some.unit_id == unit.id, some.time <= at).order_by(some.id.desc())
    ids = Select[Any](last.limit(1).scalar_subquery()).select_from(UnitRow)
    after = Select[Any](some.time).where(some.unit_id == all.unit_id, some.id > all.id).order_by(some.id)
    query = Select[Any](*all, after.limit(1).scalar_subquery().label("until")).where(all.id.in_(ids))
    return {row.unit_id: row for row in run(query)}


def holdings_at(
    session: Session, units: Sequence[UnitRow], at: datetime, silences: Mapping[int, Silence]
) -> list[Holding]:
    rows = _rows_at(session, at)
    return [
        _holding(unit, rows.get(unit.id), at, silences.get(unit.id))
        for unit in units
        if unit.created_at <= at
    ]


def _holding(unit: UnitRow, row: Any, at: datetime, silence: Silence | None) -> Holding:
    state, since, reason = (row.state, row.since, row.reason) if row else ("unknown", unit.created_at, "")
    held = state == "in_sync"
    if row is None:
        reason = "the record has nothing on its program"
    elif row.unseen:
        silence = Silence(row.time, row.reason)
    elif row.until or state == "unknown" or (silence and silence.since > at):
        silence = None
    if row and silence:
        state, since, reason = "unknown", silence.since, f"{silence.reason}. It was last seen {state}"
    retired = unit.removed_at and unit.removed_at <= at
    if retired and unit.removed_at:
        state, since, reason, held = "retired", unit.removed_at, "it was removed from the gateway", False
    program = {name: getattr(row, name) if held else None for name in _PROGRAM}
    return {
        "unit": unit.name,
        "unit_id": unit.id,
        "site": unit.site,
        "model": unit.model,
        "state": state,
        "since": since,
        "until": None if retired else (row and row.until) or unit.removed_at,
        "reason": reason,
        "project": program["project"],
        "revision": program["revision"],
        "source_sha256": program["source_sha256"],
        "image_sha256": program["image_sha256"],
        "parameters": program["parameters"],
        "baseline": f"{row.project}@{row.revision}" if row and row.project else None,
        "mac": row and row.mac,
        "firmware": row and row.firmware,
        "retired_at": unit.removed_at,
    }
