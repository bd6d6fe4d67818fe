"""One deployment's durable record. Each write is its own synced transaction, made under the site's lease."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sqlalchemy import bindparam, update
from sqlmodel import Session, col

from gateway.errors import Unavailable
from gateway.fleet.events import Event
from gateway.fleet.fleet import Fleet
from gateway.fleet.unit import Program, Unit
from gateway.rollout.states import CHANGED, PROGRESSED, State, Step
from gateway.store.changes import changed
from gateway.store.tables.rollouts import DeploymentRow

_RETRY = 0.5
_MOST_STEPS = 200

# Not through the ORM, which takes longer than the sync does, while a machine stands.
_UPDATE = update(DeploymentRow).where(col(DeploymentRow.id) == bindparam("row"))

# More work in the same transaction. It returns the unit's new program record, if there is one.
Also = Callable[[Session], Program | None]


class Journal:
    def __init__(self, fleet: Fleet, unit: Unit, row: DeploymentRow) -> None:
        self.row = row  # includes what is still to be written
        self.interrupted = False  # by a restart or a stalled database, so the unit may have stood for long
        self._fleet, self._unit = fleet, unit
        self._unwritten: dict[str, Any] = {}

    def set(self, **fields: Any) -> None:
        """These go with the next write."""
        self.row.sqlmodel_update(fields)
        self._unwritten.update(fields)

    def enter(self, step: Step, note: str = "") -> None:
        entry = {"step": step, "at": self._fleet.clock.now().isoformat(), "rollback": self.row.rolling_back}
        self.set(step=step, steps=[*self.row.steps[-_MOST_STEPS:], {**entry, "note": note}])

    async def write(self, also: Also | None = None, event: Event | None = None) -> None:
        """Raises Unavailable if it cannot be made durable."""
        row = self.row

        def store(session: Session) -> Program | None:
            self._fleet.lease.check_in(session)
            if program := also(session) if also else None:
                self._fleet.programs.save(session, self._unit, program)
            session.connection().execute(_UPDATE, {"row": row.id, "state": row.state, **self._unwritten})
            if event:
                self._fleet.events.record(session, event)
            changed(session, PROGRESSED if row.state == State.RUNNING else CHANGED, row.rollout_id)
            return program

        program = await self._fleet.store.write(store)
        self._unwritten.clear()
        if program:
            self._fleet.programs.apply(self._unit, program)

    async def attempt(self) -> None:
        """For a step that is safe without its entry: no machine stands still for the database's sake."""
        if not self._fleet.store.unwritable:
            with suppress(Unavailable):
                await self.write()

    async def insist(self, also: Also | None = None, event: Event | None = None) -> bool:
        """For an entry without which nothing more may happen. True if it had to wait."""
        waited = False
        while True:
            try:
                await self.write(also, event)
            except Unavailable:
                waited = self.interrupted = True
                await self._fleet.clock.sleep(_RETRY)
            else:
                return waited
