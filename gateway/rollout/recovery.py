"""Settling a deployment that the gateway left unfinished. The journal names the step that may have begun.

preflight         nothing was touched: queue it again
stop              the program is whole: restore the mode, and queue it again
transfer          no login proves anything: send the new image again, or else the baseline
verify, resume    the whole image went through: go on from the verification
soak              soak it again, unless it has stopped since
in a rollback     finish the rollback
"""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from sqlmodel import Session

from compiler.codes.image import Image
from gateway.devices.protocols import Mode
from gateway.fleet.images import load_image
from gateway.fleet.unit import ProgramState
from gateway.rollout.contact import Failure, Lost
from gateway.rollout.deployment import LEFT_STOPPED, Deployment
from gateway.rollout.gates import bind
from gateway.rollout.states import State, Step
from gateway.store.files import Damaged
from gateway.store.tables.projects import ImageRow
from gateway.store.tables.rollouts import RolloutRow

_CAUSE = "the gateway was interrupted"
_LONGEST_SEARCH = 3600.0


async def recover(deployment: Deployment) -> None:
    journal, endings = deployment.journal, deployment.endings
    step, rolling_back = journal.row.step, journal.row.rolling_back
    touched = rolling_back or step not in (None, Step.PREFLIGHT, Step.STOP)
    # Counted first, so that a crash in what follows counts too.
    journal.set(recoveries=journal.row.recoveries + 1)
    await journal.insist()
    journal.interrupted = True
    capped = journal.row.recoveries > deployment.fleet.settings.rollout.max_recoveries
    too_often = f"{_CAUSE} {journal.row.recoveries} times in this deployment"
    if not touched:
        if step == Step.STOP and not await _mode_restored(deployment):
            return None
        if capped:
            return await endings.end(State.FAILED, f"not changed: {too_often}")
        return await endings.wait(State.PENDING, "")
    soaking = step == Step.SOAK and not rolling_back
    if capped and not soaking:
        return await endings.stranded(too_often)
    try:
        may_go_on = await _load(deployment)
        if soaking and not await _found_again(deployment):
            return await deployment.leave_soak()
        if await _replaced_by_hand(deployment):
            return await _leave_to_the_technician(deployment)
    except Damaged as error:
        return await deployment.strand(f"{_CAUSE}, and {error}")
    except Lost as lost:
        return await deployment.strand(f"{_CAUSE} in its {step}, and then: {lost}", out_of_reach=True)
    if capped:
        return await deployment.roll_back(Failure(too_often))
    if rolling_back:
        sent = step in (Step.VERIFY, Step.RESUME)
        return await deployment.restore(Step.VERIFY if sent else Step.TRANSFER)
    if step == Step.TRANSFER:
        return await _after_cut_transfer(deployment, may_go_on)
    if step in (Step.VERIFY, Step.RESUME):
        return await deployment.go_on(Step.VERIFY)
    return await _soak_again(deployment)


async def _load(deployment: Deployment) -> bool:
    """Read the images. True if the rollout still wants the new one."""
    row, fleet = deployment.journal.row, deployment.fleet

    def read(session: Session) -> tuple[Image, Image | None, int, bool]:
        image = session.get_one(ImageRow, row.image_id)
        previous = load_image(session, row.previous_image_id) if row.previous_image_id else None
        wanted = not session.get_one(RolloutRow, row.rollout_id).ending
        return load_image(session, image.id), previous, image.revision_id, wanted

    deployment.image, deployment.previous, deployment.revision_id, wanted = await fleet.store.read(read)
    deployment.checks = bind(deployment.orders.check, await fleet.projects.project(deployment.revision_id))
    return wanted


async def _found_again(deployment: Deployment) -> bool:
    """Wait for a unit that runs a whole program: after a power cut, the network may be the last to return.

    False if the gateway is stopping. Raises Lost if it stays away.
    """
    contact, clock = deployment.contact, deployment.fleet.clock
    deadline = clock.monotonic() + min(deployment.orders.defer_for, _LONGEST_SEARCH)
    while not deployment.workplace.shutting_down():
        try:
            return bool(await contact.persist(contact.look))
        except Lost:
            if clock.monotonic() >= deadline:
                raise
    return False


async def _leave_to_the_technician(deployment: Deployment) -> None:
    reason = f"{_CAUSE}, and it now holds a program that the gateway did not send"
    if deployment.journal.row.step == Step.TRANSFER:  # that may also be what a cut transfer left
        return await deployment.strand(reason)
    now = deployment.fleet.clock.now()
    drifted = replace(deployment.unit.program, state=ProgramState.DRIFTED, since=now, mixed=False)
    deployment.download.count_standstill()
    return await deployment.endings.end(State.FAILED, reason, lambda _session: drifted)


async def _replaced_by_hand(deployment: Deployment) -> bool:
    """A program with none of our checksums is someone's repair, which nothing could bring back."""
    contact, baseline = deployment.contact, deployment.unit.program.baseline
    reading = await contact.persist(contact.look)
    half_written = deployment.journal.row.step == Step.TRANSFER and reading.mode is not Mode.RUN
    if half_written or not reading.program_present or deployment.previous is None or baseline is None:
        return False
    for checksum in {deployment.image.checksum, deployment.previous.checksum, baseline.checksum}:
        if checksum is None or await _has_checksum(deployment, checksum):
            return False
    return True


async def _has_checksum(deployment: Deployment, checksum: int) -> bool:
    contact = deployment.contact
    return (await contact.persist(lambda: contact.client.login(checksum))).program_matches


async def _mode_restored(deployment: Deployment) -> bool:
    """Otherwise the deployment has ended."""
    program, journal = deployment.unit.program, deployment.journal
    reason = f"not changed: {_CAUSE} as it stopped the unit"
    try:
        checksum = program.baseline.checksum if program.baseline and journal.row.previous_image_id else None
        if checksum is not None and not program.mixed and not await _has_checksum(deployment, checksum):
            reason = f"{reason}, and someone has since changed its program"
        elif (
            deployment.former_mode is Mode.STOP
            or await deployment.download.restore_mode(Mode.RUN) is Mode.RUN
        ):
            return True
        else:
            reason = f"{reason}; {LEFT_STOPPED}"
    except Failure as failure:
        reason = f"{reason}; it may have been left stopped: {failure}"
    journal.set(stay_stopped=deployment.former_mode is Mode.RUN)
    deployment.download.count_standstill()
    await deployment.endings.end(State.FAILED, reason)
    return False


async def _after_cut_transfer(deployment: Deployment, wanted: bool) -> None:
    row = deployment.journal.row
    fresh = row.recoveries == 1 and not deployment.download.too_late
    if wanted and fresh and deployment.fits_window(row.needed):
        await deployment.go_on(Step.TRANSFER, f"again, as {_CAUSE}")
    else:
        await deployment.roll_back(Failure(_CAUSE))


async def _soak_again(deployment: Deployment) -> None:
    journal = deployment.journal
    # stopped_at is cleared when the unit is told to run.
    mode = Mode.STOP if journal.row.stopped_at else Mode.RUN
    try:
        if mode is Mode.RUN and deployment.unit.mode is not Mode.RUN:
            # Nobody saw it stop, so count from the last moment at which it was known to run.
            journal.set(stopped_at=datetime.fromisoformat(journal.row.steps[-1]["at"]))
        if not await deployment.contact.holds(deployment.image):
            raise Failure(f"{_CAUSE}, and the unit no longer holds the image")
        with suppress(Lost):
            await deployment.watcher(mode).judge_once()
        await deployment.soak(mode)
    except Failure as failure:
        await deployment.roll_back(failure)
