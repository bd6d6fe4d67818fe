"""Takes up a deployment that the gateway left unfinished: one look at the unit, and then the table."""

from compiler.codes.image import Image
from gateway.deployment.deployment import Deployment
from gateway.deployment.download import MAY_BE_A_PERSON
from gateway.deployment.gates import bind, load_grammar
from gateway.deployment.preflight import readable_project
from gateway.deployment.procedure import INTERRUPTED, Procedure
from gateway.deployment.record import Machine, Record, Stage
from gateway.deployment.soak import ShuttingDown, new_faults
from gateway.deployment.states import Step
from gateway.deployment.table import (
    TABLE,
    Action,
    CrashLoop,
    Failure,
    Lost,
    Missing,
    Overdue,
    Shows,
    StoppedByPerson,
    Untouched,
)
from gateway.deployment.values.online import OnlineWrite
from gateway.deployment.values.retention import Source
from gateway.devices.protocols import Mode, Reading
from gateway.errors import Invalid
from gateway.fleet.projects.images import ImageValues, load_image
from gateway.store.files import Damaged
from gateway.store.tables.projects import ImageRow

_LONGEST_SEARCH = 3600.0
_PATIENT = (Step.SOAK, Step.WRITE)  # no machine waits for the gateway
_TRYING = (Stage.RESUME, Stage.SOAK)  # the new program is whole, and may be at work


async def recover(deployment: Deployment | OnlineWrite) -> None:
    journal, record = deployment.journal, deployment.record
    record.recoveries += 1  # first, so that a crash in what follows counts too
    await journal.write_until_stored()
    journal.interrupted = True
    outcome: Shows | Failure
    try:
        outcome = await _look(deployment)
    except ShuttingDown:
        return await deployment.leave_soak()
    except Damaged as error:
        outcome = Missing(f"{INTERRUPTED}, and {error}", excused=True)
    except Lost as lost:
        outcome = Missing(f"{INTERRUPTED}, and then: {lost}", excused=True)
    except Failure as failure:
        outcome = failure
    return await deployment.follow(outcome)


def mode_shows(record: Record, mode: Mode, *, due: Mode, too_late: bool) -> Shows:
    """What a unit's mode means, for a unit that has none but the deployment's programs."""
    running, to_run = mode is Mode.RUN, due is Mode.RUN
    if to_run and record.machine is Machine.RELEASED and not running:
        return Shows.STOPPED_SINCE
    # One that runs needs no start, unless another transfer will stop it first.
    needs_start = not running or record.stage.step is Step.TRANSFER
    if to_run and record.machine is Machine.HELD and needs_start and too_late:
        return Shows.OVERDUE
    return Shows.RUNNING if running else Shows.STOPPED


async def _look(deployment: Deployment | OnlineWrite) -> Shows:
    """Raises a Failure where the unit, or the journal, shows something that belongs in the reason."""
    record, fleet = deployment.record, deployment.fleet
    stage = record.stage
    if stage is Stage.PREFLIGHT:
        raise Untouched(INTERRUPTED, excused=True)
    crash_loop = record.recoveries > fleet.settings.rollout.max_recoveries
    too_often = CrashLoop(f"{INTERRUPTED} {record.recoveries} times in this deployment", excused=True)
    if crash_loop and TABLE.get((stage, Shows.CRASH_LOOP)) in (Action.STRAND, Action.END_IN_DOUBT):
        raise too_often  # before anything is read or asked, which may be what crashes
    if isinstance(deployment, OnlineWrite):
        return await _look_after_write(deployment, too_often if crash_loop else None)
    await _load(deployment)
    reading = await _find_again(deployment)
    _settle_time(deployment, reading)
    half_written = stage.step is Step.TRANSFER or (stage is Stage.ROLLBACK_STOP and not record.verified)
    if reading.mode is Mode.RUN or not half_written:  # what a cut transfer left may have any checksum
        await deployment.require_own_program()
    shows = mode_shows(record, reading.mode, due=deployment.due_mode, too_late=deployment.download.too_late)
    if shows is Shows.STOPPED_SINCE:
        faults = new_faults(reading, record.former_faults)
        raise StoppedByPerson(
            "; ".join([*faults, f"{INTERRUPTED}, and {MAY_BE_A_PERSON}"]), excused=not faults
        )
    if shows is Shows.OVERDUE:
        raise Overdue(f"{INTERRUPTED}; {deployment.download.why_too_late}", excused=True)
    if crash_loop and stage in _TRYING:
        raise too_often
    if stage is Stage.STOP:
        record.reason, record.excused = f"stop: {INTERRUPTED}", True
    elif stage in (Stage.TRANSFER, Stage.VERIFY, *_TRYING):
        await _bind_checks(deployment)
    return shows


