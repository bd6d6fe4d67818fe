"""Makes a deployment's record durable. Each write is its own synced transaction, under the site's lease."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from copy import copy

from sqlalchemy import bindparam, update
from sqlmodel import Session, col

from gateway.deployment.record import Record, Stage
from gateway.deployment.stalls import Stalls
from gateway.deployment.states import CHANGED, PROGRESSED, State, Step
from gateway.errors import Unavailable
from gateway.fleet.events import Event
from gateway.fleet.needs import HasPrograms
from gateway.fleet.sites.lease import LeaseLost
from gateway.fleet.unit import Program, Unit
from gateway.store.changes import changed
from gateway.store.tables.rollouts import DeploymentRow

_RETRY = 0.5

# Not through the ORM, which takes longer than the sync does, while a machine stands.
_UPDATE = update(DeploymentRow).where(col(DeploymentRow.id) == bindparam("row"))

# More work in the same transaction. It returns the unit's new program record, if there is one.
Also = Callable[[Session], Program | None]


class Journal:
    def __init__(self, fleet: HasPrograms, unit: Unit, row: DeploymentRow) -> None:
        self.record = Record.of(row)  # includes what is still to be written
        self.interrupted = False  # by a restart or a stalled database, so the unit may have stood for long
        self.stalls = Stalls(fleet.clock)
        self._fleet, self._unit = fleet, unit
        self._meanwhile: asyncio.Task[None] | None = None

    def enter(self, step: Step, note: str = "") -> None:
        """The next step of the deployment, or of its rollback."""
        stage = Stage.of(step, self.record.stage.rolling_back)
        self.record.enter(stage, self._fleet.clock.now(), note)
        self._fleet.store.make_way()

    async def write(self, also: Also | None = None, event: Event | None = None) -> None:
        """Raises Unavailable if it cannot be made durable."""
        if self._meanwhile:
            await self._meanwhile
        await self._write(self.record, also, event)

    async def _write(self, record: Record, also: Also | None = None, event: Event | None = None) -> None:
        def store(session: Session) -> Program | None:
            self._fleet.lease.check_in(session)
            program = also(session) if also else None
            session.connection().execute(_UPDATE, {"row": record.id, **record.columns()})
            if event:
                self._fleet.events.record(session, event)
            changed(session, PROGRESSED if record.state is State.RUNNING else CHANGED, record.rollout_id)
            return program

        await self._fleet.programs.change(self._unit, store)

    async def attempt(self) -> None:
        """For a step that is safe without its entry: no machine stands still for the database's sake."""
        if not self._fleet.store.unwritable:
            with suppress(Unavailable):
                await self.write()

    def attempt_meanwhile(self) -> None:
        """The same, without waiting for it: a machine that runs an untried program must not go unwatched."""
        earlier, record = self._meanwhile, copy(self.record)

        async def attempt() -> None:
            if earlier:
                await earlier
            if not self._fleet.store.unwritable:
                with suppress(Unavailable, LeaseLost):  # the next write meets it again
                    await self._write(record)

        self._meanwhile = asyncio.create_task(attempt())

    def close(self) -> None:
        if self._meanwhile:
            self._meanwhile.cancel()

    async def write_until_stored(self, also: Also | None = None, event: Event | None = None) -> bool:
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
