"""The record of rollouts, as JSON."""

from collections.abc import AsyncIterator, Callable, Sequence
from datetime import datetime
from functools import partial
from typing import Any, Literal

import orjson
from sqlalchemy import func
from sqlalchemy import select as select_columns
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.calendar.rules import Calendar
from gateway.deployment.states import ENDED, Kind, RolloutState, State
from gateway.differences import Difference
from gateway.errors import NotFound
from gateway.fleet.actors import GATEWAY, Actor
from gateway.fleet.needs import HasUnits
from gateway.fleet.unit import Unit
from gateway.rollout.plans.approval import AwaitedApproval, awaited
from gateway.rollout.plans.document import RolloutPlan
from gateway.rollout.plans.keeping import head_of, summary_of, whole_plan
from gateway.rollout.timing.starts import Starts, next_start
from gateway.store.tables.projects import RevisionRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow


class StepDocument(TypedDict):
    step: str
    at: datetime
    rollback: bool
    note: str


class DeploymentDocument(TypedDict):
    rollout_id: int
    unit: str
    site: str
    wave: int
    state: State
    reason: str
    step: str | None
    rolling_back: bool
    steps: list[StepDocument]
    image_sha256: str | None
    previous_sha256: str | None
    verified: str | None
    former_mode: str | None
    standstill: float
    retained: dict[str, Any]
    soaked_in_run: bool
    recoveries: int
    expires_at: datetime | None
    started_at: datetime | None
    ended_at: datetime | None
    requested_by: str
    value_changes: list[Difference]
    retained_lost: dict[str, Any]


class Follower(TypedDict):
    id: int
    kind: Literal["retry", "revert"]
    state: RolloutState


class RolloutDocument(TypedDict):
    id: int
    kind: Kind
    state: RolloutState
    reason: str
    ending: RolloutState | None
    project: str | None
    revision: int | None
    reverts: int | None
    targets: list[str]
    options: dict[str, Any]
    wave: int
    waves: int
    counts: dict[str, int]
    approvals: list[dict[str, Any]]
    created_at: datetime
    created_by: str
    start_at: datetime | None
    started_at: datetime | None
    ended_at: datetime | None
    deployments: list[DeploymentDocument]
    plan: RolloutPlan | None  # None: an earlier release made it
    awaiting: AwaitedApproval | None
    next_start: datetime | None  # the earliest for its next unit, while none is under way
    retries: int | None
    followed_by: list[Follower]
    unproven: bool  # units hold its program, and none ran it during its soak
    emergency: str | None


_DEPLOYMENTS = select_columns(
    *(getattr(DeploymentRow, name) for name in DeploymentDocument.__annotations__ if name != "requested_by"),
    col(RolloutRow.created_by).label("requested_by"),
).join_from(DeploymentRow, RolloutRow)


Describe = Callable[..., RolloutDocument]

_KEPT = col(RolloutRow.pruning).is_(False)
_SUMMARIES_AT_ONCE = 20
_DEPLOYMENTS_AT_ONCE = 100


def _deployments_of(rollout_id: int) -> Any:
    return _DEPLOYMENTS.where(col(DeploymentRow.rollout_id) == rollout_id).order_by(col(DeploymentRow.id))


def _deployments(session: Session, query: Any) -> list[Any]:
    return [row._asdict() for row in session.connection().execute(query)]


def _followers(session: Session, id: int) -> list[Follower]:
    follows = (col(RolloutRow.retries_id) == id) | (col(RolloutRow.reverts_id) == id)
    query = select(RolloutRow.id, RolloutRow.retries_id, RolloutRow.state).where(follows, _KEPT)
    return [
        {"id": other, "kind": "retry" if retries == id else "revert", "state": RolloutState(state)}
        for other, retries, state in session.exec(query.order_by(col(RolloutRow.id)))
    ]


def rollout_document(session: Session, row: RolloutRow, with_deployments: bool) -> RolloutDocument:
    ours = col(DeploymentRow.rollout_id) == row.id
    tally = select(DeploymentRow.state, func.count(), func.max(DeploymentRow.wave)).where(ours)
    groups = session.exec(tally.group_by(DeploymentRow.state)).all()
    named = select(RevisionRow.project, RevisionRow.number).where(RevisionRow.id == row.revision_id)
    project, revision = session.exec(named).first() or (None, None)
    counts, head = {state: count for state, count, _ in groups}, head_of(row)
    ran = select(DeploymentRow.id).where(ours, col(DeploymentRow.soaked_in_run)).limit(1)
    return {
        "id": row.id,
        "kind": Kind(row.kind),
        "state": RolloutState(row.state),
        "reason": row.reason,
        "ending": RolloutState(row.ending) if row.ending else None,
        "project": project,
        "revision": revision,
        "reverts": row.reverts_id,
        "targets": row.targets,
        "options": row.options,
        "wave": row.wave,
        "waves": max(wave for _, _, wave in groups),
        "counts": counts,
        "approvals": row.approvals,
        "created_at": row.created_at,
        "created_by": row.created_by,
        "start_at": row.start_at,
        "started_at": row.started_at,
        "ended_at": row.ended_at,
        "deployments": _deployments(session, _deployments_of(row.id)) if with_deployments else [],
        "plan": head and (whole_plan(session, head) if with_deployments else summary_of(head)),
        "awaiting": None,
        "next_start": None,
        "retries": row.retries_id,
        "followed_by": _followers(session, row.id),
        "unproven": State.DEPLOYED in counts and session.exec(ran).first() is None,
        "emergency": row.options.get("emergency") or None,
    }


