"""How the assignments that the gateway remembers differ from a folder's."""

from collections.abc import Mapping, Sequence
from functools import partial

from sqlmodel import Session, col, select

from gateway.fleet.actors import Permission
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.projects.assignments import assign, unassign
from gateway.manifest.assigning import Group, UnitIndex
from gateway.manifest.comparison import Comparison
from gateway.manifest.document import change
from gateway.manifest.lagging import holds
from gateway.manifest.revision_changes import Wanted
from gateway.rollout.plans.document import changed_fields, some_names
from gateway.store.tables.units import UnitRow


def compare_assignments(
    comparison: Comparison,
    fleet: HasUnits,
    index: UnitIndex,
    groups: Sequence[Group],
    wanted: Mapping[str, Wanted],
) -> None:
    storing = [
        (group, revision, names)
        for group in groups
        if (revision := wanted.get(group.entry.project))
        and (names := _compare(comparison, fleet, group, revision))
    ]

    def record(session: Session, kind: str, message: str) -> None:
        fleet.events.record(session, Event(f"assignment.{kind}", message, actor=comparison.actor))

    def store(session: Session) -> None:
        ids = dict(
            session.exec(select(UnitRow.name, UnitRow.id).where(col(UnitRow.removed_at).is_(None))).all()
        )
        for group, revision, names in storing:
            assert revision.id is not None
            assign(session, [ids[name] for name in names], revision.id, group.entry.options)
            record(session, "set", f"{revision.label} was assigned to {some_names(names)}")

    def forget(session: Session, ids: list[int], names: str) -> None:
        unassign(session, ids)
        record(session, "removed", f"no revision is assigned to {names} any more")

    if storing:
        comparison.steps.append(store)
    matched = {unit.name for group in groups for unit in group.units}
    left = [
        unit
        for unit in fleet.units
        if unit.id in comparison.stored.assigned and unit.name in index.by_name and unit.name not in matched
    ]
    if left:
        who = some_names([unit.name for unit in left])
        found = change("assignment", "remove", f"of {who}", "they keep their programs")
        comparison.prune(
            found, Permission.OPERATE, partial(forget, ids=[unit.id for unit in left], names=who)
        )


def _compare(comparison: Comparison, fleet: HasUnits, group: Group, revision: Wanted) -> list[str]:
    """The units whose assignment is to be stored."""
    stored, options = comparison.stored, group.entry.options
    storing, fresh, details = [], [], dict[str, None]()
    for config in group.units:
        unit = fleet.units.by_name.get(config.name)
        before = stored.assigned.get(unit.id) if unit else None
        if before == (revision.id, options):
            continue
        storing.append(config.name)
        if before and before.revision_id == revision.id:
            details |= dict.fromkeys(changed_fields(before.options, options))
        # Writing down what a unit holds anyway changes nothing that anyone sees.
        elif before or not (
            unit and unit.id in stored.programs and holds(stored.programs[unit.id], revision.id)
        ):
            fresh.append(config.name)
    name = f"{revision.label} to {some_names(group.entry.to)}"
    if fresh:
        comparison.change(
            change("assignment", "add", name, some_names(fresh), group.place), Permission.OPERATE
        )
    if details:
        comparison.change(
            change("assignment", "change", name, ", ".join(details), group.place), Permission.OPERATE
        )
    return storing
