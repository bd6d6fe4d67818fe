"""What people do to a rollout that has not ended."""

from collections.abc import Callable

from sqlmodel import Session

from gateway.calendar.rules import Calendar
from gateway.deployment.states import CHANGED, ENDED, RolloutState, State
from gateway.errors import Conflict, Forbidden
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.projects.revisions import refuse_if_withdrawn
from gateway.rollout.documents import Records, RolloutDocument
from gateway.rollout.progress import Progress
from gateway.store.changes import changed
from gateway.store.tables.rollouts import RolloutRow

_ACTIVE = (RolloutState.SCHEDULED, RolloutState.RUNNING)


class Control:
    def __init__(self, fleet: HasUnits, calendar: Calendar, records: Records) -> None:
        self._fleet, self._calendar, self._records = fleet, calendar, records

    async def approve(self, id: int, actor: Actor, reason: str = "") -> RolloutDocument:
        def act(progress: Progress, _by: str) -> None:
            rollout = progress.rollout
            if progress.orders.second_person and actor.name == rollout.created_by:
                raise Forbidden(f"rollout {id} needs the approval of someone other than {actor.name}")
            ahead = [entry.wave for entry in progress.those([State.PENDING]) if entry.wave > rollout.wave]
            rollout.approved_wave = min(ahead, default=rollout.wave + 1)
            approval = {"wave": rollout.approved_wave, "by": actor.name, "at": progress.now.isoformat()}
            rollout.approvals = [*rollout.approvals, approval]
            rollout.state, rollout.reason = _going(rollout), ""

        return await self._act(id, actor, "approved", reason, (RolloutState.AWAITING_APPROVAL,), act)

    async def pause(self, id: int, actor: Actor, reason: str = "") -> RolloutDocument:
        def act(progress: Progress, by: str) -> None:
            progress.rollout.state, progress.rollout.reason = RolloutState.PAUSED, by

        return await self._act(id, actor, "paused", reason, _ACTIVE, act)

    async def resume(self, id: int, actor: Actor, reason: str = "") -> RolloutDocument:
        def act(progress: Progress, _by: str) -> None:
            rollout = progress.rollout
            if rollout.start_at and rollout.start_at < progress.now and not rollout.started_at:
                rollout.start_at = progress.now  # the person knows that it is late
            rollout.state, rollout.reason = _going(rollout), ""
            if progress.orders.approval != "none" and not rollout.approvals:  # a withdrawal paused it
                progress.become(RolloutState.AWAITING_APPROVAL, "its start needs approval")

        return await self._act(id, actor, "resumed", reason, (RolloutState.PAUSED,), act)

    async def cancel(self, id: int, actor: Actor, reason: str = "") -> RolloutDocument:
        def act(progress: Progress, by: str) -> None:
            progress.wind_up(RolloutState.CANCELLED, by)

        unended = tuple(state for state in RolloutState if state not in ENDED)
        return await self._act(id, actor, "cancelled", reason, unended, act, "rollout.cancel_requested")

    async def _act(
        self,
        id: int,
        actor: Actor,
        done: str,
        reason: str,
        allowed: tuple[RolloutState, ...],
        act: Callable[[Progress, str], None],
        kind: str | None = None,
    ) -> RolloutDocument:
        await self._records.show(id, actor, deployments=False)
        by = f"{done} by {actor.name}" + (f": {reason}" if reason else "")

        def store(session: Session) -> None:
            rollout = session.get_one(RolloutRow, id)
            if rollout.state not in allowed or rollout.ending:
                state = f"about to be {rollout.ending}" if rollout.ending else rollout.state.replace("_", " ")
                raise Conflict(f"rollout {id} is {state}, so it cannot be {done}")
            progress = Progress(self._fleet, self._calendar, session, rollout, self._fleet.clock.now())
            if progress.unreadable and done in ("approved", "resumed"):
                raise Conflict(f"rollout {id} cannot be {done}: {progress.unreadable}")
            if done in ("approved", "resumed"):
                refuse_if_withdrawn(session, rollout.revision_id)
            event = Event(kind or f"rollout.{done}", f"rollout {id} {by}", actor=actor, rollout_id=id)
            self._fleet.events.record(session, event)
            act(progress, by)
            changed(session, CHANGED, id)

        await self._fleet.store.write(store)
        return await self._records.show(id)


def _going(rollout: RolloutRow) -> RolloutState:
    return RolloutState.RUNNING if rollout.started_at else RolloutState.SCHEDULED
