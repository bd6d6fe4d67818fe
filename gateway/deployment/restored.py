"""Makes restored data safe to start on. The plant has moved on since the backup, and the journal has not."""

from dataclasses import dataclass
from datetime import datetime

from sqlmodel import Session, col, select

from gateway.deployment.states import RolloutState, State
from gateway.store.ids import skip_seen_ids
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.units import ProgramRow, UnitRow

_GOING = (RolloutState.SCHEDULED, RolloutState.RUNNING)


@dataclass(frozen=True, slots=True)
class Settled:
    units: int
    paused_rollouts: list[int]
    interrupted_units: list[str]  # their deployments were under way
    stranded_units: list[str]  # the gateway will stop them


def settle_restored(session: Session, now: datetime, *, resolve_stranded: bool) -> Settled:
    """Recovery would send last week's image to a machine at work. So nothing goes on without a person."""
    skip_seen_ids(session, now)
    running = session.exec(select(DeploymentRow).where(col(DeploymentRow.state) == State.RUNNING)).all()
    for row in running:
        row.state, row.ended_at, row.holds, row.record = State.FAILED, now, "unknown", None
        row.reason = "it was under way when the backup was taken, so its outcome is not known"
    going = session.exec(select(RolloutRow).where(col(RolloutRow.state).in_(_GOING))).all()
    for rollout in going:
        rollout.state = RolloutState.PAUSED
        rollout.reason = "restored from a backup. Check its units, then resume or cancel it"
    names = dict(
        session.exec(select(UnitRow.id, UnitRow.name).where(col(UnitRow.removed_at).is_(None))).all()
    )
    stranded = []
    for program in session.exec(select(ProgramRow).where(col(ProgramRow.stranded).is_not(None))).all():
        if resolve_stranded:
            program.stranded = None
        elif program.unit_id in names:
            stranded.append(names[program.unit_id])
    interrupted = sorted(row.unit for row in running)
    return Settled(len(names), sorted(rollout.id for rollout in going), interrupted, sorted(stranded))
