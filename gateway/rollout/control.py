"""What people do to a rollout that has not ended."""

from collections.abc import Callable, Sequence

from sqlmodel import Session

from gateway.calendar.rules import Calendar
from gateway.deployment.states import CHANGED, ENDED, RolloutState
from gateway.errors import Conflict, Forbidden
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.projects.revisions import refuse_if_withdrawn
from gateway.rollout.documents import Records, RolloutDocument
from gateway.rollout.plans.approval import lacks_approval, objection, waiting_wave
from gateway.rollout.plans.document import not_that_plan, some_names
from gateway.rollout.plans.keeping import digest_now, head_of, sign, since_shown
from gateway.rollout.plans.review import Review
from gateway.rollout.progress import Progress
from gateway.store.changes import changed
from gateway.store.tables.rollouts import RolloutRow

_ACTIVE = (RolloutState.SCHEDULED, RolloutState.RUNNING)
_UNENDED = tuple(state for state in RolloutState if state not in ENDED)


class Control:
    def __init__(
        self, fleet: HasUnits, calendar: Calendar, records: Records, review: Review | None = None
    ) -> None:
        self._fleet, self._calendar, self._records, self._review = fleet, calendar, records, review

    async def _check_plan(self, id: int, actor: Actor) -> None:
        await self._records.show(id, actor, deployments=False)
        if self._review:
            await self._review.check(id)

    async def approve(
        self, id: int, actor: Actor, reason: str = "", plan: str | None = None
    ) -> RolloutDocument:
        def act(progress: Progress, _by: str) -> None:
            rollout, session = progress.rollout, progress.session
            head = head_of(rollout)
            digest = digest_now(head) if head else None
            if why := objection(rollout, actor):
                raise Forbidden(why)
            if plan and (shown := plan.strip().lower()) != digest:
                lines = since_shown(session, rollout, head, shown) if head else []
                raise not_that_plan(shown, lines, f"Nothing was approved. See `xmgw rollout show {id}`")
            rollout.approved_wave = waiting_wave(session, rollout)
            approval = {"wave": rollout.approved_wave, "by": actor.name, "at": progress.now.isoformat()}
            approval |= {"person": actor.person, "plan": digest, "reason": reason}
            rollout.approvals = [*rollout.approvals, approval]
            sign(session, rollout)
            rollout.state, rollout.reason = _going(rollout), ""

        def signed(rollout: RolloutRow) -> str:
            head = head_of(rollout)
            return f". Plan {digest_now(head)}, wave {head['wave']}" if head else ""

        await self._check_plan(id, actor)
        return await self._act(
            id, actor, "approved", reason, (RolloutState.AWAITING_APPROVAL,), act, more=signed
        )

    async def pause(self, id: int, actor: Actor, reason: str = "") -> RolloutDocument:
        def act(progress: Progress, by: str) -> None:
            progress.rollout.state, progress.rollout.reason = RolloutState.PAUSED, by

        return await self._act(id, actor, "paused", reason, _ACTIVE, act)

    async def resume(self, id: int, actor: Actor, reason: str = "") -> RolloutDocument:
        def act(progress: Progress, _by: str) -> None:
            rollout = progress.rollout
            if rollout.start_at and rollout.start_at < progress.now and not rollout.started_at:
                rollout.start_at = progress.now  # the person knows that it is late
            if lacks_approval(rollout):
                progress.become(RolloutState.AWAITING_APPROVAL, "it was paused before it was approved")
            else:
                rollout.state, rollout.reason = _going(rollout), ""

        await self._act(id, actor, "resumed", reason, (RolloutState.PAUSED,), act)
        await self._check_plan(id, actor)
        return await self._records.show(id, actor)

    async def cancel(self, id: int, actor: Actor, reason: str = "") -> RolloutDocument:
        def act(progress: Progress, by: str) -> None:
            progress.wind_up(RolloutState.CANCELLED, by)

        return await self._act(id, actor, "cancelled", reason, _UNENDED, act, "rollout.cancel_requested")

    async def cancel_units(
        self, id: int, actor: Actor, names: Sequence[str], reason: str = ""
    ) -> RolloutDocument:
        """The rest goes on, and stays approved: it is less than was shown."""
        units = [self._fleet.units.get(name, actor) for name in dict.fromkeys(names)]

        def act(progress: Progress, by: str) -> None:
            progress.free(units, actor, by)

        only = f". Only for {some_names([unit.name for unit in units])}"
        await self._act(
            id, actor, "cancelled", reason, _UNENDED, act, "rollout.units_cancelled", lambda _: only
        )
        if self._review:
            await self._review.catch_up(id)
        return await self._records.show(id, actor)

    async def _act(
        self,
        id: int,
        actor: Actor,
        done: str,
        reason: str,
        allowed: tuple[RolloutState, ...],
        act: Callable[[Progress, str], None],
        kind: str | None = None,
        more: Callable[[RolloutRow], str] | None = None,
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
            message = f"rollout {id} {by}{more(rollout) if more else ''}"
            event = Event(kind or f"rollout.{done}", message, actor=actor, rollout_id=id)
            self._fleet.events.record(session, event)
            act(progress, by)
            changed(session, CHANGED, id)

        await self._fleet.store.write(store)
        return await self._records.show(id, actor)


def _going(rollout: RolloutRow) -> RolloutState:
    return RolloutState.RUNNING if rollout.started_at else RolloutState.SCHEDULED
