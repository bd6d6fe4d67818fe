"""What the database holds that a folder is compared with. It is as true of other sites as of this one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import func
from sqlmodel import Session, col, select

from gateway.deployment.states import OPEN, State
from gateway.fleet.programs import read_programs
from gateway.fleet.unit import Program
from gateway.store.tables.history import TagRuleRow
from gateway.store.tables.projects import AssignmentRow, RevisionRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.timing import BlackoutRow, WindowRow
from gateway.store.tables.units import ProfileRow, UnitRow


class Attempt(NamedTuple):
    """A unit's last deployment."""

    state: str
    rollout: int
    rollout_state: str
    kind: str
    revision_id: int | None  # for a revert, the one that it took away
    rolled_back: bool  # on any unit of that rollout

    @property
    def is_open(self) -> bool:
        return self.state in OPEN


class Assigned(NamedTuple):
    revision_id: int
    options: Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Snapshot:
    programs: dict[int, Program]
    attempts: dict[int, Attempt]
    assigned: dict[int, Assigned]
    retired: set[str]
    former_addresses: dict[int, list[str]]
    windows: list[WindowRow]
    blackouts: list[BlackoutRow]
    tags: list[TagRuleRow]


def mark_of(session: Session) -> object:
    """It differs once a revision, a rule or a profile has changed. The registry guards its units itself."""
    queries = (
        select(func.max(RevisionRow.id), func.count(col(RevisionRow.withdrawn_at))),
        select(func.max(WindowRow.id), func.count(col(WindowRow.id))),
        select(func.max(BlackoutRow.id), func.count(col(BlackoutRow.id))),
        select(func.max(TagRuleRow.updated_at), func.count(col(TagRuleRow.id))),
        select(func.max(ProfileRow.updated_at), func.count(col(ProfileRow.name))),
    )
    return [tuple(session.connection().execute(query).one()) for query in queries]


def _attempts(session: Session) -> dict[int, Attempt]:
    # One that was called off before it began says nothing, and must not hide a failure before it.
    counted = col(DeploymentRow.state) != State.CANCELLED
    last = select(func.max(DeploymentRow.id)).where(counted).group_by(col(DeploymentRow.unit_id))
    ours = select(DeploymentRow.unit_id, DeploymentRow.state, DeploymentRow.rollout_id)
    columns = (RolloutRow.state, RolloutRow.kind, RolloutRow.revision_id, RolloutRow.reverts_id)
    every = session.connection().execute(select(col(RolloutRow.id)).add_columns(*map(col, columns)))
    rollouts = {row.id: row for row in every}
    undone = col(DeploymentRow.state).in_((State.ROLLED_BACK, State.STRANDED))
    failed = set(session.exec(select(DeploymentRow.rollout_id).where(undone).distinct()))
    attempts = {}
    for unit_id, state, id in session.exec(ours.where(col(DeploymentRow.id).in_(last))):
        rollout = rollouts[id]
        revision_id = rollouts.get(rollout.reverts_id, rollout).revision_id
        attempts[unit_id] = Attempt(state, id, rollout.state, rollout.kind, revision_id, id in failed)
    return attempts


def read_snapshot(session: Session) -> Snapshot:
    assigned = select(AssignmentRow.unit_id, AssignmentRow.revision_id, AssignmentRow.options)
    moved = select(UnitRow.id, UnitRow.former_addresses).where(col(UnitRow.former_addresses).is_not(None))
    return Snapshot(
        programs=read_programs(session),
        attempts=_attempts(session),
        assigned={id: Assigned(revision, options) for id, revision, options in session.exec(assigned)},
        retired=set(session.exec(select(UnitRow.name).where(col(UnitRow.removed_at).is_not(None)))),
        former_addresses={id: list(addresses or ()) for id, addresses in session.exec(moved)},
        windows=list(session.exec(select(WindowRow).order_by(col(WindowRow.id)))),
        blackouts=list(
            session.exec(select(BlackoutRow).order_by(col(BlackoutRow.first), col(BlackoutRow.id)))
        ),
        tags=list(session.exec(select(TagRuleRow).order_by(col(TagRuleRow.id)))),
    )
