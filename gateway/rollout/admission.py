"""Takes the snapshot that scheduling decides on, and stores its decisions."""

from datetime import timedelta

from sqlmodel import col, select

from gateway.deployment.states import WAITING, RolloutState, State
from gateway.deployment.tolerance import too_many_failing
from gateway.rollout.progress import Progress
from gateway.rollout.scheduling import Snapshot, decide
from gateway.store.tables.rollouts import DeploymentRow

_IN_FLIGHT = select(DeploymentRow.unit_id).where(col(DeploymentRow.state) == State.RUNNING)


def admit(progress: Progress, at_work: set[int]) -> list[int]:
    """Mark deployments as running, and return their ids."""
    orders, rollout, session, now = progress.orders, progress.rollout, progress.session, progress.now
    if not (due := [entry for entry in progress.those(WAITING) if entry.wave <= rollout.wave]):
        return []
    snapshot = Snapshot(
        now,
        orders,
        rollout.wave,
        progress.entries,
        progress.units,
        {entry.id: progress.opening(entry) for entry in due},
        progress.fleet.settings.rollout.retry_interval,
        in_flight=set(session.exec(_IN_FLIGHT)) if orders.max_per else set(),
        at_work=at_work,
        failing=too_many_failing(session, rollout.id, orders),
    )
    decisions = decide(snapshot)
    progress.wake_times += decisions.wake_times
    for entry, reason in decisions.defer:
        expires_at = entry.expires_at or now + timedelta(seconds=orders.defer_for)
        progress.change([entry], state=State.DEFERRED, reason=reason, expires_at=expires_at)
    for reason, entries in decisions.waiting.items():
        progress.change(entries, reason=reason)
    if decisions.pause:
        progress.become(RolloutState.PAUSED, decisions.pause)
    progress.change(
        decisions.start,
        state=State.RUNNING,
        started_at=now,
        canary=decisions.canary,
        may_run=decisions.may_run,
    )
    return [entry.id for entry in decisions.start]
