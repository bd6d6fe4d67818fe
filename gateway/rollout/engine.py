"""Runs this site's deployments. All its decisions are made from the database, so a restart loses none."""

import asyncio
from datetime import UTC, datetime

import structlog
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from sqlmodel import Session, col, select

from gateway.errors import Unavailable
from gateway.fleet.fleet import Fleet
from gateway.fleet.lease import LeaseLost
from gateway.fleet.unit import Unit
from gateway.rollout.admission import admit
from gateway.rollout.calendar import TOPIC as CALENDAR
from gateway.rollout.calendar import Calendar
from gateway.rollout.deployment import Deployment, Workplace
from gateway.rollout.planning import Planner
from gateway.rollout.preflight import Preflight
from gateway.rollout.progress import Progress
from gateway.rollout.recovery import recover
from gateway.rollout.states import CHANGED, ENDED, RolloutState, State
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.tasks import Tasks, repeat

log = structlog.get_logger()

_ROUND = 5.0  # also catches a step of the system's clock, which would mislead the timer
_STALLED_AFTER = 60.0
_PAUSE_AFTER_ERROR = 1.0
_REST, _LONGEST_REST = 10, 0.25  # times a round's length, and seconds
_START_GAP = 0.14  # a little more than the CPU time of one deployment on a small box
_OPEN_ROLLOUTS = select(RolloutRow).where(col(RolloutRow.state).not_in(ENDED)).order_by(col(RolloutRow.id))

# A deployment to work on, and whether it has only now been admitted.
Job = tuple[RolloutRow, DeploymentRow, bool]


class Engine:
    def __init__(self, fleet: Fleet, calendar: Calendar, preflight: Preflight, planner: Planner) -> None:
        self.wake = asyncio.Event()
        self._fleet, self._calendar, self._planner = fleet, calendar, planner
        self._workplace = Workplace(fleet, preflight, calendar, lambda: self._draining)
        self._tasks = Tasks()
        self._at_work: set[int] = set()  # units
        self._draining = False
        self._turn_at = 0.0
        self._round_at = fleet.clock.monotonic()
        fleet.store.changes.wake(self.wake, CHANGED, CALENDAR)

    def alive(self) -> bool:
        return self._fleet.clock.monotonic() - self._round_at < _STALLED_AFTER

    async def run(self) -> None:
        """For as long as this gateway holds its site."""
        # Only date triggers: APScheduler's cron is wrong on the nights when the clocks change.
        timer = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        timer.start()
        try:
            await repeat(lambda: self._round(timer), _ROUND, self.wake)
        finally:
            timer.shutdown(wait=False)
            await self._tasks.cancel()

    async def drain(self) -> None:
        """Stop no further unit, and wait until each deployment has ended or is soaking."""
        self._draining = True
        if self._tasks:
            log.info("waiting for deployments to reach a safe point", count=len(self._tasks))
        await self._tasks.finish()

    async def _round(self, timer: AsyncIOScheduler) -> None:
        fleet = self._fleet
        self._round_at = fleet.clock.monotonic()
        if self._draining or not await fleet.store.read(lambda s: s.exec(_OPEN_ROLLOUTS.limit(1)).first()):
            return
        at_work, began = set(self._at_work), fleet.clock.monotonic()
        try:
            jobs, wake_at = await fleet.store.write(lambda session: self._advance(session, at_work))
        except LeaseLost:
            return
        for rollout, row, admitted in jobs:
            if not self._draining:
                self._at_work.add(row.unit_id)
                self._tasks.start(self._work(fleet.units.by_id[row.unit_id], rollout, row, admitted))
        if wake_at:
            when = datetime.now(UTC) + (wake_at - fleet.clock.now())
            timer.add_job(self._ring, "date", run_date=when, id="wake", replace_existing=True)
        # A round reads whole rollouts. However large they are, it leaves the writer to the journals.
        await fleet.clock.sleep(min(_REST * (fleet.clock.monotonic() - began), _LONGEST_REST))

    async def _ring(self) -> None:
        self.wake.set()

    def _advance(self, session: Session, at_work: set[int]) -> tuple[list[Job], datetime | None]:
        fleet, now = self._fleet, self._fleet.clock.now()
        fleet.lease.check_in(session)
        jobs: list[Job] = []
        wake_times: list[datetime] = []
        for rollout in session.exec(_OPEN_ROLLOUTS).all():
            progress = Progress(fleet, self._calendar, session, rollout, now)
            admitted: list[int] = []
            paused = rollout.state == RolloutState.PAUSED
            if progress.advance():
                progress.explain(fleet.store.trouble or "")
                admitted = [] if fleet.store.trouble or self._draining else admit(progress, at_work)
            elif progress.must_revert:
                self._planner.revert_by_policy(session, rollout, paused=paused)
            for entry in progress.those([State.RUNNING]):
                unit = fleet.units.by_id.get(entry.unit_id)
                if unit and unit.local and unit.id not in at_work:
                    jobs.append((rollout, session.get_one(DeploymentRow, entry.id), entry.id in admitted))
            wake_times += progress.wake_times
        return jobs, min(wake_times, default=None)

    async def _take_turn(self) -> None:
        """A hundred deployments that began together would queue for the CPU while their machines stood."""
        clock, gap = self._fleet.clock, _START_GAP * min(1, self._fleet.settings.xm.pause_scale)
        self._turn_at = max(self._turn_at + gap, clock.monotonic())
        await clock.sleep(self._turn_at - clock.monotonic())

    async def _work(self, unit: Unit, rollout: RolloutRow, row: DeploymentRow, admitted: bool) -> None:
        """If this ends early, the next round finds the deployment still running, and recovers it."""
        try:
            if admitted:
                await self._take_turn()
            async with unit.deploying():
                deployment = Deployment(self._workplace, unit, rollout, row)
                try:
                    await (deployment.run() if admitted else recover(deployment))
                finally:
                    deployment.close()
        except (LeaseLost, Unavailable):
            await self._fleet.clock.sleep(_PAUSE_AFTER_ERROR)
        except Exception:
            log.exception("a deployment broke off", unit=unit.name, rollout=rollout.id)
            await self._fleet.clock.sleep(_PAUSE_AFTER_ERROR)
        finally:
            self._at_work.discard(unit.id)
            self.wake.set()
