"""Who last changed each wanted value, and when. The registry stores this with every edit."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from sqlmodel import Session, col, select

from gateway.fleet.actors import Actor
from gateway.store.engine import insert_into
from gateway.store.tables.parameters import ValueEditRow

_AT_ONCE = 500  # values in one query

DEVICE_EDIT = "(device)"  # stands for its host and the fields of DEVICE. No parameter has this name

Given = Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Edit:
    person: str
    at: datetime


def record_edits(
    session: Session, changes: Iterable[tuple[int, Given, Given]], actor: Actor, now: datetime
) -> None:
    """Each change is a unit's id, with its values before and after. Taking a value away is an edit too."""
    rows = [
        {"unit_id": id, "name": name, "edited_by": actor.person, "edited_at": now}
        for id, old, new in changes
        for name in {*old, *new}
        if old.get(name) != new.get(name)
    ]
    if rows:
        connection = session.connection()
        insert = insert_into(connection, ValueEditRow)
        latest = {"edited_by": insert.excluded.edited_by, "edited_at": insert.excluded.edited_at}
        connection.execute(
            insert.on_conflict_do_update(index_elements=["unit_id", "name"], set_=latest), rows
        )


def read_edits(session: Session, unit_ids: Collection[int]) -> dict[int, dict[str, Edit]]:
    """By unit and parameter. A value that was last edited with release 0.1 has no entry."""
    query = select(ValueEditRow.unit_id, ValueEditRow.name, ValueEditRow.edited_by, ValueEditRow.edited_at)
    if len(unit_ids) <= _AT_ONCE:
        query = query.where(col(ValueEditRow.unit_id).in_(unit_ids))
    edits: dict[int, dict[str, Edit]] = {id: {} for id in unit_ids}
    for id, name, person, at in session.exec(query):
        if id in edits:
            edits[id][name] = Edit(person, at)
    return edits
