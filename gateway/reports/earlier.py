"""Copies what release 0.1 stored about each unit into the lasting record, once. No hash changes."""

import ast
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import func, insert, update
from sqlmodel import Session, col, select

from gateway.fleet.needs import HasProjects
from gateway.fleet.parameters.earlier_images import work_out_values
from gateway.fleet.record.changes import (
    DEPLOYMENTS,
    IMAGES,
    UNREACHED,
    Change,
    add_deployment,
    add_image,
    bare_change,
    image_by_id,
    row_of,
)
from gateway.store.tables.access import AuditRow
from gateway.store.tables.events import EventRow
from gateway.store.tables.parameters import ValueEditRow
from gateway.store.tables.projects import ImageRow
from gateway.store.tables.record import BacklogRow, ChangeRow, HoldingRow
from gateway.store.tables.rollouts import DeploymentRow
from gateway.store.tables.units import ProgramRow, UnitRow

_OUTCOMES = ("deployed", "unchanged", "rolled_back", "stranded", "failed", *UNREACHED)
_ABOUT_UNITS = ("unit.", "alarm.", "force.")
_RENAMED = re.compile(r"changed name from (\S+) to ")
_PARAMETERS = re.compile(r"parameters from (\{.*?\}) to (\{.*?\})(?:, \w+ from |$)")
_ADOPTED = re.compile(r"baseline (\S+)@(\d+):")
_ACCEPTED = re.compile(r"the device (\S+) was accepted in place of (\S+)")
_SOURCE = "from the records of release 0.1"

Step = tuple[datetime, str, Any]  # from then on: a state, and its baseline's image. None: the same as before


async def copy_earlier_history(fleet: HasProjects) -> None:
    """In small steps, which any gateway may take and a restart goes on from."""
    store = fleet.store
    if (backlog := await store.read(lambda session: session.exec(select(BacklogRow)).first())) is None:
        return
    await work_out_values(store, fleet.projects, in_use_only=False)
    entries = await store.read_long(partial(_entries_by_unit, backlog.last_entry))
    while await store.write_step(partial(_copy_next, entries)):
        pass


def _entries_by_unit(last: int, session: Session) -> dict[int, list[int]]:
    """The audit log knew units by name alone, so this follows each name through renames and removals."""
    # Each unit has one entry `unit.added`, in the order of their ids.
    waiting = list(session.exec(select(UnitRow.id).order_by(col(UnitRow.id).desc())))
    query = select(AuditRow.id, AuditRow.action, AuditRow.target, AuditRow.detail).where(
        AuditRow.id <= last, AuditRow.outcome == "done"
    )
    named: dict[str, int] = {}
    entries: dict[int, list[int]] = defaultdict(list)
    for id, action, target, detail in session.exec(query.order_by(col(AuditRow.id))):
        if action == "unit.added" and waiting:
            named[target] = waiting.pop()
        elif action == "unit.renamed" and (former := _RENAMED.match(detail)) and former[1] in named:
            named[target] = named.pop(former[1])
        if action.startswith(_ABOUT_UNITS) and target in named:
            entries[named[target]].append(id)
    return entries


def _copy_next(entries: dict[int, list[int]], session: Session) -> bool:
    if (backlog := session.exec(select(BacklogRow)).first()) is None:
        return False
    following = select(UnitRow).where(UnitRow.id > backlog.done_unit).order_by(col(UnitRow.id))
    units = session.exec(following.limit(5)).all()
    for unit in units:
        _copy(session, unit, entries.get(unit.id, []), backlog.last_event)
        backlog.done_unit = unit.id
    if not units:
        session.delete(backlog)
    return bool(units)


def _copy(session: Session, unit: UnitRow, ids: Sequence[int], last_event: int) -> None:
    run = session.connection().execute
    for start in range(0, len(ids), 500):
        run(update(AuditRow).where(col(AuditRow.id).in_(ids[start : start + 500])).values(unit_id=unit.id))
    ours = select(AuditRow).where(AuditRow.unit_id == unit.id, AuditRow.id <= max(ids, default=0))
    entries = session.exec(ours.order_by(col(AuditRow.id))).all()
    found = [
        *_deployments(session, unit),
        *_actions(session, unit, entries),
        *_drifts(session, unit, last_event),
    ]
    steps = sorted((step for _, some in found for step in some), key=lambda step: step[0])
    if found:
        run(insert(ChangeRow), [row_of(change) for change, _ in found])
    if holdings := list(_holdings(session, unit, steps, entries)):
        first = min(session.exec(select(func.min(HoldingRow.id))).one() or 0, 0) - len(holdings)
        run(insert(HoldingRow), [{**one, "id": id} for id, one in enumerate(holdings, first)])
    _copy_edits(session, unit, entries)


