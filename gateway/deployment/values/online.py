"""A deployment that writes set points over Modbus. It never tells a unit to stop or to run."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial

from sqlmodel import Session

from compiler.model.project import Project
from compiler.model.set_points import set_points
from compiler.model.tags import Tag
from compiler.model.values import Value
from gateway.deployment.findings import NotNow
from gateway.deployment.link import PROBE_INTERVAL
from gateway.deployment.procedure import FOREIGN_PROGRAM, INTERRUPTED, Procedure
from gateway.deployment.record import Machine, Stage
from gateway.deployment.soak import StoppedByFault
from gateway.deployment.states import State, Step
from gateway.deployment.table import Action, Failure, Replaced, Shows, Untouched
from gateway.devices.protocols import DeviceError, Mode, Refused, ValueWriter, Verified
from gateway.differences import describe, shown
from gateway.errors import Forbidden
from gateway.fleet.parameters.live import by_parameter
from gateway.fleet.parameters.pending import held_values
from gateway.fleet.parameters.retained import numbers, points_for
from gateway.fleet.unit import Held

_TRIES = 3


class OnlineWrite(Procedure):
    """The record's `value_changes` hold each old value and each new one before the first is written."""

    first = Shows.ONLINE
    _unconfirmed: Tag | None = None  # a write to it may have arrived, and was not read back as it should
    _sent = False

    def actions(self) -> dict[Action, Callable[[], Awaitable[None]]]:
        return {
            Action.WRITE: self._write,
            Action.CHECK_WRITE: self._check_write,
            Action.SOAK: self.soak,
            Action.COMMIT: self._commit,
            Action.WRITE_BACK: self._write_back,
            Action.END_UNTOUCHED: self._end_untouched,
            Action.END_ROLLED_BACK: self._end_rolled_back,
            Action.END_REPLACED: self._end_replaced,
            Action.END_IN_DOUBT: self._end_in_doubt,
        }

    @property
    def project(self) -> Project:
        assert self.new.project is not None
        return self.new.project

    def _writes(self) -> list[tuple[Tag, Value, Value]]:
        """Each tag, with its old value and its new one."""
        changes = {one["name"]: (one["held"], one["wanted"]) for one in self.record.value_changes}
        pairs = (
            (tag, *changes[one.name]) for tag, one in set_points(self.project).items() if one.name in changes
        )
        return [
            (tag, old, new) for tag, old, new in pairs if isinstance(old, Value) and isinstance(new, Value)
        ]

    @contextmanager
    def _writer(self) -> Iterator[ValueWriter]:
        if self.unit.driver is not self.unit.client:
            self.unit.require_driver().close()  # it may serve only one Modbus connection
        with closing(self.contact.device.writer(self.project, self.unit.config.device_id)) as writer:
            yield writer

    async def _write(self) -> None:
        record, baseline = self.record, self.unit.program.baseline
        assert baseline is not None

        def declare(_session: Session) -> None:
            record.image_sha256 = record.previous_sha256 = baseline.sha256
            record.previous_image_id = baseline.image_id

        self.take_findings()
        await self.declare(Step.WRITE, declare)
        for attempt in range(1, _TRIES + 1):
            try:
                with self._writer() as writer:
                    return await self._write_new(writer)
            except (DeviceError, Forbidden) as error:
                final = attempt == _TRIES or isinstance(error, Refused | Forbidden)
                if final and not self._sent and not isinstance(error, Refused):
                    raise NotNow(f"offline: {error}") from None
                if final:
                    raise (Failure if self._sent else Untouched)(str(error)) from None
            await self.fleet.clock.sleep(PROBE_INTERVAL)
            if self._sent:
                await self.require_own_program()
        return None

    async def _write_new(self, writer: ValueWriter) -> None:
        if not self._sent:  # afterwards, an interlock may be seeing the new values at work
            await self.require_stoppable()
        for tag, old, new in self._writes():
            if (present := await writer.read(tag)) not in (old, new):
                raise Refused(f"someone has just changed {tag.name} to {shown(present)}")
            if present != new:
                self._sent, self._unconfirmed = True, tag
                await writer.write(tag, new)
            self._unconfirmed = None

    async def _read(self) -> dict[Tag, Value | None]:
        tags = list(set_points(self.project))
        reading = await self.contact.persist(lambda: self.contact.look(points_for(tags)))
        found = dict(zip(tags, numbers(reading.values), strict=True))
        wanted = {one["name"]: one["wanted"] for one in self.record.value_changes}
        expected = held_values(self.unit.program) | ({} if self.record.stage.rolling_back else wanted)
        self.retention.live = by_parameter(self.project, found, expected, reading.mode)
        return found

    async def _check_write(self) -> None:
        """After an interruption, all of the values go on to their soak, or none."""
        found, writes = await self._read(), self._writes()
        if all(found[tag] == new for tag, _, new in writes):
            return
        untouched = all(found[tag] == old for tag, old, _ in writes)
        raise (Untouched if untouched else Failure)(INTERRUPTED, excused=True)

    async def soak(self) -> None:
        record, mode = self.record, self.former_mode
        record.enter(Stage.WRITE_SOAK, self.fleet.clock.now(), f"in {mode}")
        self.journal.attempt_meanwhile()
        try:
            await self.watcher(mode).watch(self.orders, self.context.shutting_down)
        except StoppedByFault:
            record.machine = Machine.LEFT_STOPPED  # the plan showed no start
            raise
        await self.require_own_program()
        found = await self._read()
        for tag, _, new in self._writes():
            if found[tag] != new:
                raise Failure(f"{tag.name} reads {shown(found[tag])}, and no longer {shown(new)}")
        record.soaked_in_run = mode is Mode.RUN

    async def require_own_program(self) -> None:
        """In another program, the same register may be anything."""
        await self.contact.persist(self._require_baseline)

    async def _require_baseline(self) -> None:
        baseline = self.unit.program.baseline
        if not (baseline and await self.contact.device.may_hold(baseline.checksum)):
            raise Replaced(FOREIGN_PROGRAM, excused=True)

    async def _write_back(self) -> None:
        """At once, and without interlocks. A value that someone has set at the machine since is theirs."""
        record, theirs = self.record, dict[str, Value]()
        record.enter(Stage.ROLLBACK_WRITE, self.fleet.clock.now())
        self.journal.attempt_meanwhile()

        async def put_back(tag: Tag, old: Value, new: Value) -> None:
            await self._require_baseline()
            try:
                with self._writer() as writer:
                    if (present := await writer.read(tag)) == old:
                        return
                    if present == new or tag == self._unconfirmed:
                        await writer.write(tag, old)
                    else:
                        theirs[tag.name] = present
            except Refused as error:
                raise Failure(str(error)) from None

        found = await self._read()
        for tag, old, new in reversed(self._writes()):
            if found[tag] != old or tag == self._unconfirmed:
                await self.contact.persist(partial(put_back, tag, old, new))
        await self._read()
        for name, value in theirs.items():
            record.reason += f"; {name} stays {shown(value)}, which the gateway did not write"

    async def _end(self, state: State, reason: str, held: dict[str, Held]) -> None:
        await self.outcomes.written(state, reason, held)
        if self.retention.live and self.record.holds != "unknown":
            self.fleet.poller.live.take(self.unit, self.project, self.retention.live)

    async def _commit(self) -> None:
        record = self.record
        self.journal.enter(Step.COMMIT)
        record.verified = Verified.READ_BACK
        held = {one["name"]: Held(one["wanted"]) for one in record.value_changes}
        await self._end(State.DEPLOYED, "written without a stop", held)

    async def _end_rolled_back(self) -> None:
        self.record.verified = Verified.READ_BACK
        await self._end(State.ROLLED_BACK, self.record.reason, {})

    async def _end_untouched(self) -> None:
        record = self.record
        if record.excused and record.recoveries <= self.fleet.settings.rollout.max_recoveries:
            return await self.outcomes.wait(State.PENDING, "")
        return await self.outcomes.untouched(State.FAILED, f"not changed: {record.reason}")

    async def _end_replaced(self) -> None:
        await self.outcomes.replaced(self.record.reason)

    async def _end_in_doubt(self) -> None:
        """Nothing is stopped for it. The first read that succeeds says which values the unit holds."""
        record = self.record
        why = f"a write was cut short in rollout {record.rollout_id}, and the unit has not been read since"
        record.holds = "unknown"
        reason = f"{record.reason}. It may hold the old values or the new ({describe(record.value_changes)})"
        await self._end(State.FAILED, reason, {one["name"]: Held(None, why) for one in record.value_changes})
