"""Removes old rollouts, and the images and files that only they needed."""

from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, delete, func, select
from sqlmodel import Session

from gateway.store.tables import metadata

_BATCH = 5  # rollouts; the journal waits while they go


def _unused(name: str, *, but_by: str = "") -> list[ColumnElement[bool]]:
    """Conditions on a table's rows: no foreign key refers to them. So a baseline never qualifies."""
    conditions: list[ColumnElement[bool]] = []
    for table in metadata.sorted_tables:
        for key in table.foreign_keys:
            if key.column.table.name == name and table.name != but_by:
                user = table.alias().c[key.parent.name]
                conditions.append(key.column.not_in(select(user).where(user.is_not(None))))
    return conditions


def prune(session: Session, before: datetime) -> int:
    """Remove a few rollouts that ended before this time, and return how many."""
    rollouts, deployments, images, files, programs = (
        metadata.tables[name] for name in ("rollouts", "deployments", "images", "files", "unit_programs")
    )
    run = session.connection().execute
    # The rollout that gave a unit its baseline can still be reverted.
    current = select(deployments.c.rollout_id).where(
        deployments.c.image_id.in_(select(programs.c.baseline_id))
    )
    newest = select(func.max(rollouts.alias().c.id)).scalar_subquery()  # SQLite would use its id again
    old = select(rollouts.c.id).where(
        rollouts.c.ended_at < before,
        rollouts.c.id < newest,
        rollouts.c.id.not_in(current),
        *_unused("rollouts", but_by="deployments"),
    )
    ids = run(old.limit(_BATCH)).scalars().all()
    run(delete(deployments).where(deployments.c.rollout_id.in_(ids)))
    run(delete(rollouts).where(rollouts.c.id.in_(ids)))

    spare = (images.c.created_at < before, *_unused("images"))
    parts: list[Any] = list(
        {
            part
            for row in run(select(images.c.mcode, images.c.ccode, images.c.mqtt).where(*spare))
            for part in row
        }
    )
    run(delete(images).where(*spare))
    for start in range(0, len(parts), 500):
        run(delete(files).where(files.c.sha256.in_(parts[start : start + 500]), *_unused("files")))
    return len(ids)
