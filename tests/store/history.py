"""Years of history, written straight into a database."""

from datetime import timedelta

from sqlalchemy import func, insert, select

from gateway.store.tables.projects import ImageRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow

STEPS = ("preflight", "stop", "transfer", "verify", "resume", "soak", "commit")


def add_rollout(session, unit_ids, ended_at):
    """One that succeeded, with an image for each unit, like the first image there is. Returns its id."""
    run = session.connection().execute
    like = run(select(ImageRow).limit(1)).one()._asdict()
    first = run(select(func.max(ImageRow.id))).scalar() + 1
    numbered = list(enumerate(unit_ids, first))
    run(insert(ImageRow), [{**like, "id": id, "unit_id": of, "created_at": ended_at} for id, of in numbered])
    times = {"started_at": ended_at - timedelta(hours=1), "ended_at": ended_at}
    rollout = RolloutRow(
        kind=session.scalar(select(RolloutRow.kind).limit(1)),
        revision_id=like["revision_id"],
        state="succeeded",
        created_at=times["started_at"],
        created_by="admin",
        **times,
    )
    session.add(rollout)
    session.flush()
    steps = [{"step": step, "at": ended_at.isoformat(), "rollback": False, "note": ""} for step in STEPS]
    alike = DeploymentRow(
        rollout_id=rollout.id,
        site="default",
        wave=1,
        state="deployed",
        steps=steps,
        image_sha256=like["sha256"],
        previous_sha256=like["sha256"],
        **times,
    ).model_dump(exclude={"id"})
    rows = [{**alike, "unit_id": of, "unit": f"unit-{of}", "image_id": id} for id, of in numbered]
    run(insert(DeploymentRow), rows)
    return rollout.id
