"""The revision that a fleet folder has given each unit."""

from collections.abc import Collection, Mapping
from typing import Any

from sqlalchemy import bindparam, delete, insert
from sqlmodel import Session, col, select

from gateway.fleet.context import Context
from gateway.fleet.registry import Registry
from gateway.fleet.unit import Unit
from gateway.store.changes import Keys, changed
from gateway.store.tables.projects import AssignmentRow, RevisionRow

TOPIC = "assignments"
_DELETE = delete(AssignmentRow).where(col(AssignmentRow.unit_id) == bindparam("unit"))


def unassign(session: Session, unit_ids: Collection[int]) -> None:
    if unit_ids:
        session.connection().execute(_DELETE, [{"unit": id} for id in unit_ids])
        changed(session, TOPIC)


def assign(session: Session, unit_ids: Collection[int], revision_id: int, options: Mapping[str, Any]) -> None:
    unassign(session, unit_ids)
    if rows := [{"unit_id": id, "revision_id": revision_id, "options": options} for id in unit_ids]:
        session.connection().execute(insert(AssignmentRow), rows)


class Assignments:
    """The one writer of `Unit.assigned`."""

    def __init__(self, context: Context, units: Registry) -> None:
        self._store, self._units = context.store, units
        self._by_unit: dict[int, tuple[int, str]] = {}
        context.store.changes.subscribe(TOPIC, self.load)
        context.signals.registered.connect(self._tell)  # another gateway's notices come in any order

    async def load(self, _keys: Keys = None) -> None:
        def read(session: Session) -> dict[int, tuple[int, str]]:
            used = select(RevisionRow.id, RevisionRow.project, RevisionRow.number).where(
                col(RevisionRow.id).in_(select(AssignmentRow.revision_id))
            )
            revisions = {id: (id, f"{project}@{number}") for id, project, number in session.exec(used)}
            rows = session.exec(select(AssignmentRow.unit_id, AssignmentRow.revision_id))
            return {unit_id: revisions[id] for unit_id, id in rows if id in revisions}

        self._by_unit = await self._store.read(read)
        for unit in self._units:
            self._tell(unit)

    def _tell(self, unit: Unit) -> None:
        if unit.assigned != (assigned := self._by_unit.get(unit.id)):
            unit.assigned = assigned
            unit.changed()
