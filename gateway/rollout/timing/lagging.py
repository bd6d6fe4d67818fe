"""Which units of a recurring rollout's group lack its revision, and which of those may be given it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlmodel import Session, col, select

from gateway.deployment.states import OPEN, RolloutState, State
from gateway.differences import Difference, describe, with_reason
from gateway.fleet.parameters.pending import pending_values
from gateway.fleet.programs import read_programs
from gateway.fleet.projects.revisions import followed_revision, label_of, split_reference
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.store.tables.projects import RevisionRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.timing import ScheduleRow

_TRIED = (State.DEPLOYED, State.ROLLED_BACK, State.STRANDED)


@dataclass
class Lagging:
    revision: RevisionRow
    able: list[Unit] = field(default_factory=list)  # enabled, and of the revision's model
    up_to_date: int = 0
    due: list[Unit] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # why, by the unit's name
    undone: list[int] = field(default_factory=list)  # deployments of the revision that did not last
    hold: str = ""  # why no unit gets the revision until a person asks


def survey(session: Session, schedule: ScheduleRow, units: Sequence[Unit]) -> Lagging:
    """From the database, so that it is as true of other sites' units as of this one's."""
    revision = followed_revision(session, *split_reference(schedule.project))
    lagging, programs = Lagging(revision), read_programs(session)
    open_ones = select(DeploymentRow.unit_id, DeploymentRow.rollout_id).where(
        col(DeploymentRow.state).in_(OPEN)
    )
    busy = dict(session.exec(open_ones).all())
    keeping = {id for id, one in programs.items() if one.baseline and one.baseline.revision_id == revision.id}
    undone = _undone(session, schedule, lagging, {unit.id for unit in units}, keeping)
    overwrite = schedule.options["allow_no_rollback"]
    for unit in units:
        program = programs.get(unit.id, Program())
        if unit.config.model not in revision.models or not unit.config.enabled:
            why = f"it is no {' or '.join(revision.models)}" if unit.config.enabled else "it is disabled"
            lagging.left_out[unit.name] = why
            continue
        lagging.able.append(unit)
        if unit.id in keeping and program.state is ProgramState.IN_SYNC:
            pending = (
                pending_values(program, unit.config.parameters) if schedule.options.get("pending") else []
            )
            if not pending:
                lagging.up_to_date += 1
            elif why := _busy(busy, unit) or _tried_before(session, unit, pending):
                lagging.left_out[unit.name] = why
            else:
                lagging.due.append(unit)
        elif why := _busy(busy, unit) or undone.get(unit.id) or _obstacle(program, overwrite):
            lagging.left_out[unit.name] = why
        else:
            lagging.due.append(unit)
    return lagging


def _busy(busy: dict[int, int], unit: Unit) -> str:
    return f"it is part of rollout {busy[unit.id]}" if unit.id in busy else ""


def _tried_before(session: Session, unit: Unit, pending: Sequence[Difference]) -> str:
    """Values that failed once would stop the machine again in every window."""
    if all("reason" in one for one in pending):
        return with_reason(pending[0])
    query = select(DeploymentRow).where(
        DeploymentRow.unit_id == unit.id, col(DeploymentRow.state).in_(_TRIED)
    )
    last = session.exec(query.order_by(col(DeploymentRow.id).desc()).limit(1)).first()
    if last is None or last.state == State.DEPLOYED or last.expired:
        return ""
    sent = {one["name"]: one["wanted"] for one in last.value_changes}
    again = [one for one in pending if sent.get(one["name"]) == one["wanted"]]
    return f"{describe(again)} was rolled back in rollout {last.rollout_id}" if again else ""


def _undone(
    session: Session, schedule: ScheduleRow, lagging: Lagging, group: set[int], keeping: set[int]
) -> dict[int, str]:
    """By unit, how it lost the revision: to a rollback, or to a person who gave it another."""
    tried = select(DeploymentRow.id, DeploymentRow.unit_id, DeploymentRow.state, DeploymentRow.rollout_id)
    tried = tried.join(RolloutRow).where(RolloutRow.revision_id == lagging.revision.id)
    succeeded = select(RolloutRow.id).where(
        RolloutRow.revision_id == lagging.revision.id, RolloutRow.state == RolloutState.SUCCEEDED
    )
    proven = set(session.exec(succeeded)) if group & keeping else set()
    label, excused, reasons = label_of(lagging.revision), set(schedule.excused), {}
    for id, unit_id, state, rollout in session.exec(
        tried.where(col(DeploymentRow.state).in_(_TRIED)).order_by(col(DeploymentRow.id))
    ):
        if unit_id not in group or unit_id in keeping:
            continue
        lagging.undone.append(id)
        if id not in excused:
            fate = "was replaced after" if state == State.DEPLOYED else "was rolled back in"
            reasons[unit_id] = f"{label} {fate} rollout {rollout}"
            # The units that a halted rollout never reached must not be next week's canaries.
            if rollout not in proven:
                lagging.hold = reasons[unit_id]
    return reasons


def _obstacle(program: Program, allow_no_rollback: bool) -> str:
    """A unit whose preflight is sure to fail would halt the rollout for the others, week after week."""
    if program.stranded:
        return "it is stranded"
    if program.state in (ProgramState.DRIFTED, ProgramState.UNKNOWN) and not allow_no_rollback:
        return f"its program is {program.state}, and could not be restored. Adopt it"
    return ""
