"""One unit's part in a rollout: the seven steps and the rollback, in the order that the table gives."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Protocol

from sqlmodel import Session

from compiler.codes.image import Image
from compiler.model.project import Project
from gateway.deployment.download import Download
from gateway.deployment.estimates import needed_seconds
from gateway.deployment.findings import Findings, Goal, NotNow, Refusal
from gateway.deployment.gates import Gate
from gateway.deployment.journal import Journal
from gateway.deployment.link import MODE_TRIES, PROBE_INTERVAL, UnitLink
from gateway.deployment.options import read_options
from gateway.deployment.outcomes import Outcomes
from gateway.deployment.preflight import Preflight
from gateway.deployment.record import Machine, Stage
from gateway.deployment.soak import ShuttingDown, Soak, StoppedByFault
from gateway.deployment.states import Kind, RolloutState, State, Step
from gateway.deployment.table import TABLE, Action, Failure, Replaced, Shows
from gateway.deployment.tolerance import too_many_failing
from gateway.deployment.values.images import carrying, to_keep
from gateway.deployment.values.retention import Retention, Source
from gateway.devices.protocols import DeviceError, Mode, NothingSent
from gateway.errors import Forbidden, GatewayError, Unavailable
from gateway.fleet.needs import HasPoller, HasPrograms, HasProjects
from gateway.fleet.parameters.retained import read_retained, store_snapshot
from gateway.fleet.projects.images import save_image
from gateway.fleet.sites.lease import LeaseLost
from gateway.fleet.unit import Program, Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow

INTERRUPTED = "the gateway was interrupted"
_STALE = 5.0  # seconds after which a look at the interlocks no longer allows a stop
# Once the intent is written, a stop counts as ours. A person's, while the write waits, must be seen.
_STALE_INTENT = 2.0


class Needs(HasProjects, HasPrograms, HasPoller, Protocol): ...


class Withdrawn(Exception):
    """The unit may not be stopped after all, and waits for its turn again."""


class Openings(Protocol):
    def next_start(
        self, unit: UnitConfig, window: str | None, needed: float, now: datetime, *, standing: bool
    ) -> datetime | None: ...


@dataclass(frozen=True, slots=True)
class DeploymentContext:
    """What all deployments of one gateway share."""

    fleet: Needs
    preflight: Preflight
    calendar: Openings
    shutting_down: Callable[[], bool]
    # In the transaction that declares a stop. It raises Withdrawn for what the plan did not show.
    require_planned: Callable[[Session, Findings], None] = lambda _session, _found: None


class Deployment:
    """Its caller holds the unit. LeaseLost passes through every step: the next holder settles the rest."""

    first = Shows.DONE  # what the table is told after preflight

    def __init__(
        self, context: DeploymentContext, unit: Unit, rollout: RolloutRow, row: DeploymentRow
    ) -> None:
        self.context, self.fleet, self.unit = context, context.fleet, unit
        self.orders, unreadable = read_options(rollout.options)
        self.wanted = not (rollout.ending or unreadable)
        self.goal = Goal(
            Kind(rollout.kind), rollout.revision_id, row.wanted_image_id, row.online_values or ()
        )
        self.journal = Journal(self.fleet, unit, row)
        self.record = self.journal.record
        self.outcomes = Outcomes(self.fleet, unit, self.journal, self.orders)
        self.image: Image
        self.previous: Image | None = None
        self.revision_id = 0
        self.new, self.old = Source(), Source()  # of `image` and of `previous`
        self.checks: Sequence[Gate] = ()
        self.program_before: Program | None = None  # not known after a restart
        self._found = Findings()
        self._shown = Shows.DONE

    @cached_property
    def contact(self) -> UnitLink:
        return UnitLink(self.fleet, self.unit, self.orders.new_address, self.orders.spare)

    @cached_property
    def download(self) -> Download:
        return Download(self.fleet, self.unit, self.journal, self.contact, whole=not self.unit.program.mixed)

    @cached_property
    def retention(self) -> Retention:
        return Retention(self.unit, self.record, self.contact, self.new, self.old)

    @property
    def former_mode(self) -> Mode:
        return self.record.former_mode

    @property
    def wanted_mode(self) -> Mode:
        return self.former_mode if self.orders.mode == "keep" else Mode(self.orders.mode)

    @property
    def due_mode(self) -> Mode:
        """The mode that the present stage leads to."""
        stage = self.record.stage
        going_back = stage.rolling_back or stage in (Stage.STOP, Stage.PUT_BACK)
        return self.former_mode if going_back else self.wanted_mode

    def close(self) -> None:
        self.journal.close()
        if "contact" in vars(self):
            self.contact.close()

    async def run(self) -> None:
        found = self._found
        try:
            self.journal.enter(Step.PREFLIGHT)
            await self.context.preflight.run(self.unit, self.goal, self.orders, found)
            await (self.outcomes.unchanged(found) if found.unchanged else self.follow(self.first))
        except Refusal as refusal:
            await self.outcomes.untouched(State.FAILED, f"not changed: {refusal}")
        except NotNow as obstacle:
            await self.outcomes.wait(State.DEFERRED, str(obstacle))
        except Withdrawn as why:
            await self.outcomes.wait(State.PENDING, str(why), self._needed())

    def actions(self) -> dict[Action, Callable[[], Awaitable[None]]]:
        return {
            Action.STOP: self._stop,
            Action.SEND: self._send,
            Action.SEND_AGAIN: self._send_again,
            Action.VERIFY: self._verify,
            Action.RESUME: self._resume,
            Action.SOAK: self.soak,
            Action.COMMIT: self._commit,
            Action.PUT_BACK: self._put_back,
            Action.ROLL_BACK: self._roll_back,
            Action.DROP_UNTRIED: self._drop_untried,
            Action.END_UNTOUCHED: self._end_untouched,
            Action.END_ROLLED_BACK: self._end_rolled_back,
            Action.END_REPLACED: self._end_replaced,
            Action.STRAND: self._strand,
        }

    async def follow(self, outcome: Shows | Failure) -> None:
        """Do what the table says, step after step, until the deployment has ended."""
        actions = self.actions()
        with self.journal.stalls:
            while self.record.state is State.RUNNING:
                self._shown = self._note(outcome) if isinstance(outcome, Failure) else outcome
                try:
                    await actions[TABLE[self.record.stage, self._shown]]()
                    outcome = Shows.DONE
                except Failure as failure:
                    outcome = failure
                except ShuttingDown:
                    return await self.leave_soak()
        return None

    def _note(self, failure: Failure) -> Shows:
        """The first thing that went wrong says whose trouble it is. The others add to the reason."""
        record, shows, stage = self.record, failure.shows, self.record.stage
        if shows in (Shows.STOPPED_SINCE, Shows.OVERDUE):
            record.machine = Machine.LEFT_STOPPED
        if not (stage.rolling_back or stage is Stage.PUT_BACK):
            record.reason, record.excused = f"{stage.step}: {failure}", failure.excused
        elif stage.rolling_back and shows in (Shows.FAILED, Shows.SILENT, Shows.UNTOUCHED):
            record.reason = f"{record.reason}. The rollback failed too, in its {stage.step}: {failure}"
        else:
            record.reason = "; ".join(filter(None, (record.reason, str(failure))))
        return shows

    async def _stop(self) -> None:
        await self._declare_intent()
        await self._bring_to_stop()
        await self._take_retained()

    async def _bring_to_stop(self) -> None:
        found, contact, clock = self._found, self.contact, self.fleet.clock
        for _ in range(MODE_TRIES):
            await self.require_stoppable()
            self.record.hold(clock.moment(), found.clock_ahead)
            try:
                if await contact.tell(Mode.STOP):
                    return
            except (NothingSent, Forbidden) as error:
                raise NotNow(f"offline: {error}") from None
            except DeviceError:  # only the reply may have been lost
                if (await contact.persist(contact.look)).mode is Mode.STOP:
                    return
            await clock.sleep(PROBE_INTERVAL)
        raise Failure("it refuses to stop")

    def take_findings(self) -> None:
        found, record = self._found, self.record
        self.previous, self.revision_id = found.previous, found.revision_id
        self.new = Source(found.project, found.values)
        self.old = Source(found.previous_project, found.previous_values)
        self.checks, self.program_before = found.checks, self.unit.program
        record.former_mode, record.former_faults, record.retained = found.mode, found.faults, found.retained
        record.reason, record.value_changes = "", found.value_changes

    async def declare(self, step: Step, also: Callable[[Session], None]) -> None:
        """No unit is stopped or written to before this is on the disk."""
        record = self.record
        if self.wanted_mode is Mode.RUN and not record.may_run:
            raise Withdrawn("it is running after all, so it goes alone")
        if why := self.fleet.store.trouble or ("the gateway is stopping" * self.context.shutting_down()):
            raise Withdrawn(why)
        self._require_window()

        def declare(session: Session) -> None:
            if step is Step.STOP and self.fleet.clock.uptime() - self._found.looked_at > _STALE_INTENT:
                raise Withdrawn("the database was slow, so it is looked at again")
            rollout = session.get_one(RolloutRow, record.rollout_id)
            going = rollout.state == RolloutState.RUNNING and not rollout.ending
            if not going or too_many_failing(session, rollout.id, self.orders):
                raise Withdrawn("")
            self.context.require_planned(session, self._found)
            also(session)

        self.journal.enter(step)
        try:
            await self.journal.write(declare)
        except Unavailable as error:
            raise Withdrawn(str(error)) from None

    async def _declare_intent(self) -> None:
        """Step 2's first half."""
        found = self._found
        assert found.image is not None
        self.image = found.image
        self.take_findings()
        self.record.hold(self.fleet.clock.moment(), found.clock_ahead)
        await self.declare(Step.STOP, self._save_images)

    def _save_images(self, session: Session) -> None:
        record, unit, now = self.record, self.unit, self.fleet.clock.now()
        image = save_image(session, unit.id, self.revision_id, self.image, now, self.new.values)
        record.image_id, record.image_sha256 = image.id, image.sha256
        if self.previous and (baseline := unit.program.baseline):
            record.previous_image_id, record.previous_sha256 = baseline.image_id, self.previous.digest
            if self.previous.digest != baseline.sha256:  # it has other network values or set points today
                today = save_image(
                    session, unit.id, baseline.revision_id, self.previous, now, self.old.values
                )
                record.previous_image_id = today.id
        self._save_snapshot(session)

    def _save_snapshot(self, session: Session) -> None:
        if self._found.retained_live and self._found.held:
            cause = f"before the stop of rollout {self.record.rollout_id}"
            store_snapshot(session, self.unit.id, self.record.retained, self.fleet.clock.now(), cause)

    async def _take_retained(self) -> None:
        """Only now do they stand still. Those that are carried go into the images, which are stored anew."""
        record, found, before = self.record, self._found, self.old.project
        if before and found.retained_live and self.former_mode is Mode.RUN:
            try:
                latest = await read_retained(self.contact.device.driver, before)
            except (DeviceError, Forbidden):
                latest = {}
                if self.orders.carry_retained:
                    latest = await self.contact.persist(
                        lambda: read_retained(self.contact.device.driver, before)
                    )
            record.retained = record.retained | {name: one for name, one in latest.items() if one is not None}
        if not (self.orders.carry_retained and self.new.project and record.retained):
            if record.retained != found.retained:
                self.download.with_first_entry = self._save_snapshot
            return
        stored = record.image_id, record.image_sha256, record.previous_image_id, record.previous_sha256
        try:
            await self._carry(self.new.project)
            await self.journal.write(self._save_images)
        except (ValueError, Unavailable) as error:  # the new rows went with their transaction
            record.image_id, record.image_sha256, record.previous_image_id, record.previous_sha256 = stored
            raise Failure(str(error), excused=isinstance(error, Unavailable)) from None

    async def _carry(self, project: Project) -> None:
        record, before, modbus = self.record, self.old.project, self.fleet.settings.parameters.online
        kept = to_keep(record.retained, before, project, record.value_changes)
        image, values = carrying(self.image, self.new.values, project, kept, modbus=modbus)
        if self.previous and before:  # a rollback relies on nothing but the download
            kept = to_keep(record.retained, before, before, ())
            self.previous, earlier = carrying(self.previous, self.old.values, before, kept, modbus=False)
            self.old = Source(before, earlier)
        others = [other for other in (self._found.held, self.previous) if other]
        self.image = await self.contact.persist(lambda: self.contact.device.distinguish(image, others))
        self.new = Source(project, values)

    async def require_stoppable(self) -> None:
        """The write may have taken seconds, and interlocks and windows count only just before the stop."""
        found, began = self._found, self.fleet.clock.uptime()
        await self.context.preflight.look_again(self.unit, found)
        if found.mode is not self.former_mode:
            raise NotNow(f"someone has just put it in {found.mode}")
        if self.fleet.clock.uptime() - began > _STALE:
            raise NotNow(f"reading its mode and interlocks took over {_STALE:g} s")
        self._require_window()

    def _require_window(self) -> None:
        if not self.fits_window(self._needed()):
            raise Withdrawn("it no longer fits in the window")

    def _needed(self) -> float:
        needed = needed_seconds(self._found.transfer, self.orders.soak, self.fleet.settings)
        return max(self.record.needed, needed)

    def fits_window(self, needed: float) -> bool:
        now, orders = self.fleet.clock.now(), self.orders
        calendar, standing = self.context.calendar, not orders.ignore_windows
        start = calendar.next_start(self.unit.config, orders.window, needed, now, standing=standing)
        return start is not None and start <= now

    @property
    def _target(self) -> Image:
        return self.previous if self.previous and self.record.stage.rolling_back else self.image

    async def _send(self) -> None:
        await self.download.transfer(self._target)

    async def _send_again(self) -> None:
        if not (self.wanted and self.record.recoveries == 1 and self.fits_window(self.record.needed)):
            raise Failure(INTERRUPTED, excused=True)
        await self.download.transfer(self.image, f"again, as {INTERRUPTED}")

    async def _verify(self) -> None:
        await self.download.verify(self._target)

    async def _resume(self) -> None:
        record, retention, online = self.record, self.retention, self.fleet.settings.parameters.online
        if missing := await retention.put_back(carry=self.orders.carry_retained, modbus=online):
            why = f"its retained values could not be put back: {'; '.join(missing[:3])}"
            if self.previous:
                raise Failure(why)
            if self.due_mode is Mode.RUN:
                record.machine, record.reason = Machine.LEFT_STOPPED, f"{why}, so it was left stopped"
        if record.stage.rolling_back:
            await retention.read_back()
        await self.download.resume(self.due_mode, self._require_target)

    async def soak(self, mode: Mode | None = None) -> None:
        record = self.record
        mode = mode or (Mode.RUN if record.machine is Machine.RELEASED else Mode.STOP)
        self.journal.enter(Step.SOAK, f"in {mode}")
        self.journal.attempt_meanwhile()
        try:
            await self.watcher(mode).watch(self.orders, self.context.shutting_down)
        except StoppedByFault:
            record.hold(self.fleet.clock.moment(), self.contact.clock_ahead)
            raise
        await self._require_target()
        await self.retention.read_back()
        record.soaked_in_run = mode is Mode.RUN

    def watcher(self, mode: Mode) -> Soak:
        return Soak(self.fleet, self.contact, self.checks, mode, self.record.former_faults)

    async def leave_soak(self) -> None:
        """For the next start to take up. A clean stop does not count as a crash."""
        self.record.recoveries -= 1
        await self.journal.attempt()

    async def _require_target(self) -> None:
        if not await self.contact.holds(self._target):
            await self.require_own_program()
            raise Failure("it no longer holds the image that it was sent")

    async def require_own_program(self) -> None:
        """A program with none of our checksums is someone's repair, which nothing could bring back."""
        contact, program, stage = self.contact, self.unit.program, self.record.stage
        untouched, proven = stage in (Stage.STOP, Stage.PUT_BACK), self.record.verified is not None
        if (self.previous is None and not proven) or (untouched and program.stranded):
            return  # it may still hold what it had, whose checksum nobody knows
        known = (program.baseline, self.previous, None if untouched else self.image)
        for checksum in dict.fromkeys(one.checksum for one in known if one):
            if await contact.may_hold(checksum):
                return
        if (await contact.persist(contact.look)).program_present:
            kind = Failure if stage is Stage.ROLLBACK_STOP and not proven else Replaced  # or a cut transfer's
            raise kind("it now holds a program that the gateway did not send", excused=True)

    async def _commit(self) -> None:
        record = self.record
        self.journal.enter(Step.COMMIT)
        spare, baseline = self.orders.spare, self.unit.program.baseline
        replaced = f"the device {spare.mac} has taken the place of {spare.old_mac}" if spare else ""
        reason = "; ".join(filter(None, (replaced, record.reason, await self._store_source())))
        state, changes = State.DEPLOYED, record.value_changes
        for_values = self.previous and baseline and baseline.revision_id == self.revision_id
        if for_values and changes and all("reason" in one for one in changes):
            state, record.holds = State.FAILED, "new"  # so that no other machine is stopped for nothing
        await self._end_holding(state, reason, record.image_id)

    async def _end_holding(self, state: State, reason: str, image_id: int | None) -> None:
        retention = self.retention
        assert image_id is not None
        reason = "; ".join(filter(None, (reason, *retention.remarks())))
        await self.outcomes.holding(
            state, reason, image_id, self.record.verified, self.contact, retention.held
        )
        if retention.live and retention.source.project:
            self.fleet.poller.live.take(self.unit, retention.source.project, retention.live)

    async def _store_source(self) -> str:
        if not self.orders.store_source:
            return ""
        projects = self.fleet.projects
        try:
            source = await projects.source(await projects.by_id(self.revision_id))
            await self.contact.device.store_source(source, self.image)
        except LeaseLost:
            raise
        except GatewayError as error:
            return f"its source could not be stored on the unit: {error}"
        return ""

    async def _roll_back(self) -> None:
        """At once: a failing program's interlocks cannot be trusted."""
        if self.previous is None:
            self.record.reason += ". What it held before cannot be restored"
            return await self._strand()
        self.record.enter(Stage.ROLLBACK_STOP, self.fleet.clock.now())
        self.journal.attempt_meanwhile()
        if self.record.verified:  # what ended its soak may have been a technician at work
            await self.require_own_program()
        return await self.download.stop()

    async def _drop_untried(self) -> None:
        await (self._roll_back() if self.previous else self._verify())

    async def _end_rolled_back(self) -> None:
        await self._end_holding(State.ROLLED_BACK, self.record.reason, self.record.previous_image_id)

    async def _strand(self) -> None:
        out_of_reach = self._shown in (Shows.SILENT, Shows.MISSING, Shows.CRASH_LOOP)
        await self.strand(self.record.reason, out_of_reach=out_of_reach)

    async def strand(self, reason: str, *, out_of_reach: bool = False) -> None:
        """The poller stops one that is out of reach at its first contact."""
        if not out_of_reach:
            with suppress(Failure):
                await self.contact.set_mode(Mode.STOP)
        await self.outcomes.stranded(reason)

    async def _put_back(self) -> None:
        """It was stopped, or may have been, and nothing more."""
        record, contact = self.record, self.contact
        record.enter(Stage.PUT_BACK, self.fleet.clock.now(), "its program was not touched")
        if self.former_mode is not Mode.RUN:
            return
        if (await contact.persist(contact.look)).mode is Mode.RUN:
            record.seen_running()
        else:
            await self.download.restore_mode(Mode.RUN, self.require_own_program, self._as_before)

    def _as_before(self, _session: Session) -> Program | None:
        return self.program_before

    async def _end_untouched(self) -> None:
        record, reason = self.record, self.record.reason
        running = record.stage is Stage.PREFLIGHT or self._shown is Shows.DONE
        if self.former_mode is Mode.RUN and not running and record.machine is not Machine.LEFT_STOPPED:
            record.machine, reason = Machine.LEFT_STOPPED, f"{reason}; it may have been left stopped"
        if record.excused and record.machine is not Machine.LEFT_STOPPED:
            record.recoveries += self.program_before is not None  # recovery has counted its own
            if record.recoveries <= self.fleet.settings.rollout.max_recoveries:
                return await self.outcomes.wait(State.PENDING, "", also=self._as_before)
            reason = f"{INTERRUPTED} {record.recoveries} times in this deployment"
        if self.previous and any(entry["step"] == Step.TRANSFER for entry in record.steps):
            state, reason = State.ROLLED_BACK, f"{reason}. Its program was never replaced"
        else:
            state, reason = State.FAILED, f"not changed: {reason}"
        return await self.outcomes.untouched(state, reason, self.program_before)

    async def _end_replaced(self) -> None:
        if self.due_mode is Mode.RUN and self.unit.mode is not Mode.RUN:
            self.record.machine = Machine.LEFT_STOPPED
        await self.outcomes.replaced(self.record.reason)