async def _look_after_write(deployment: OnlineWrite, too_often: CrashLoop | None) -> Shows:
    record, baseline = deployment.record, deployment.unit.program.baseline
    assert baseline is not None
    deployment.revision_id = baseline.revision_id
    deployment.new = Source(await readable_project(deployment.fleet, baseline.revision_id))
    if deployment.new.project is None:
        raise Missing(f"{INTERRUPTED}, and this release cannot read the source of its program", excused=True)
    reading = await _find_again(deployment)
    await deployment.require_own_program()
    if not record.stage.rolling_back:
        if record.former_mode is Mode.RUN and reading.mode is not Mode.RUN:
            faults = new_faults(reading, record.former_faults)
            raise StoppedByPerson(
                "; ".join([*faults, f"{INTERRUPTED}, and {MAY_BE_A_PERSON}"]), excused=not faults
            )
        if too_often:
            raise too_often
        await _bind_checks(deployment)
    return Shows.RUNNING if reading.mode is Mode.RUN else Shows.STOPPED


async def _load(deployment: Deployment) -> None:
    record = deployment.record

    async def read(image_id: int | None) -> tuple[Image, Source, int]:
        row, image = await deployment.fleet.store.read(
            lambda session: (row := session.get_one(ImageRow, image_id), load_image(session, row.id))
        )
        has_values = record.retained or row.parameters  # otherwise no machine waits for a source to be read
        project = await readable_project(deployment.fleet, row.revision_id) if has_values else None
        return image, Source(project, ImageValues.stored(row)), row.revision_id

    deployment.image, deployment.new, deployment.revision_id = await read(record.image_id)
    if record.previous_image_id:
        deployment.previous, deployment.old, _ = await read(record.previous_image_id)


async def _bind_checks(deployment: Procedure) -> None:
    if texts := deployment.orders.check:
        await load_grammar(*texts)
        try:
            deployment.checks = bind(
                texts,
                await readable_project(
                    deployment.fleet, deployment.revision_id, deployment.unit.config.model
                ),
            )
        except Invalid as error:
            raise Failure(
                f"{INTERRUPTED}, and its checks can no longer be made: {error}", excused=True
            ) from None


async def _find_again(deployment: Procedure) -> Reading:
    """One in its soak is waited for: after a power cut, the network may be the last to return."""
    contact, clock = deployment.contact, deployment.fleet.clock
    patience = min(deployment.orders.defer_for, _LONGEST_SEARCH) * (deployment.record.stage.step in _PATIENT)
    deadline = clock.monotonic() + patience
    while True:
        try:
            return await contact.persist(contact.look)
        except Lost:
            if clock.monotonic() >= deadline:
                raise
        if deployment.context.shutting_down():
            raise ShuttingDown


def _settle_time(deployment: Deployment, reading: Reading) -> None:
    """Find out how long the machine has been held, and count only the standstill that is certain."""
    record, clock, running = deployment.record, deployment.fleet.clock, reading.mode is Mode.RUN
    if record.stop:
        if record.machine is Machine.RELEASED and deployment.due_mode is Mode.STOP:
            record.machine = Machine.HELD  # format 0001 left it open, but no `run` was ever due
        record.stop = record.stop.after_interruption(clock, deployment.contact.clock_ahead)
        record.count_standstill(clock, stood=not running and record.machine is not Machine.RELEASED)
    if running and record.stage.step is not Step.TRANSFER:
        record.seen_running()
