"""Withdrawing a revision, undoing that, and what a person should know before sending one."""

from sqlmodel import Session, col, select

from gateway.deployment.states import CHANGED, ENDED, PROGRESSED, WAITING, RolloutState, State
from gateway.devices.protocols import Severity
from gateway.errors import Conflict, Invalid
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import Basics
from gateway.fleet.projects.revisions import find_revision, label_of, why_withdrawn
from gateway.store.changes import changed
from gateway.store.tables.projects import RevisionRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow

_FAILURES_SHOWN = 3


async def withdraw(context: Basics, name: str, number: int, reason: str, actor: Actor) -> RevisionRow:
    actor.require_whole_fleet("withdrawing a revision")
    if not reason.strip():
        raise Invalid("reason: say why it is withdrawn")

    def store(session: Session) -> RevisionRow:
        row = find_revision(session, name, number)
        if why := why_withdrawn(row):
            raise Conflict(f"nothing was changed: {why}")
        row.withdrawn_at, row.withdrawn_by = context.clock.now(), actor.name
        row.withdrawn_reason = reason.strip()
        why = why_withdrawn(row) or ""
        _record(context, session, row, "withdrawn", why, actor)
        waiting = select(DeploymentRow.rollout_id).where(col(DeploymentRow.state).in_(WAITING))
        ours = select(RolloutRow).where(RolloutRow.revision_id == row.id, col(RolloutRow.id).in_(waiting))
        for rollout in session.exec(ours.where(col(RolloutRow.state).not_in(ENDED))).all():
            rollout.state, rollout.reason = RolloutState.PAUSED, why
            message = f"rollout {rollout.id} paused: {why}"
            event = Event("rollout.paused", message, Severity.WARNING, actor=actor, rollout_id=rollout.id)
            context.events.record(session, event)
            changed(session, CHANGED, rollout.id)
            changed(session, PROGRESSED, rollout.id)
        return row

    return await context.store.write(store)


async def reinstate(context: Basics, name: str, number: int, actor: Actor) -> RevisionRow:
    actor.require_whole_fleet("reinstating a revision")

    def store(session: Session) -> RevisionRow:
        row = find_revision(session, name, number)
        if row.withdrawn_at is None:
            raise Conflict(f"{label_of(row)} is not withdrawn")
        row.withdrawn_at = row.withdrawn_by = row.withdrawn_reason = None
        _record(context, session, row, "reinstated", f"{label_of(row)} was reinstated", actor)
        return row

    return await context.store.write(store)


def _record(
    context: Basics, session: Session, row: RevisionRow, done: str, message: str, actor: Actor
) -> None:
    data = {"project": row.project, "revision": row.number}
    context.events.record(
        session, Event(f"project.{done}", message, actor=actor, data=data, target=label_of(row))
    )


def rollback_warnings(session: Session, revision_id: int | None, actor: Actor) -> list[str]:
    """Where this revision was rolled back, and why. A limited token is not told of other units."""
    if revision_id is None:
        return []
    failed = (
        select(DeploymentRow.unit, DeploymentRow.rollout_id, DeploymentRow.reason)
        .join(RolloutRow)
        .where(RolloutRow.revision_id == revision_id)
        .where(col(DeploymentRow.state).in_((State.ROLLED_BACK, State.STRANDED)))
    )
    rows = session.exec(failed.order_by(col(DeploymentRow.id).desc())).all()
    label = label_of(session.get_one(RevisionRow, revision_id))
    warnings = [
        f"{label} was rolled back{f' on {unit}' * (not actor.selector)} in rollout {rollout}: {reason}"
        for unit, rollout, reason in rows[:_FAILURES_SHOWN]
    ]
    more = len(rows) - _FAILURES_SHOWN
    return warnings + [f"{label} was rolled back {more} more time{'s' * (more > 1)}"] * (more > 0)
