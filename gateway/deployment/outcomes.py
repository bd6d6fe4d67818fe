"""How a deployment ends: its state, the unit's program record and the event, in one transaction."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from sqlmodel import Session

from gateway.deployment.journal import Also, Journal
from gateway.deployment.link import UnitLink
from gateway.deployment.options import StoredOptions
from gateway.deployment.preflight import Findings
from gateway.deployment.record import Machine
from gateway.deployment.states import HOLDS, State
from gateway.deployment.values.images import relabelled
from gateway.deployment.values.retention import lost_in_words
from gateway.devices.protocols import Severity
from gateway.fleet.events import Event
from gateway.fleet.needs import Basics
from gateway.fleet.parameters.pending import with_held
from gateway.fleet.projects.images import baseline_of, save_image
from gateway.fleet.registry import TOPIC as UNITS
from gateway.fleet.unit import Held, Program, ProgramState, Unit
from gateway.store.changes import changed
from gateway.store.tables.units import UnitRow

_SEVERITIES = {
    State.STRANDED: Severity.FAULT,
    State.ROLLED_BACK: Severity.WARNING,
    State.FAILED: Severity.WARNING,
}


class Outcomes:
    def __init__(self, fleet: Basics, unit: Unit, journal: Journal, orders: StoredOptions) -> None:
        self._fleet, self._unit, self._journal, self._orders = fleet, unit, journal, orders
        self._record = journal.record

    async def wait(
        self, state: State, reason: str, needed: float | None = None, also: Also | None = None
    ) -> None:
        """Back into the queue, with the unit as it was."""
        record, now = self._record, self._fleet.clock.now()
        record.begin_anew()
        record.state, record.reason, record.needed = state, reason, needed or record.needed
        if state is State.DEFERRED:
            record.expires_at = record.expires_at or now + timedelta(seconds=self._orders.defer_for)
            record.retry_at = now + timedelta(seconds=self._fleet.settings.rollout.retry_interval)
        await self._journal.write_until_stored(also)

    async def unchanged(self, found: Findings) -> None:
        """A revision that differs only in names or comments becomes the baseline's."""
        program, held = self._unit.program, found.held
        assert held is not None and program.baseline is not None
        same_revision = program.baseline.revision_id == found.revision_id
        values, since = relabelled(held, program, found)

        def relabel(session: Session) -> Program:
            now = self._fleet.clock.now()
            image = save_image(session, self._unit.id, found.revision_id, held, now, values)
            return with_held(replace(program, baseline=baseline_of(session, image.id)), since)

        self._record.image_sha256 = self._record.previous_sha256 = held.digest
        self._record.verified = program.verified
        await self.end(State.UNCHANGED, "it already holds this image", None if same_revision else relabel)

    async def holding(
        self,
        state: State,
        reason: str,
        image_id: int,
        verified: str | None,
        at: UnitLink,
        held: Mapping[str, Held] | None = None,
    ) -> None:
        """The unit is proven to hold this image, which becomes its baseline."""
        unit, host, now = self._unit, at.device.host, self._fleet.clock.now()

        def commit(session: Session) -> Program:
            if host != unit.config.host:
                session.get_one(UnitRow, unit.id).host = host
                changed(session, UNITS, unit.id)
            if lost := self._record.retained_lost:
                message = f"retained values were lost in the download: {lost_in_words(lost)}"
                rollout = self._record.rollout_id
                event = Event("retained.lost", message, Severity.WARNING, unit, None, rollout, {"tags": lost})
                self._fleet.events.record(session, event)
            return with_held(unit.program.proven(baseline_of(session, image_id), verified, now), held or {})

        self._record.verified = verified
        await self.end(state, reason, commit)

    async def written(self, state: State, reason: str, held: Mapping[str, Held]) -> None:
        """Its program is as it was, and it now holds these values."""
        await self.end(state, reason, lambda _session: with_held(self._unit.program, held))

    async def stranded(self, reason: str) -> None:
        why = f"{reason} (rollout {self._record.rollout_id})"
        program = replace(self._unit.program, state=ProgramState.UNKNOWN, mixed=True, stranded=why)
        self._record.verified = None
        await self.end(State.STRANDED, reason, lambda _session: program)

    async def replaced(self, reason: str) -> None:
        """Someone has given it a whole program of their own."""
        now = self._fleet.clock.now()
        drifted = replace(self._unit.program, state=ProgramState.DRIFTED, since=now, mixed=False)
        self._record.verified = None
        await self.untouched(State.FAILED, reason, drifted)

    async def untouched(self, state: State, reason: str, program: Program | None = None) -> None:
        """It has none of this deployment's work. `program` is what it has, if the unit's record differs."""
        known = (program or self._unit.program).state in (ProgramState.IN_SYNC, ProgramState.BLANK)
        self._record.holds = "old" if known else "unknown"
        await self.end(state, reason, lambda _session: program)

    async def end(self, state: State, reason: str, also: Also | None = None) -> None:
        record, clock = self._record, self._fleet.clock
        record.count_standstill(clock, stood=record.machine is not Machine.RELEASED)
        record.state, record.reason, record.ended_at, record.stop = state, reason, clock.now(), None
        record.holds = record.holds or HOLDS[state]
        event = Event(
            f"deployment.{state}",
            ": ".join(filter(None, (state.replace("_", " "), reason))),
            _SEVERITIES.get(state, Severity.INFO),
            self._unit,
            rollout_id=record.rollout_id,
        )

        def conclude(session: Session) -> Program | None:
            program = also(session) if also else None
            if record.machine is not Machine.LEFT_STOPPED or state is State.STRANDED:
                return program
            why = f"{reason} (rollout {record.rollout_id})"
            return replace(program or self._unit.program, left_stopped=why)

        await self._journal.write_until_stored(conclude, event)
