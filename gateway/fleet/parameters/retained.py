"""Reading a unit's retentive tags by name, and the snapshots of them that are stored."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta

from sqlalchemy import bindparam, insert, select, update
from sqlmodel import Session, col

from compiler.model.project import Project
from compiler.model.tags import Tag
from compiler.model.values import Value
from gateway.devices.protocols import Driver, Point, Result, Unreadable
from gateway.durations import format_duration
from gateway.store.tables.parameters import RetainedChangeRow, SnapshotRow

Retained = dict[str, Value | None]  # None: it could not be read

# One on schedule is stored late, and must not undo a newer one. A longer gap is a step of the clock.
_OVERTAKEN_WITHIN = timedelta(minutes=1)
_OURS = col(SnapshotRow.unit_id) == bindparam("unit")
_LAST = select(col(SnapshotRow.taken_at), col(SnapshotRow.tags)).where(_OURS)


def retentive_tags(project: Project) -> dict[str, Tag]:
    """By name. A function block's own tag gets the block's name in front, if another tag has its name."""
    tags: dict[str, Tag] = {}
    for tag in sorted((tag for tag in project.tags if tag.retentive), key=lambda tag: bool(tag.owner)):
        tags[f"{tag.owner}.{tag.name}" if tag.name in tags else tag.name] = tag
    return tags


def points_for(tags: Iterable[Tag]) -> tuple[Point, ...]:
    return tuple(Point(str(tag.address), tag.type.value) for tag in tags)


def numbers(results: Sequence[Result]) -> list[Value | None]:
    return [None if isinstance(result, Unreadable | str) else result for result in results]


async def read_retained(driver: Driver, project: Project) -> Retained:
    tags = retentive_tags(project)
    return dict(zip(tags, numbers(await driver.read(points_for(tags.values()))), strict=True))


def last_snapshot(session: Session, unit_id: int) -> tuple[datetime, Retained] | None:
    row = session.connection().execute(_LAST, {"unit": unit_id}).first()
    return (row[0], row[1]) if row else None


def snapshot_in_words(taken_at: datetime | None, now: datetime) -> str:
    if taken_at is None:
        return "there is no snapshot of its retained values, so they start anew"
    age = format_duration(max(0, round((now - taken_at).total_seconds())))
    when = f"{taken_at:%Y-%m-%d %H:%M:%S} UTC"
    return f"its retained values come from a snapshot that is {age} old, taken at {when}"


def store_snapshot(
    session: Session, unit_id: int, values: Mapping[str, Value | None], at: datetime, cause: str
) -> None:
    """The history gets only the tags that changed. A tag that could not be read keeps its last value."""
    run, last = session.connection().execute, last_snapshot(session, unit_id)
    if last and timedelta(0) < last[0] - at < _OVERTAKEN_WITHIN:
        return
    old = last[1] if last else {}
    tags = {name: old.get(name) if value is None else value for name, value in values.items()}
    if last:
        run(update(SnapshotRow).where(_OURS), {"unit": unit_id, "taken_at": at, "tags": tags})
    else:
        run(insert(SnapshotRow), {"unit_id": unit_id, "taken_at": at, "tags": tags})
    if changes := {name: value for name, value in tags.items() if value != old.get(name)}:
        run(insert(RetainedChangeRow), {"unit_id": unit_id, "taken_at": at, "cause": cause, "tags": changes})
