"""One unit's download in a rollout: the seven steps and the rollback, as the table calls for them."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import cached_property

from sqlmodel import Session

from compiler.codes.image import Image
from compiler.model.project import Project
from gateway.deployment.download import Download
from gateway.deployment.findings import NotNow
from gateway.deployment.link import MODE_TRIES, PROBE_INTERVAL
from gateway.deployment.procedure import FOREIGN_PROGRAM, INTERRUPTED, Procedure
from gateway.deployment.record import Machine, Stage
from gateway.deployment.soak import StoppedByFault
from gateway.deployment.states import State, Step
from gateway.deployment.table import Action, Failure, Replaced, Shows
from gateway.deployment.values.images import carrying, to_keep
from gateway.deployment.values.retention import Source
from gateway.devices.protocols import DeviceError, Mode, NothingSent
from gateway.errors import Forbidden, GatewayError, Unavailable
from gateway.fleet.parameters.retained import read_retained, store_snapshot
from gateway.fleet.projects.images import save_image
from gateway.fleet.sites.lease import LeaseLost
from gateway.fleet.unit import Program


class Deployment(Procedure):
    image: Image  # known once the intent is declared

    @cached_property
    def download(self) -> Download:
        return Download(self.fleet, self.unit, self.journal, self.contact, whole=not self.unit.program.mixed)

    @property
    def due_mode(self) -> Mode:
        """The mode that the present stage leads to."""
        stage = self.record.stage
        going_back = stage.rolling_back or stage in (Stage.STOP, Stage.PUT_BACK)
        return self.former_mode if going_back else self.wanted_mode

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
            raise kind(FOREIGN_PROGRAM, excused=True)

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
