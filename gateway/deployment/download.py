"""Steps 2 to 5, which a deployment takes with the new image and a rollback with the baseline."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from sqlmodel import Session

from compiler.codes.image import Image
from gateway.deployment.journal import Also, Journal
from gateway.deployment.link import UnitLink
from gateway.deployment.record import Machine, Stage
from gateway.deployment.states import Step
from gateway.deployment.table import Failure, Overdue, StoppedByPerson, Untouched
from gateway.devices.protocols import DeviceError, Mode, NothingSent, Reading, Verified
from gateway.errors import Forbidden, Unavailable
from gateway.fleet.needs import Basics
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.operations.forces import forget_forces

TRIES = 3
# However short the setting for recovery, an unbroken deployment gets this long to restart its unit.
_LEAST_RESTART_WITHIN = 600.0
# A command's reply may be lost. What the unit shows this soon after it is not yet a person's doing.
_BEFORE_ANYONE_REACTS = 1.0
_FRESH = 2.0  # seconds for which a verification still says what a start would run

LEFT_STOPPED = "it was left stopped, as it had stood too long to be restarted without warning"
STOOD_UNKNOWN = "it was left stopped, as the clocks cannot tell how long it has stood"
MAY_BE_A_PERSON = "it was found stopped, which may be a person's doing, so it stays stopped"


class Download:
    """The only code in a deployment that tells a unit to run, and only while its program is whole."""

    def __init__(
        self, fleet: Basics, unit: Unit, journal: Journal, contact: UnitLink, *, whole: bool
    ) -> None:
        self.whole = whole
        self.with_first_entry: Callable[[Session], None] | None = None  # so that it costs no sync of its own
        self._fleet, self._unit, self._journal, self._contact = fleet, unit, journal, contact
        self._clock, self._record = fleet.clock, journal.record

    async def stop(self) -> None:
        """A machine that has run becomes the gateway's to start again only if this is what stops it."""
        contact, record, clock = self._contact, self._record, self._clock
        if record.machine is not Machine.RELEASED:
            return await contact.set_mode(Mode.STOP)
        seen_running = None

        async def stop_if_running() -> bool:
            nonlocal seen_running
            asked = clock.moment()
            if (await contact.look()).mode is Mode.STOP:
                return True
            seen_running = asked
            return await contact.tell(Mode.STOP)

        await contact.set_mode(Mode.STOP, stop_if_running)
        if seen_running and clock.uptime() - seen_running.uptime <= _BEFORE_ANYONE_REACTS:
            return record.hold(seen_running, contact.clock_ahead)
        record.machine, record.reason = Machine.LEFT_STOPPED, f"{record.reason}; {MAY_BE_A_PERSON}"
        return record.hold(clock.moment(), contact.clock_ahead)

    async def transfer(self, image: Image, note: str = "") -> None:
        contact = self._contact
        was_whole, self.whole, touched = self.whole, False, False
        for attempt in range(1, TRIES + 1):
            try:
                await self._declare_transfer(note, first=attempt == 1 and was_whole)
                self._unit.require_driver().close()  # as the vendor's tool does
                await contact.device.send(image)
            except (DeviceError, Forbidden) as error:
                touched |= not isinstance(error, NothingSent)
                cause, note = error, f"try {attempt + 1}, after: {error}"
            except Failure as failure:
                self.whole = was_whole and not touched
                raise (Untouched if self.whole else Failure)(str(failure), excused=failure.excused) from None
            else:
                return
        if was_whole and (not touched or (contact.device.atomic and not await contact.holds(image))):
            self.whole = True
        raise (Untouched if self.whole else Failure)(f"{TRIES} tries failed: {cause}")

    async def _declare_transfer(self, note: str, *, first: bool) -> None:
        journal = self._journal
        journal.enter(Step.TRANSFER, note)
        self._record.verified = None
        self.count_standstill()
        if first and self._record.stage is Stage.TRANSFER:
            try:
                return await journal.write(self._in_doubt)
            except Unavailable as error:  # its program is whole, so it can be put back and tried later
                raise Failure(str(error), excused=True) from None
        # A power cut may have restarted it, with parts of two programs. So may one during the wait.
        if not first:
            await self.stop()
        if await journal.write_until_stored(self._in_doubt):
            await self.stop()
        return None

    def _in_doubt(self, session: Session) -> Program:
        program = self._unit.program
        if self.with_first_entry and not self._record.stage.rolling_back:
            self.with_first_entry(session)
        if program.mac != self._contact.mac:  # from here on, the spare is the unit
            forget_forces(session, self._unit)
            program = replace(program, mac=self._contact.mac, stranded=None, left_stopped=None)
        since = program.since if program.mixed else self._clock.now()
        return replace(program, state=ProgramState.UNKNOWN, since=since, mixed=True)

    async def verify(self, image: Image) -> str:
        """Only after a whole transfer: a matching login alone proves just the CCode."""
        contact, journal, record = self._contact, self._journal, self._record
        restarted = record.stage.step is Step.RESUME
        journal.enter(Step.VERIFY)
        if not restarted:
            await contact.await_restart()
        await journal.attempt()

        async def ask() -> tuple[Verified | None, Reading]:
            return await contact.device.verify(image), await contact.look()

        verified, reading = await contact.persist(ask)
        if verified is None:
            raise Failure("it does not hold the image that it confirmed")
        if contact.address != image.network.address and not image.network.dhcp:
            raise Failure(f"it still has the address {contact.address}, not {image.network.address}")
        if not reading.program_present:
            raise Failure("it reports no program")
        for fault in reading.faults:
            if fault.code.startswith("power_on") and fault.code not in record.former_faults:
                raise Failure(fault.message)
        self.whole, record.verified = True, verified
        return verified

    async def resume(self, mode: Mode, check_program: Callable[[], Awaitable[None]] | None = None) -> Mode:
        self._journal.enter(Step.RESUME)
        return await self.restore_mode(mode, check_program)

    async def restore_mode(
        self, mode: Mode, check_program: Callable[[], Awaitable[None]] | None = None, also: Also | None = None
    ) -> Mode:
        """Call it just after a look. Raises Overdue or StoppedByPerson where a start would be a surprise."""
        record, clock = self._record, self._clock
        if mode is Mode.STOP or not self.whole or record.machine is Machine.LEFT_STOPPED:
            await self.stop()
            return Mode.STOP
        ours_to_start = record.machine is Machine.HELD and self._unit.mode is not Mode.RUN
        if ours_to_start:
            self._refuse_if_overdue()
        looked_at, record.machine = clock.uptime(), Machine.RELEASED
        self.count_standstill()
        # Rule 10: recovery must know that `run` may have been sent.
        await self._journal.write_until_stored(also)
        if check_program and clock.uptime() - looked_at > _FRESH:
            await check_program()
        await self._start(ours_to_start)
        record.count_standstill(clock, stood=ours_to_start)
        record.stop = None
        return Mode.RUN

    async def _start(self, ours_to_start: bool) -> None:
        contact, clock = self._contact, self._clock
        # When a `run` that may have arrived was sent. One that is not ours to start has run at any time.
        unanswered = None if ours_to_start else -float("inf")

        async def run_unless_it_has_run() -> bool:
            nonlocal unanswered
            if unanswered is not None:
                if (await contact.look()).mode is Mode.RUN:
                    return True
                if clock.uptime() - unanswered > _BEFORE_ANYONE_REACTS:
                    raise StoppedByPerson(MAY_BE_A_PERSON, excused=True)
            self._refuse_if_overdue()
            earlier, unanswered = unanswered, unanswered or clock.uptime()
            try:
                running = await contact.tell(Mode.RUN)
            except NothingSent:
                unanswered = earlier
                raise
            unanswered = None
            return running

        await contact.set_mode(Mode.RUN, run_unless_it_has_run)

    @property
    def too_late(self) -> bool:
        stop, limit = self._record.stop, self._fleet.settings.rollout.restart_within
        if stop is None:
            return False
        if not (self._journal.interrupted or self._journal.stalls.count()):
            limit = max(limit, _LEAST_RESTART_WITHIN)
        age = self._clock.since(stop.at)
        return age is None or not stop.certain or age > limit

    @property
    def why_too_late(self) -> str:
        return STOOD_UNKNOWN if self._record.stop and not self._record.stop.certain else LEFT_STOPPED

    def _refuse_if_overdue(self) -> None:
        if self.too_late:
            raise Overdue(self.why_too_late, excused=True)

    def count_standstill(self) -> None:
        self._record.count_standstill(self._clock)
