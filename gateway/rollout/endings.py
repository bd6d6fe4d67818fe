"""How a deployment ends: its state, the unit's program record and the event, in one transaction."""

from dataclasses import replace
from datetime import timedelta

from sqlmodel import Session

from gateway.devices.protocols import Severity
from gateway.fleet.events import Event
from gateway.fleet.fleet import Fleet
from gateway.fleet.images import baseline_of, save_image
from gateway.fleet.registry import TOPIC as UNITS
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.rollout.contact import Contact
from gateway.rollout.journal import Also, Journal
from gateway.rollout.options import Orders
from gateway.rollout.preflight import Findings
from gateway.rollout.states import State
from gateway.store.changes import changed
from gateway.store.tables.units import UnitRow

_SEVERITIES = {
    State.STRANDED: Severity.FAULT,
    State.ROLLED_BACK: Severity.WARNING,
    State.FAILED: Severity.WARNING,
}


class Endings:
    def __init__(self, fleet: Fleet, unit: Unit, journal: Journal, orders: Orders) -> None:
        self._fleet, self._unit, self._journal, self._orders = fleet, unit, journal, orders

    async def wait(self, state: State, reason: str, needed: float | None = None) -> None:
        """Back into the queue, with the unit as it was."""
        journal, now = self._journal, self._fleet.clock.now()
        journal.set(state=state, reason=reason, step=None, steps=[], stopped_at=None, started_at=None)
        journal.set(canary=False, may_run=True, needed=needed or journal.row.needed)
        journal.set(image_id=None, image_sha256=None, previous_image_id=None, previous_sha256=None)
        if state is State.DEFERRED:
            expires_at = journal.row.expires_at or now + timedelta(seconds=self._orders.defer_for)
            retry_at = now + timedelta(seconds=self._fleet.settings.rollout.retry_interval)
            journal.set(expires_at=expires_at, retry_at=retry_at)
        await journal.insist()

    async def unchanged(self, found: Findings) -> None:
        """A revision that differs only in names or comments becomes the baseline's."""
        program, held = self._unit.program, found.held
        assert held is not None and program.baseline is not None
        same_revision = program.baseline.revision_id == found.revision_id

        def relabel(session: Session) -> Program:
            image = save_image(session, self._unit.id, found.revision_id, held, self._fleet.clock.now())
            return replace(program, baseline=baseline_of(session, image.id))

        self._journal.set(image_sha256=held.digest, previous_sha256=held.digest, verified=program.verified)
        await self.end(State.UNCHANGED, "it already holds this image", None if same_revision else relabel)

    async def holding(
        self, state: State, reason: str, image_id: int, verified: str | None, at: Contact
    ) -> None:
        """The unit is proven to hold this image, which becomes its baseline."""
        unit, host, now = self._unit, at.client.endpoint.host, self._fleet.clock.now()

        def commit(session: Session) -> Program:
            if host != unit.config.host:
                session.get_one(UnitRow, unit.id).host = host
                changed(session, UNITS, unit.id)
            baseline = baseline_of(session, image_id)
            return Program(ProgramState.IN_SYNC, now, baseline, verified, mac=unit.program.mac)

        self._journal.set(verified=verified)
        await self.end(state, reason, commit)

    async def stranded(self, reason: str) -> None:
        why = f"{reason} (rollout {self._journal.row.rollout_id})"
        program = replace(self._unit.program, state=ProgramState.UNKNOWN, mixed=True, stranded=why)
        self._journal.set(verified=None)
        await self.end(State.STRANDED, reason, lambda _session: program)

    async def end(self, state: State, reason: str, also: Also | None = None) -> None:
        journal = self._journal
        journal.set(state=state, reason=reason, ended_at=self._fleet.clock.now())
        event = Event(
            f"deployment.{state}",
            ": ".join(filter(None, (state.replace("_", " "), reason))),
            _SEVERITIES.get(state, Severity.INFO),
            self._unit,
            rollout_id=journal.row.rollout_id,
        )
        await journal.insist(also, event)
