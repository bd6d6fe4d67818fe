"""The rollouts and schedules that go on in someone's name after their access has ended."""

from collections.abc import Collection

from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.store.tables.rollouts import RolloutRow
from gateway.store.tables.timing import ScheduleRow


class OngoingRollout(TypedDict):
    id: int
    state: str
    made: bool
    approved: bool


class OngoingSchedule(TypedDict):
    name: str
    project: str
    paused: bool


class Revocation(TypedDict):
    name: str
    state: str
    tokens: list[str]
    rollouts: list[OngoingRollout]
    schedules: list[OngoingSchedule]


def revocation(session: Session, name: str, tokens: list[str], acted_as: Collection[str]) -> Revocation:
    rollouts: list[OngoingRollout] = []
    unended = select(RolloutRow).where(col(RolloutRow.ended_at).is_(None))
    for row in session.exec(unended.order_by(col(RolloutRow.id))):
        made, approved = row.created_by in acted_as, any(one["by"] in acted_as for one in row.approvals)
        if made or approved:
            rollouts.append({"id": row.id, "state": row.state, "made": made, "approved": approved})
    theirs = select(ScheduleRow).where(col(ScheduleRow.created_by).in_(acted_as)).order_by(ScheduleRow.name)
    schedules: list[OngoingSchedule] = [
        {"name": row.name, "project": row.project, "paused": row.paused} for row in session.exec(theirs)
    ]
    return {"name": name, "state": "revoked", "tokens": tokens, "rollouts": rollouts, "schedules": schedules}


def going_on(revoked: Revocation) -> str:
    """For the end of an event's message."""
    work = [f"rollout {one['id']}" for one in revoked["rollouts"]]
    work += [f"schedule {one['name']}" for one in revoked["schedules"]]
    return f". Still going on in that name: {', '.join(work)}" if work else ""
