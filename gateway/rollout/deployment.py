"""One unit's part in a rollout: the seven steps, and the rollback."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from sqlmodel import Session

from compiler.codes.image import Image
from gateway.devices.protocols import Mode
from gateway.devices.xm.archive import store_archive
from gateway.errors import GatewayError, Unavailable
from gateway.fleet.fleet import Fleet
from gateway.fleet.images import save_image
from gateway.fleet.lease import LeaseLost
from gateway.fleet.takeover.vendor_archive import archive_for
from gateway.fleet.unit import Program, Unit
from gateway.rollout.calendar import Calendar
from gateway.rollout.contact import Contact, Failure, Lost
from gateway.rollout.download import Download, Untouched
from gateway.rollout.endings import Endings
from gateway.rollout.estimates import needed_seconds
from gateway.rollout.gates import Gate, bind
from gateway.rollout.journal import Journal
from gateway.rollout.options import Orders
from gateway.rollout.preflight import Findings, Goal, NotNow, Preflight, Refusal
from gateway.rollout.progress import too_many_failing
from gateway.rollout.soak import ShuttingDown, Soak, StoppedByPerson
from gateway.rollout.states import Kind, RolloutState, State, Step
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow

LEFT_STOPPED = "it was left stopped, as it had stood too long to be restarted without warning"


class Withdrawn(Exception):
    """The unit may not be stopped after all, and waits for its turn again."""


@dataclass(frozen=True, slots=True)
class Workplace:
    fleet: Fleet
    preflight: Preflight
    calendar: Calendar
    shutting_down: Callable[[], bool]


class Deployment:
    """Its caller holds the unit. LeaseLost passes through every step: the next holder settles the rest."""

    def __init__(self, workplace: Workplace, unit: Unit, rollout: RolloutRow, row: DeploymentRow) -> None:
        self.workplace, self.fleet, self.unit = workplace, workplace.fleet, unit
        self.orders = Orders.model_validate(rollout.options)
        self.goal = Goal(Kind(rollout.kind), rollout.revision_id, row.wanted_image_id)
        self.journal = Journal(self.fleet, unit, row)
        self.endings = Endings(self.fleet, unit, self.journal, self.orders)
        self.image: Image
        self.previous: Image | None = None
        self.revision_id = 0
        self.checks: list[Gate] = []
        self.program_before: Program | None = None  # not known after a restart

    @cached_property
    def contact(self) -> Contact:
        return Contact(self.fleet, self.unit, self.orders.new_address)

    @cached_property
    def download(self) -> Download:
        return Download(self.fleet, self.unit, self.journal, self.contact, whole=not self.unit.program.mixed)

    @property
    def former_mode(self) -> Mode:
        return Mode(self.journal.row.former_mode or Mode.STOP)

    @property
    def wanted_mode(self) -> Mode:
        return self.former_mode if self.orders.mode == "keep" else Mode(self.orders.mode)

    def close(self) -> None:
        if "contact" in vars(self):
            self.contact.close()

    async def run(self) -> None:
        found = Findings()
        try:
            self.journal.enter(Step.PREFLIGHT)
            await self.workplace.preflight.run(self.unit, self.goal, self.orders, found)
            if found.unchanged:
                return await self.endings.unchanged(found)
            await self._declare_intent(found)
        except Refusal as refusal:
            return await self.endings.end(State.FAILED, f"not changed: {refusal}")
        except NotNow as obstacle:
            return await self.endings.wait(State.DEFERRED, str(obstacle))
        except Withdrawn as why:
            return await self.endings.wait(State.PENDING, str(why), self._needed(found))
        try:
            await self.download.stop()
        except Failure as failure:
            return await self.leave_as_it_was(State.FAILED, f"not changed: stop: {failure}")
        return await self.go_on(Step.TRANSFER)

    async def go_on(self, first: Step, note: str = "") -> None:
        """Steps 3 to 7, from the transfer or from the verification."""
        journal, download = self.journal, self.download
        try:
            if first is Step.TRANSFER:
                await download.transfer(self.image, note)
            journal.set(verified=await download.verify(self.image))
            mode = await download.resume(self.wanted_mode)
            if mode is not self.wanted_mode and self.previous:
                raise Failure("it was too late to start it, so the new program was never tried")
            await self.soak(mode)
        except Untouched as failure:
            state = State.ROLLED_BACK if self.previous else State.FAILED
            await self.leave_as_it_was(state, f"transfer: {failure}. Its program was never replaced")
        except Failure as failure:
            await self.roll_back(failure)

    async def soak(self, mode: Mode) -> None:
        """Steps 6 and 7. Raises a Failure for the caller to roll back."""
        journal = self.journal
        journal.enter(Step.SOAK, f"in {mode}")
        await journal.attempt()
        try:
            await self.watcher(mode).watch(self.orders, self.workplace.shutting_down)
        except ShuttingDown:
            return await self.leave_soak()
        journal.enter(Step.COMMIT)
        journal.set(soaked_in_run=mode is Mode.RUN)
        notes = [LEFT_STOPPED if mode is not self.wanted_mode else "", await self._store_source()]
        self.download.count_standstill()
        assert journal.row.image_id is not None
        reason = "; ".join(filter(None, notes))
        return await self.endings.holding(
            State.DEPLOYED, reason, journal.row.image_id, journal.row.verified, self.contact
        )

    async def leave_soak(self) -> None:
        """For the next start to take up. A clean stop does not count as a crash."""
        self.journal.set(recoveries=self.journal.row.recoveries - 1)
        await self.journal.attempt()

    def watcher(self, mode: Mode) -> Soak:
        return Soak(self.fleet, self.contact, self.checks, mode, self.journal.row.former_faults)

    async def roll_back(self, failure: Failure) -> None:
        """At once: a failing program's interlocks cannot be trusted."""
        journal, step = self.journal, self.journal.row.step
        person = isinstance(failure, StoppedByPerson)
        expected_to_run = step == Step.SOAK and self.wanted_mode is Mode.RUN
        if expected_to_run and not person and (person := await self._found_stopped_by_person()):
            failure = Failure(f"{failure}. It may have been stopped by a person, and stays stopped")
        journal.set(
            reason=f"{step}: {failure}", rolling_back=True, stay_stopped=person or journal.row.stay_stopped
        )
        journal.set(stopped_at=journal.row.stopped_at or self.fleet.clock.now())
        journal.enter(Step.STOP)
        await journal.attempt()
        await self.restore(Step.TRANSFER)

    async def _found_stopped_by_person(self) -> bool:
        """A unit that went offline may have been switched off and on by someone who wants it stopped."""
        try:
            await self.watcher(Mode.RUN).judge_once()
        except Failure as failure:
            return isinstance(failure, StoppedByPerson | Lost)
        return False

    async def restore(self, first: Step) -> None:
        """The rollback's steps, from the transfer or from the verification."""
        journal, download, previous = self.journal, self.download, self.previous
        reason, previous_id = journal.row.reason, journal.row.previous_image_id
        if previous is None or previous_id is None:
            return await self.strand(f"{reason}. What it held before cannot be restored")
        try:
            if first is Step.TRANSFER:
                await download.stop()
                await download.transfer(previous)
            verified = await download.verify(previous)
        except Failure as failure:
            why = f"{reason}. The rollback failed too, in its {journal.row.step}: {failure}"
            return await self.strand(why, out_of_reach=isinstance(failure, Lost))
        try:
            mode = await download.resume(self.former_mode)
        except Failure as failure:
            return await self.strand(f"{reason}. It has its baseline back, but {failure}")
        if mode is not self.former_mode and download.too_late:
            reason = f"{reason}; {LEFT_STOPPED}"
        download.count_standstill()
        return await self.endings.holding(State.ROLLED_BACK, reason, previous_id, verified, self.contact)

    async def strand(self, reason: str, *, out_of_reach: bool = False) -> None:
        """The poller stops one that is out of reach at its first contact."""
        if not out_of_reach:
            with suppress(Failure):
                await self.download.stop()
        self.download.count_standstill()
        await self.endings.stranded(reason)

    async def leave_as_it_was(self, state: State, reason: str) -> None:
        """End a deployment that stopped the unit, or may have, and did nothing more."""
        try:
            if await self.download.restore_mode(self.former_mode) is not self.former_mode:
                reason = f"{reason}; {LEFT_STOPPED}"
        except Failure as failure:
            reason = f"{reason}; it may have been left stopped: {failure}"
            self.journal.set(stay_stopped=self.former_mode is Mode.RUN)
        self.download.count_standstill()
        await self.endings.end(state, reason, lambda _session: self.program_before)

    def _needed(self, found: Findings) -> float:
        return max(
            self.journal.row.needed, needed_seconds(found.transfer, self.orders.soak, self.fleet.settings)
        )

    def fits_window(self, needed: float) -> bool:
        now, orders = self.fleet.clock.now(), self.orders
        calendar, standing = self.workplace.calendar, not orders.ignore_windows
        start = calendar.next_start(self.unit.config, orders.window, needed, now, standing=standing)
        return start is not None and start <= now

    async def _declare_intent(self, found: Findings) -> None:
        """Step 2's first half. No unit is stopped before this is on the disk."""
        assert found.image is not None
        self.image, self.previous, self.revision_id = found.image, found.previous, found.revision_id
        self.program_before, mode = self.unit.program, found.mode
        journal, now = self.journal, self.fleet.clock.now()
        journal.set(former_mode=mode, former_faults=found.faults, retained=found.retained, reason="")
        if self.wanted_mode is Mode.RUN and not journal.row.may_run:
            raise Withdrawn("it is running after all, so it goes alone")
        if why := self.fleet.store.trouble or ("the gateway is stopping" * self.workplace.shutting_down()):
            raise Withdrawn(why)
        if not self.fits_window(self._needed(found)):
            raise Withdrawn("it no longer fits in the window")

        def declare(session: Session) -> None:
            rollout = session.get_one(RolloutRow, journal.row.rollout_id)
            going = rollout.state == RolloutState.RUNNING and not rollout.ending
            if not going or too_many_failing(session, rollout.id, self.orders):
                raise Withdrawn("")
            image = save_image(session, self.unit.id, found.revision_id, self.image, now)
            journal.set(image_id=image.id, image_sha256=image.sha256)
            if self.previous and (baseline := self.unit.program.baseline):
                previous_id = baseline.image_id
                if self.previous.digest != baseline.sha256:  # it has other network values today
                    previous_id = save_image(
                        session, self.unit.id, baseline.revision_id, self.previous, now
                    ).id
                journal.set(previous_image_id=previous_id, previous_sha256=self.previous.digest)

        try:
            self.checks = bind(self.orders.check, await self.fleet.projects.project(found.revision_id))
            journal.set(stopped_at=now)
            journal.enter(Step.STOP)
            await journal.write(declare)
        except Unavailable as error:
            raise Withdrawn(str(error)) from None
        # The write may have taken seconds, and interlocks count only just before the stop.
        await self.workplace.preflight.look_again(self.unit, found)
        if found.mode is not mode:
            raise NotNow(f"someone has just put it in {found.mode}")
        journal.set(stopped_at=self.fleet.clock.now())

    async def _store_source(self) -> str:
        if not self.orders.store_source:
            return ""
        projects = self.fleet.projects
        try:
            source = await projects.source(await projects.by_id(self.revision_id))
            archive = await asyncio.to_thread(archive_for, source, self.image)
            if archive is None:
                return "its source is no .xmprj, and was not stored on the unit"
            await store_archive(self.contact.client, archive)
        except LeaseLost:
            raise
        except GatewayError as error:
            return f"its source could not be stored on the unit: {error}"
        return ""
