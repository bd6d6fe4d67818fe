"""Steps 2 to 5, which a deployment takes with the new image and a rollback with the baseline."""

from dataclasses import replace

from sqlmodel import Session

from compiler.codes.image import Image
from gateway.devices.protocols import DeviceError, Mode, NothingSent, Reading, Verified
from gateway.errors import Forbidden, Unavailable
from gateway.fleet.fleet import Fleet
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.rollout.contact import Contact, Failure
from gateway.rollout.journal import Journal
from gateway.rollout.states import Step

TRIES = 3
# However short the setting for recovery, an unbroken deployment gets this long to restart its unit.
_LEAST_RESTART_WITHIN = 600.0


class Untouched(Failure):
    """The transfer failed, and the unit's program is certainly as it was."""


class Download:
    """The only code in a deployment that tells a unit to run, and only while its program is whole."""

    def __init__(self, fleet: Fleet, unit: Unit, journal: Journal, contact: Contact, *, whole: bool) -> None:
        self.whole = whole
        self._fleet, self._unit, self._journal, self._contact = fleet, unit, journal, contact

    async def stop(self) -> None:
        await self._contact.set_mode(Mode.STOP)

    async def transfer(self, image: Image, note: str = "") -> None:
        contact = self._contact
        was_whole, self.whole, touched = self.whole, False, False
        for attempt in range(1, TRIES + 1):
            try:
                await self._declare_transfer(note, first=attempt == 1 and was_whole)
                await contact.transport.send(image)
            except (DeviceError, Forbidden) as error:
                touched |= not isinstance(error, NothingSent)
                cause, note = error, f"try {attempt + 1}, after: {error}"
            except Failure as lost:
                self.whole = was_whole and not touched
                raise (Untouched if self.whole else Failure)(str(lost)) from None
            else:
                return
        if was_whole and (not touched or (contact.transport.atomic and not await contact.holds(image))):
            self.whole = True
        raise (Untouched if self.whole else Failure)(f"{TRIES} tries failed: {cause}")

    async def _declare_transfer(self, note: str, *, first: bool) -> None:
        journal = self._journal
        journal.enter(Step.TRANSFER, note)
        if first and not journal.row.rolling_back:
            try:
                return await journal.write(self._in_doubt)
            except Unavailable as error:  # its program is whole, so it need not stand and wait
                raise Failure(str(error)) from None
        # A power cut may have restarted it, with parts of two programs. So may one during the wait.
        if not first:
            await self.stop()
        if await journal.insist(self._in_doubt):
            await self.stop()
        return None

    def _in_doubt(self, _session: Session) -> Program:
        program = self._unit.program
        since = program.since if program.mixed else self._fleet.clock.now()
        return replace(program, state=ProgramState.UNKNOWN, since=since, mixed=True)

    async def verify(self, image: Image) -> str:
        """Only after a whole transfer: a matching login alone proves just the CCode."""
        contact, journal = self._contact, self._journal
        journal.enter(Step.VERIFY)
        await contact.await_restart()
        await journal.attempt()

        async def ask() -> tuple[Verified | None, Reading]:
            return await contact.transport.holds(image), await contact.look()

        verified, reading = await contact.persist(ask)
        if verified is None:
            raise Failure("it does not hold the image that it confirmed")
        if contact.address != image.network.address and not image.network.dhcp:
            raise Failure(f"it still has the address {contact.address}, not {image.network.address}")
        if not reading.program_present:
            raise Failure("it reports no program")
        for fault in reading.faults:
            if fault.code.startswith("power_on") and fault.code not in journal.row.former_faults:
                raise Failure(fault.message)
        self.whole = True
        return verified

    async def resume(self, mode: Mode) -> Mode:
        """The mode that it is left in: it stays stopped where a start would come as a surprise."""
        self._journal.enter(Step.RESUME)  # not written yet: recovery from the verification does the same
        return await self.restore_mode(mode)

    async def restore_mode(self, mode: Mode) -> Mode:
        journal = self._journal
        if not self.whole or journal.row.stay_stopped:
            mode = Mode.STOP
        elif mode is Mode.RUN and self.too_late:
            # One that is running already needs no start.
            mode = (await self._contact.persist(self._contact.look)).mode
            if mode is not Mode.RUN:
                mode = Mode.STOP
                journal.set(stay_stopped=True)
        await self._contact.set_mode(mode)
        if mode is Mode.RUN:
            self.count_standstill()
        return mode

    @property
    def too_late(self) -> bool:
        stopped_at, limit = self._journal.row.stopped_at, self._fleet.settings.rollout.restart_within
        if not self._journal.interrupted:
            limit = max(limit, _LEAST_RESTART_WITHIN)
        return stopped_at is not None and (self._fleet.clock.now() - stopped_at).total_seconds() > limit

    def count_standstill(self) -> None:
        row = self._journal.row
        if row.stopped_at:
            stood = (self._fleet.clock.now() - row.stopped_at).total_seconds() * (row.former_mode == Mode.RUN)
            self._journal.set(stopped_at=None, standstill=round(row.standstill + stood, 3))
