"""Which units each assignment means, and whether they can take its project. No gateway is needed."""

import difflib
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from compiler.model.diagnostics import CompileError, Place
from compiler.model.parameters import with_parameters
from compiler.model.project import Project
from gateway.deployment.gates import bind
from gateway.fleet.selectors import parse_selector
from gateway.fleet.unit import XM_MODELS
from gateway.fleet.unit_config import UnitConfig
from gateway.manifest.folder import Folder
from gateway.manifest.mistakes import Mistakes
from gateway.manifest.schema import AssignEntry
from gateway.rollout.plans.document import some_names
from gateway.rollout.plans.resolving import require_own_mqtt_ids
from gateway.rollout.plans.waves import plan_waves


def _looks_of(label: tuple[str, str]) -> tuple[str, ...]:
    return tuple(unicodedata.normalize("NFKC", text).casefold().strip(" .,;") for text in label)


class UnitIndex:
    """Finds a target's units without looking at all the others."""

    def __init__(self, units: Iterable[UnitConfig]) -> None:
        self.by_name = {unit.name: unit for unit in sorted(units, key=lambda unit: unit.name)}
        self._by_label: dict[tuple[str, str], list[UnitConfig]] = defaultdict(list)
        for unit in self.by_name.values():
            for label in unit.labels.items():
                self._by_label[label].append(unit)
        self._spellings: dict[tuple[str, ...], list[tuple[str, str]]] = defaultdict(list)
        for label in self._by_label:
            self._spellings[_looks_of(label)].append(label)

    def matching(self, target: str) -> list[UnitConfig]:
        if unit := self.by_name.get(target.strip()):
            return [unit]
        selector = parse_selector(target)
        if not any(sign in selector.pattern for sign in "*?["):
            return []
        labelled = [self._by_label[label] for label in selector.labels if label[0] not in ("model", "site")]
        return list(filter(selector.matches, min(labelled, key=len) if labelled else self.by_name.values()))

    def near_misses(self, target: str) -> Iterator[tuple[str, list[str]]]:
        """Each label that only looks like one of the target's, with the units that have it."""
        for wanted in parse_selector(target).labels:
            for label in self._spellings.get(_looks_of(wanted), ()):
                if label != wanted:
                    yield "=".join(label), [unit.name for unit in self._by_label[label]]

    def why_mistyped(self, target: str) -> str | None:
        if target.strip().lower() == "all" or self.matching(target):
            return None
        hint = next((f". Some have the label {label}" for label, _ in self.near_misses(target)), "")
        return f"the target {target!r} matches no unit{hint}"


@dataclass(frozen=True, slots=True)
class Group:
    """An assignment with its units, in name order."""

    place: Place
    entry: AssignEntry
    units: list[UnitConfig]


def groups_of(folder: Folder, index: UnitIndex, mistakes: Mistakes, *, all_known: bool) -> list[Group]:
    """`all_known`: the index has every unit, so a target that matches none is a mistake."""
    groups, owners = [], dict[str, Place]()
    for placed in folder.assignments:
        place, entry = placed.place, placed.entry
        chosen: dict[str, UnitConfig] = {}
        for target in entry.to:
            units = index.matching(target)
            if all_known and (why := index.why_mistyped(target)):
                mistakes.add(place, why)
            elif units and not any(unit.model in XM_MODELS for unit in units) and target.lower() != "all":
                mistakes.add(place, f"the target {target!r} matches no XM unit, and no other takes a program")
            chosen |= {unit.name: unit for unit in units if unit.model in XM_MODELS}
        shared: dict[Place, list[str]] = defaultdict(list)
        for name in sorted(chosen):
            if name in owners:
                shared[owners[name]].append(name)
                del chosen[name]
            else:
                owners[name] = place
        for first, names in shared.items():
            mistakes.add(
                place, f"{some_names(names)}: the assignment at {first} matches too. Narrow one of them"
            )
        groups.append(Group(place, entry, [chosen[name] for name in sorted(chosen)]))
    return groups


def warn_of_near_misses(folder: Folder, index: UnitIndex, mistakes: Mistakes) -> None:
    """A unit with `East` for `east` would go without its program, or without its window."""
    for target, place in {target: place for place, target in reversed(folder.targets())}.items():
        for label, names in index.near_misses(target):
            where = folder.units[names[0]].place if names[0] in folder.units else place
            mistakes.warn(where, f"{some_names(names)}: the label {label} does not match {target} at {place}")


def check_group(
    group: Group,
    going: Sequence[UnitConfig],
    projects: Sequence[Project],
    places: Mapping[str, Place],
    mistakes: Mistakes,
) -> None:
    """What a rollout to the units in `going` would refuse. `places` are the lines of the listed units."""
    place, entry, first = group.place, group.entry, projects[0]
    models = [project.model for project in projects]
    if others := [unit.name for unit in going if unit.model not in models]:
        which = " or ".join(models)
        mistakes.add(
            place, f"{entry.project} is for the {which}, and {some_names(others)} is not. Add the model"
        )
    if first.uses_mqtt and len(group.units) > 1 and not entry.allow_shared_mqtt:
        with mistakes.at(place):
            require_own_mqtt_ids(first, entry.project, group.units)
    for key in entry.max_per:
        if not any(key in unit.labels for unit in group.units):
            mistakes.add(place, f"max_per: none of the units has the label {key!r}")
    with mistakes.at(place):
        plan_waves(entry.waves, group.units)
    with mistakes.at(place, "check: "):
        bind(entry.check, first)
    _check_parameters(group, going, first, places, mistakes)


def _check_parameters(
    group: Group,
    going: Sequence[UnitConfig],
    project: Project,
    places: Mapping[str, Place],
    mistakes: Mistakes,
) -> None:
    names = [parameter.name for parameter in project.parameters]
    verdicts: dict[tuple[str | None, ...], list[str]] = {}
    unknown: dict[str, list[str]] = defaultdict(list)
    for unit in going:
        if (values := tuple(map(unit.parameters.get, names))) not in verdicts:
            try:
                with_parameters(project, unit.parameters)
                verdicts[values] = []
            except CompileError as error:
                verdicts[values] = [found.message for found in error.diagnostics]
        for message in verdicts[values]:
            mistakes.add(places.get(unit.name, group.place), f"{unit.name}: {message}")
        for name in unit.parameters.keys() - names:
            unknown[name].append(unit.name)
    for name, units in sorted(unknown.items()):
        close = difflib.get_close_matches(name.lower(), names, 1)
        message = f"{some_names(units)}: {group.entry.project} has no parameter {name}"
        mistakes.warn(
            places.get(units[0], group.place), message + "".join(f". Did you mean {c}?" for c in close)
        )