def _encoded(session: Session, ids: Sequence[int], with_deployments: bool, describe: Describe) -> list[bytes]:
    """Deployments become JSON a few at a time: as objects they take ten times the room."""
    documents = []
    query = select(RolloutRow).where(col(RolloutRow.id).in_(ids), _KEPT).order_by(col(RolloutRow.id).desc())
    for row in session.exec(query).all():
        parts = []
        if with_deployments:
            found = session.connection().execute(_deployments_of(row.id)).mappings()
            parts = [
                orjson.dumps(list(map(dict, few)))[1:-1] for few in found.partitions(_DEPLOYMENTS_AT_ONCE)
            ]
        deployments = orjson.Fragment(b"[%b]" % b",".join(parts))
        document = describe(session, row, deployments=False, plan=with_deployments)
        documents.append(orjson.dumps({**document, "deployments": deployments}))
    return documents


class Records:
    """A token that is limited to some units sees only the rollouts that stay within them."""

    def __init__(self, fleet: HasUnits, calendar: Calendar | None = None) -> None:
        self._fleet, self._store = fleet, fleet.store
        self._starts = calendar and Starts(fleet, calendar)

    def _document(
        self, session: Session, row: RolloutRow, actor: Actor, *, deployments: bool, plan: bool = False
    ) -> RolloutDocument:
        """With what depends on the caller and the clock."""
        document = rollout_document(session, row, deployments)
        if plan and (head := head_of(row)):
            document["plan"] = whole_plan(session, head)
        if row.state == RolloutState.AWAITING_APPROVAL and not row.ending:
            document["awaiting"] = awaited(session, row, actor)
        idle = State.RUNNING not in document["counts"]
        if self._starts and row.state not in ENDED and (idle or deployments or plan):
            starts = self._starts.of(session, row)
            document["next_start"] = next_start(starts, row.wave) if idle else None
            for unit in document["plan"]["units"] if document["plan"] else ():
                if start := starts.get(unit["unit_id"]):
                    unit["earliest"] = start.at.isoformat() if start.at else None
        return document

    def _visible(self, actor: Actor) -> Any:
        query = select(RolloutRow).where(_KEPT)
        if actor.selector is None:
            return query
        seen = [unit.id for unit in self._fleet.units.visible(actor)]
        beyond = select(DeploymentRow.id).where(
            DeploymentRow.rollout_id == RolloutRow.id, col(DeploymentRow.unit_id).not_in(seen)
        )
        return query.where(~beyond.exists())

    def _find(self, session: Session, id: int, actor: Actor) -> RolloutRow:
        row: RolloutRow | None = session.exec(self._visible(actor).where(RolloutRow.id == id)).first()
        if row is None:
            raise NotFound(f"there is no rollout {id}. See `xmgw rollout list`")
        return row

    async def show(self, id: int, actor: Actor = GATEWAY, deployments: bool = True) -> RolloutDocument:
        read = self._store.read_long if deployments else self._store.read
        return await read(
            lambda s: self._document(s, self._find(s, id, actor), actor, deployments=deployments)
        )

    async def rows(self, id: int, actor: Actor) -> tuple[RolloutRow, Sequence[DeploymentRow]]:
        query = select(DeploymentRow).where(DeploymentRow.rollout_id == id).order_by(col(DeploymentRow.id))
        return await self._store.read(lambda s: (self._find(s, id, actor), s.exec(query).all()))

    def _page(self, actor: Actor, state: RolloutState | None, offset: int, limit: int) -> Any:
        query = self._visible(actor).where(*([RolloutRow.state == state] if state else []))
        return query.order_by(col(RolloutRow.id).desc()).offset(offset).limit(limit)

    async def page(
        self, actor: Actor, state: RolloutState | None, offset: int, limit: int, deployments: bool
    ) -> list[RolloutDocument]:
        query = self._page(actor, state, offset, limit)
        return await self._store.read_long(
            lambda s: [self._document(s, row, actor, deployments=deployments) for row in s.exec(query).all()]
        )

    async def ids(
        self,
        actor: Actor,
        state: RolloutState | None,
        offset: int,
        limit: int,
        since: datetime | None = None,
        until: datetime | None = None,
    ) -> list[int]:
        """Of the same page. The times leave those that were open at some moment between them."""
        query = self._page(actor, state, 0, limit).limit(None).offset(None)
        if since:
            query = query.where(col(RolloutRow.ended_at).is_(None) | (col(RolloutRow.ended_at) >= since))
        if until:
            query = query.where(RolloutRow.created_at < until)
        query = query.offset(offset).limit(limit).with_only_columns(RolloutRow.id)
        return await self._store.read_long(lambda session: list(session.scalars(query)))

    async def encoded(
        self, ids: Sequence[int], deployments: bool, actor: Actor = GATEWAY
    ) -> AsyncIterator[bytes]:
        """Each rollout's JSON, newest first. The next is read only when it is asked for."""
        describe = partial(self._document, actor=actor)
        step = 1 if deployments else _SUMMARIES_AT_ONCE
        for start in range(0, len(ids), step):
            read = partial(
                _encoded, ids=ids[start : start + step], with_deployments=deployments, describe=describe
            )
            for document in await self._store.read_long(read):
                yield document

    async def of_unit(self, unit: Unit, offset: int, limit: int) -> list[DeploymentDocument]:
        query = _DEPLOYMENTS.where(col(DeploymentRow.unit_id) == unit.id, _KEPT).order_by(
            col(DeploymentRow.id).desc()
        )
        return await self._store.read_long(
            lambda session: _deployments(session, query.offset(offset).limit(limit))
        )
