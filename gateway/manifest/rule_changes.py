"""How the windows, blackouts and tag rules differ from a folder."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from compiler.model.diagnostics import Place
from gateway.calendar.rules import StoredRules, selector_of
from gateway.calendar.windows import parse_windows
from gateway.fleet.actors import Permission
from gateway.manifest.assigning import UnitIndex
from gateway.manifest.comparison import Comparison
from gateway.manifest.document import Subject, change
from gateway.monitoring.rules import TagRule, TagRules
from gateway.rollout.timing.window_edits import WindowEdits, describe_rule, is_over
from gateway.store.tables.timing import BlackoutRow, WindowRow
from gateway.text import as_typed

T = TypeVar("T")
Row = TypeVar("Row", WindowRow, BlackoutRow)


def _once(
    comparison: Comparison, listed: Sequence[tuple[Hashable, Place, T]]
) -> Iterator[tuple[Hashable, Place, T]]:
    firsts: dict[Hashable, Place] = {}
    for key, place, entry in listed:
        if key in firsts:
            comparison.mistakes.add(place, f"this is already at {firsts[key]}. Remove one")
        else:
            firsts[key] = place
            yield key, place, entry


def _require_units(comparison: Comparison, index: UnitIndex, place: Place, target: str) -> None:
    """A mistyped label would leave its machines without their protection."""
    if comparison.folder.whole and (why := index.why_mistyped(target)):
        comparison.mistakes.add(place, why)


def key_of(row: WindowRow | BlackoutRow) -> Hashable:
    when = (
        frozenset(parse_windows(row.window))
        if isinstance(row, WindowRow)
        else (row.first, row.last, row.zone)
    )
    return selector_of(row.target), when


def compare_calendar(comparison: Comparison, index: UnitIndex, edits: WindowEdits) -> StoredRules:
    """Returns the rules as they will be."""
    folder, stored, now = comparison.folder, comparison.stored, comparison.now
    made: dict[str, Any] = {"created_at": now, "created_by": comparison.actor.name}
    windows = [
        (
            one.place,
            WindowRow(
                target=one.entry.to.strip(), window=one.entry.window.strip(), note=one.entry.note, **made
            ),
        )
        for one in folder.windows
    ]
    blackouts = []
    for one in folder.blackouts:
        fields = {**one.entry.model_dump(exclude={"to"}), "last": one.entry.last or one.entry.first}
        blackouts.append((one.place, BlackoutRow(target=one.entry.to.strip(), **fields, **made)))
    coming = [(place, row) for place, row in blackouts if not is_over(row, now)]
    standing = [row for row in stored.blackouts if not is_over(row, now)]
    return StoredRules(
        _compare(comparison, "window", windows, stored.windows, index, edits),
        _compare(comparison, "blackout", coming, standing, index, edits),
    )


def _compare(
    comparison: Comparison,
    kind: Subject,
    listed: Sequence[tuple[Place, Row]],
    stored: Sequence[Row],
    index: UnitIndex,
    edits: WindowEdits,
) -> list[Row]:
    actor, future = comparison.actor, list(stored)
    present: Mapping[Hashable, Row] = {key_of(row): row for row in stored}
    keyed = [(key_of(row), place, row) for place, row in listed]
    for key, place, row in _once(comparison, keyed):
        if (old := present.get(key)) is None:
            _require_units(comparison, index, place, row.target)
            if isinstance(row, WindowRow):
                with comparison.mistakes.at(place):
                    edits.require_room(row.window)
            found = change(kind, "add", describe_rule(row), row.note, place)
            comparison.change(found, Permission.OPERATE, partial(edits.store, row=row, actor=actor))
            future.append(row)
        elif old.note != row.note:
            found = change(
                kind, "change", describe_rule(row), f"note from {old.note!r} to {row.note!r}", place
            )
            comparison.change(
                found, Permission.OPERATE, partial(edits.annotate, row=old, note=row.note, actor=actor)
            )
    wanted = {key for key, _, _ in keyed}
    for old in stored:
        if key_of(old) in wanted:
            continue
        found = change(kind, "remove", describe_rule(old), old.note)
        if comparison.prune(found, Permission.OPERATE, partial(edits.delete, row=old, actor=actor)):
            future = [row for row in future if row is not old]
        elif isinstance(old, WindowRow):
            for place, row in listed:
                if key_of(row) not in present and selector_of(row.target) == selector_of(old.target):
                    message = f"the window {describe_rule(old)} stays open too. Pass --prune to replace it"
                    comparison.mistakes.warn(place, message)
    return future


def _details(old: Mapping[str, object], new: Mapping[str, object]) -> str:
    def shown(value: object) -> str:
        return "none" if value is None else as_typed(value)

    keys = [key for key in {**new, **old} if old.get(key) != new.get(key)]
    if not old:
        return ", ".join(f"{key} {shown(new[key])}" for key in keys if key not in ("target", "name"))
    return ", ".join(f"{key} from {shown(old.get(key))} to {shown(new.get(key))}" for key in keys)


def compare_tags(comparison: Comparison, index: UnitIndex, rules: TagRules) -> None:
    actor = comparison.actor
    present = {(row.target, row.key): row for row in comparison.stored.tags}
    listed = [
        ((one.entry.target, one.entry.name.casefold()), one.place, one.entry)
        for one in comparison.folder.tags
    ]
    for _, place, entry in _once(comparison, listed):
        fields = entry.model_dump(exclude_none=True)
        old = present.pop((entry.target, entry.name.casefold()), None)
        if old is None:
            _require_units(comparison, index, place, entry.target)
        if old is None or old.rule != fields:
            name, detail = f"{entry.name} on {entry.target}", _details(old.rule if old else {}, fields)
            step = partial(rules.store, rule=TagRule(**fields), actor=actor)
            comparison.change(
                change("tag", "change" if old else "add", name, detail, place), Permission.OPERATE, step
            )
    for row in present.values():
        found = change("tag", "remove", f"{row.rule['name']} on {row.target}", _details({}, row.rule))
        comparison.prune(found, Permission.OPERATE, partial(rules.delete, id=row.id, actor=actor))