def _deployments(session: Session, unit: UnitRow) -> Iterator[tuple[Change, list[Step]]]:
    recorded = set(session.exec(select(ChangeRow.rollout).where(ChangeRow.unit_id == unit.id)))
    ended = DEPLOYMENTS.where(col(DeploymentRow.unit_id) == unit.id, col(DeploymentRow.state).in_(_OUTCOMES))
    for row in session.connection().execute(ended).all():
        if row.rollout_id in recorded or not row.ended_at:
            continue
        detail = ": ".join(filter(None, (row.state.replace("_", " "), row.reason)))
        change = bare_change(row.ended_at, row.unit, unit.id, f"deployment.{row.state}", detail, None)
        add_deployment(session, change, row)
        began = [datetime.fromisoformat(one["at"]) for one in row.steps if one["step"] == "transfer"]
        steps: list[Step] = [(at, "unknown", None) for at in began[:1]]
        left_with = {"deployed": row.image_id, "rolled_back": row.previous_image_id}.get(row.state)
        image = image_by_id(session, left_with)
        if row.state == "unchanged":
            same = IMAGES.where(
                col(ImageRow.unit_id) == unit.id,
                col(ImageRow.sha256) == row.image_sha256,
                col(ImageRow.revision_id) == row.revision_id,
            )
            image = session.connection().execute(same).first()
        if image:
            steps.append((row.ended_at, "in_sync", image))
        yield change, steps


def _actions(
    session: Session, unit: UnitRow, entries: Sequence[AuditRow]
) -> Iterator[tuple[Change, list[Step]]]:
    for entry in (one for one in entries if one.action in ("unit.adopted", "unit.accepted")):
        change = bare_change(entry.time, entry.target, unit.id, entry.action, entry.detail, entry.actor)
        change["entry"], image = entry.id, None
        if label := _ADOPTED.search(entry.detail):
            earlier = IMAGES.where(col(ImageRow.unit_id) == unit.id, col(ImageRow.created_at) <= entry.time)
            image = session.connection().execute(earlier.order_by(col(ImageRow.id).desc())).first()
            change["project"], change["revision"] = label[1], int(label[2])
            if image and (image.project, image.number) != (label[1], int(label[2])):
                image = None  # it has been pruned
            add_image(change, image)
        yield change, [(entry.time, "in_sync" if image else "unknown", image)]


def _drifts(session: Session, unit: UnitRow, last_event: int) -> Iterator[tuple[Change, list[Step]]]:
    kinds = col(EventRow.kind).in_(("program.drifted", "program.in_sync"))
    for event in session.exec(
        select(EventRow).where(EventRow.unit_id == unit.id, EventRow.id <= last_event, kinds)
    ):
        state = "blank" if "no program" in event.message else event.kind.removeprefix("program.")
        change = bare_change(event.time, event.unit or unit.name, unit.id, event.kind, event.message, None)
        yield change, [(event.time, state, None)]


def _holdings(
    session: Session, unit: UnitRow, steps: Sequence[Step], entries: Sequence[AuditRow]
) -> Iterator[dict[str, Any]]:
    program = session.get(ProgramRow, unit.id)
    swaps = [(one.time, found) for one in entries if (found := _ACCEPTED.match(one.detail))]
    # A drift may have outlasted its event.
    if (
        program
        and program.since
        and program.state != "in_sync"
        and all(at < program.since for at, *_ in steps)
    ):
        newer = select(HoldingRow.id).where(HoldingRow.unit_id == unit.id, HoldingRow.time <= program.since)
        if session.exec(newer).first() is None:
            steps = [*steps, (program.since, program.state, None)]
    image = None
    for time, state, new in steps:
        image = new or image
        later = (swap[2] for at, swap in swaps if at > time)
        mac = next(later, swaps[-1][1][1] if swaps else program and program.mac)
        yield {
            "unit_id": unit.id,
            "time": time,
            "since": time,
            "state": state if image or state != "in_sync" else "unknown",
            "reason": _SOURCE,
            "unseen": False,
            "project": image and image.project,
            "revision": image and image.number,
            "source_sha256": image and image.digest,
            "image_sha256": image and image.sha256,
            "parameters": image and image.parameters,
            "mac": mac,
            "firmware": None,
        }


def _copy_edits(session: Session, unit: UnitRow, entries: Sequence[AuditRow]) -> None:
    """For the four-eyes rule: who last edited each value."""
    edits = dict.fromkeys(unit.setup.get("parameters", {}), (unit.created_by, unit.created_at))
    for entry in entries:
        if entry.action in ("unit.edited", "unit.renamed") and (found := _PARAMETERS.search(entry.detail)):
            with suppress(ValueError, SyntaxError):
                old, new = (dict(ast.literal_eval(text)) for text in found.groups())
                edited = (name for name in {*old, *new} if old.get(name) != new.get(name))
                edits.update(dict.fromkeys(edited, (entry.actor, entry.time)))
    for name, (by, at) in edits.items():
        if session.get(ValueEditRow, (unit.id, name)) is None:
            session.add(ValueEditRow(unit_id=unit.id, name=name, edited_by=by, edited_at=at))
