"""Runs this site's deployments. All its decisions are made from the database, so a restart loses none."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Protocol

import structlog
from sqlalchemy import literal_column
from sqlmodel import Session, col, select

from gateway.calendar.rules import TOPIC as CALENDAR
from gateway.calendar.rules import Calendar
from gateway.deployment.deployment import Deployment
from gateway.deployment.preflight import Preflight
from gateway.deployment.procedure import DeploymentContext
from gateway.deployment.recovery import recover
from gateway.deployment.states import CHANGED, ENDED, OPEN, RolloutState, State
from gateway.deployment.values.online import OnlineWrite
from gateway.errors import GatewayError, Unavailable
from gateway.fleet.needs import HasPoller, HasPrograms, HasProjects, HasUnits
from gateway.fleet.sites.lease import LeaseLost
from gateway.fleet.unit import Unit
from gateway.rollout.admission import admit
from gateway.rollout.pacing import Pacing
from gateway.rollout.plans.guard import Guard
from gateway.rollout.plans.planning import Planner
from gateway.rollout.progress import Progress
from gateway.rollout.scheduling import UnitSnapshot
from gateway.rollout.timer import wake_timer
from gateway.store.engine import is_outage
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.tasks import Tasks, repeat

log = structlog.get_logger()

_ROUND = 5.0  # also catches a step of the system's clock, which would mislead the timer
_STALLED_AFTER = 60.0
_PAUSE_AFTER_ERROR = 1.0
_REST, _LONGEST_REST = 5, 0.25  # times a round's length, and seconds
_OPEN_ROLLOUTS = select(RolloutRow).where(col(RolloutRow.state).not_in(ENDED)).order_by(col(RolloutRow.id))
# Not bound, so that SQLite can tell that its index of open deployments applies.
_HELD_UNITS = select(DeploymentRow.unit_id).where(
    col(DeploymentRow.state).in_([literal_column(f"'{state}'") for state in OPEN])
)

# A deployment to work on, and whether it has only now been admitted.
Job = tuple[RolloutRow, DeploymentRow, bool]


class Needs(HasUnits, HasProjects, HasPrograms, HasPoller, Protocol): ...


class Engine:
    def __init__(self, fleet: Needs, calendar: Calendar, preflight: Preflight, planner: Planner) -> None:
        self.wake = asyncio.Event()
        self._fleet, self._calendar, self._planner = fleet, calendar, planner
        self._context = DeploymentContext(fleet, preflight, calendar, lambda: self._draining)
        self._tasks = Tasks()
        self._at_work: set[int] = set()  # units
        self._draining = False
        self._pacing = Pacing(fleet.clock, lambda: fleet.store.delay)
        self._went_round_at = fleet.clock.monotonic()
        self.timer = wake_timer
        fleet.store.changes.wake(self.wake, CHANGED, CALENDAR)

    def alive(self) -> bool:
        """Whether a round has succeeded of late. A database in trouble is no fault of the engine's."""
        if self._fleet.store.trouble:
            self._went_round_at = self._fleet.clock.monotonic()
        return self._fleet.clock.monotonic() - self._went_round_at < _STALLED_AFTER

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        self._went_round_at = self._fleet.clock.monotonic()
        reviewing = Tasks()
        reviewing.start(self._planner.review.run())
        try:
            with self.timer(self.wake) as wake_in:
                await repeat(lambda: self._round(wake_in), _ROUND, self.wake)
        finally:
            await self._tasks.cancel()
            await reviewing.cancel()

    async def drain(self) -> None:
        """Stop no further unit, and wait until each deployment has ended or is soaking."""
        self._draining = True
        if self._tasks:
            log.info("waiting for deployments to reach a safe point", count=len(self._tasks))
        await self._tasks.finish()

    async def _round(self, wake_in: Callable[[timedelta], None]) -> None:
        fleet, clock = self._fleet, self._fleet.clock
        held = None if self._draining else await fleet.store.read(_held_units)
        if held is None:
            self._went_round_at = clock.monotonic()
            return
        units = {id: UnitSnapshot.of(unit) for id in held if (unit := fleet.units.by_id.get(id))}
        at_work, began = set(self._at_work), clock.monotonic()
        try:
            jobs, wake_at = await fleet.store.write(lambda session: self._advance(session, units, at_work))
        except LeaseLost:
            return
        self._went_round_at = clock.monotonic()
        for rollout, row, admitted in jobs:
            if not self._draining:
                self._at_work.add(row.unit_id)
                self._tasks.start(self._work(fleet.units.by_id[row.unit_id], rollout, row, admitted))
        if wake_at:
            wake_in(wake_at - clock.now())
        # A round reads whole rollouts. However large they are, it leaves the writer to the journals.
        await clock.sleep(min(_REST * (clock.monotonic() - began), _LONGEST_REST))

    def _advance(
        self, session: Session, units: Mapping[int, UnitSnapshot], at_work: set[int]
    ) -> tuple[list[Job], datetime | None]:
        fleet, now = self._fleet, self._fleet.clock.now()
        fleet.lease.check_in(session)
        jobs: list[Job] = []
        wake_times: list[datetime] = []
        for rollout in session.exec(_OPEN_ROLLOUTS).all():
            progress = Progress(fleet, self._calendar, session, rollout, now, wake_times, units)
            try:
                with session.begin_nested():  # one rollout's trouble is no other's
                    admitted = self._move_on(progress, at_work)
            except Exception as error:
                if is_outage(error):
                    raise
                progress, admitted = Progress(fleet, self._calendar, session, rollout, now), []
                _pause_for(error, progress)
            for entry in progress.those([State.RUNNING]):
                unit = units.get(entry.unit_id)
                if unit and unit.local and entry.unit_id not in at_work:
                    jobs.append((rollout, session.get_one(DeploymentRow, entry.id), entry.id in admitted))
        return jobs, min(wake_times, default=None)

    def _move_on(self, progress: Progress, at_work: set[int]) -> list[int]:
        trouble, paused = self._fleet.store.trouble, progress.rollout.state == RolloutState.PAUSED
        if progress.advance():
            if progress.rollout.approvals and not progress.rollout.plan:  # release 0.1 made it
                progress.explain("it waits for its plan to be drawn")
                return []
            progress.explain(trouble or "")
            return [] if trouble or self._draining else admit(progress, at_work)
        if progress.must_revert and not progress.unreadable:
            self._planner.revert_by_policy(progress.session, progress.rollout, paused=paused)
        return []

    async def _work(self, unit: Unit, rollout: RolloutRow, row: DeploymentRow, admitted: bool) -> None:
        """If this ends early, the next round finds the deployment still running, and recovers it."""
        try:
            if admitted and not row.online_values:
                await self._pacing.take_turn(min(1, self._fleet.settings.xm.pause_scale))
            guard = Guard(self._calendar, unit, rollout, row)
            context = replace(self._context, calendar=guard, require_planned=guard.require_planned)
            async with unit.deploying():
                deployment = (OnlineWrite if row.online_values else Deployment)(context, unit, rollout, row)
                try:
                    await (deployment.run() if admitted else recover(deployment))
                finally:
                    deployment.close()
            if guard.unseen:
                await self._planner.review.send_back(rollout.id, guard.unseen, unit.id)
        except (LeaseLost, Unavailable):
            await self._fleet.clock.sleep(_PAUSE_AFTER_ERROR)
        except Exception:
            log.exception("a deployment broke off", unit=unit.name, rollout=rollout.id)
            await self._fleet.clock.sleep(_PAUSE_AFTER_ERROR)
        finally:
            self._at_work.discard(unit.id)
            self.wake.set()


def _held_units(session: Session) -> list[int] | None:
    """The units of all open rollouts, or None if no rollout is open."""
    held = list(session.connection().scalars(_HELD_UNITS).all())
    return held if held or session.exec(_OPEN_ROLLOUTS.limit(1)).first() else None


def _pause_for(error: Exception, progress: Progress) -> None:
    cause = str(error) if isinstance(error, GatewayError) else f"an internal error, {type(error).__name__}"
    reason = f"the gateway cannot go on with it: {cause}. Resume it to try again, or cancel it"
    if progress.rollout.reason != reason:
        log.error("a rollout was paused", rollout=progress.rollout.id, exc_info=error)
    progress.pause(reason)
