"""Removes old rollouts, and the images and files that only they needed.

The searches only read. Each removal is small, and asks again whether its rows may go.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import ColumnElement, Select, delete, func, select, update
from sqlmodel import Session

from gateway.store.database import Store
from gateway.store.tables import metadata

_ROLLOUTS_AT_ONCE = 5
_ROWS_AT_ONCE = 100  # the journal waits while they go

_ROLLOUTS, _DEPLOYMENTS, _IMAGES, _FILES, _PROGRAMS = (
    metadata.tables[name] for name in ("rollouts", "deployments", "images", "files", "unit_programs")
)
_PLANS = metadata.tables["plans"]


def _unused(name: str, *, but_by: Sequence[str] = ()) -> list[ColumnElement[bool]]:
    """Conditions on a table's rows: no foreign key refers to them. So a baseline never qualifies."""
    conditions: list[ColumnElement[bool]] = []
    for table in metadata.sorted_tables:
        for key in table.foreign_keys:
            if key.column.table.name == name and table.name not in but_by:
                user = table.alias().c[key.parent.name]
                conditions.append(~select(user).where(user == key.column).exists())
    return conditions


def _old(before: datetime) -> Select[Any]:
    # The rollout that gave a unit its baseline can still be reverted.
    current = select(_DEPLOYMENTS.c.id).where(
        _DEPLOYMENTS.c.rollout_id == _ROLLOUTS.c.id,
        select(_PROGRAMS.c.unit_id).where(_PROGRAMS.c.baseline_id == _DEPLOYMENTS.c.image_id).exists(),
    )
    newest = select(func.max(_ROLLOUTS.alias().c.id)).scalar_subquery()
    due = (_ROLLOUTS.c.ended_at < before) & (_ROLLOUTS.c.id < newest) & ~current.exists()
    return select(_ROLLOUTS.c.id).where(
        _ROLLOUTS.c.pruning | due, *_unused("rollouts", but_by=("deployments", "plans"))
    )


def _old_rollouts(session: Session, before: datetime) -> Sequence[int]:
    return session.scalars(_old(before).order_by(_ROLLOUTS.c.id).limit(_ROLLOUTS_AT_ONCE)).all()


def _remove_part(session: Session, id: int, before: datetime) -> bool:
    """Whether some of the rollout is still to be removed."""
    run, ours = session.connection().execute, _ROLLOUTS.c.id == id
    if not run(_old(before).where(ours)).first():
        return False
    run(update(_ROLLOUTS).where(ours).values(pruning=True))
    few = select(_DEPLOYMENTS.c.id).where(_DEPLOYMENTS.c.rollout_id == id).limit(_ROWS_AT_ONCE)
    if run(delete(_DEPLOYMENTS).where(_DEPLOYMENTS.c.id.in_(few))).rowcount == _ROWS_AT_ONCE:
        return True
    run(delete(_PLANS).where(_PLANS.c.rollout_id == id))
    run(delete(_ROLLOUTS).where(ours))
    return False


def _spare(before: datetime) -> list[ColumnElement[bool]]:
    return [_IMAGES.c.created_at < before, *_unused("images")]


def _spare_images(session: Session, before: datetime, after: int) -> Sequence[int]:
    query = select(_IMAGES.c.id).where(_IMAGES.c.id > after, *_spare(before))
    return session.scalars(query.order_by(_IMAGES.c.id).limit(_ROWS_AT_ONCE)).all()


def _remove_images(session: Session, ids: Sequence[int], before: datetime) -> None:
    run, spare = session.connection().execute, (_IMAGES.c.id.in_(ids), *_spare(before))
    rows = run(select(_IMAGES.c.mcode, _IMAGES.c.ccode, _IMAGES.c.mqtt).where(*spare))
    parts = {part for row in rows for part in row}
    run(delete(_IMAGES).where(*spare))
    run(delete(_FILES).where(_FILES.c.sha256.in_(parts), *_unused("files")))


async def prune_in_steps(store: Store, before: datetime) -> int:
    """Remove all rollouts that ended before this time, and return how many."""
    count = last_image = 0
    while ids := await store.read_long(partial(_old_rollouts, before=before)):
        for id in ids:
            while await store.write_step(partial(_remove_part, id=id, before=before)):
                pass
        count += len(ids)
    while ids := await store.read_long(partial(_spare_images, before=before, after=last_image)):
        await store.write_step(partial(_remove_images, ids=ids, before=before))
        last_image = ids[-1]
    return count


def prune(session: Session, before: datetime) -> int:
    """The same for a few rollouts in one transaction, on a database that no running gateway uses."""
    rollouts, last_image = _old_rollouts(session, before), 0
    for id in rollouts:
        while _remove_part(session, id, before):
            pass
    while ids := _spare_images(session, before, last_image):
        _remove_images(session, ids, before)
        last_image = ids[-1]
    return len(rollouts)
