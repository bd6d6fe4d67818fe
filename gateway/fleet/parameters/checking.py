"""Checks wanted values against a project. Every way of editing them comes through here."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from compiler.model.parameters import value_for
from compiler.model.project import Project
from gateway.errors import GatewayError, Unavailable
from gateway.fleet.needs import HasProjects
from gateway.fleet.programs import read_programs
from gateway.fleet.unit import Program, Unit


@dataclass(frozen=True, slots=True)
class Yardstick:
    """A revision that values are checked against."""

    label: str
    project: Project


def problems_of(project: Project, values: Mapping[str, str | None], label: str = "its project") -> list[str]:
    """One sentence for each value that the project cannot take. None stands for the default."""
    declared, problems = {one.name: one for one in project.parameters}, []
    for name, value in values.items():
        if (parameter := declared.get(name)) is None:
            if value is not None:
                problems.append(f"{label} has no parameter {name}. {suggestion(name, declared)}")
        elif value is None:
            if parameter.default is None:
                problems.append(f"{name}: {label} has no default for it, so it needs a value")
        else:
            try:
                for target in parameter.targets:
                    value_for(project, parameter, target, value)
            except ValueError as error:
                problems.append(f"{name}: {error}")
    return problems


def suggestion(name: str, declared: Iterable[str]) -> str:
    spellings = {one.casefold(): one for one in declared}
    if close := difflib.get_close_matches(name.casefold(), spellings, 1):
        return f"Did you mean {spellings[close[0]]}?"
    return f"It has {', '.join(list(spellings.values())[:10])}" if spellings else "It has none"


async def programs_of(fleet: HasProjects, units: Iterable[Unit]) -> dict[int, Program]:
    """By unit, whichever gateway holds it."""
    units = list(units)
    stored = {} if all(unit.local for unit in units) else await fleet.store.read_long(read_programs)
    return {unit.id: unit.program if unit.local else stored.get(unit.id, Program()) for unit in units}


async def yardsticks(fleet: HasProjects, programs: Mapping[int, Program]) -> dict[int, Yardstick]:
    """By unit, its baseline's revision. One without a baseline, or whose source is unreadable, has none."""
    found: dict[int, Yardstick | None] = {}
    for baseline in (program.baseline for program in programs.values()):
        if baseline and baseline.revision_id not in found:
            try:
                project = await fleet.projects.project(baseline.revision_id)
                found[baseline.revision_id] = Yardstick(f"{baseline.project}@{baseline.revision}", project)
            except Unavailable:
                raise
            except GatewayError:
                found[baseline.revision_id] = None
    held = ((id, one.baseline and found[one.baseline.revision_id]) for id, one in programs.items())
    return {id: yardstick for id, yardstick in held if yardstick}


async def problems_by_unit(
    fleet: HasProjects, values: Mapping[Unit, Mapping[str, str | None]]
) -> dict[Unit, list[str]]:
    """Against each unit's baseline. A unit without one has nothing to be checked against."""
    sticks = await yardsticks(fleet, await programs_of(fleet, values))
    return {
        unit: problems
        for unit, given in values.items()
        if (stick := sticks.get(unit.id)) and (problems := problems_of(stick.project, given, stick.label))
    }
