"""Runs a source's scenarios for each of its models, and for the parameters of real units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from compiler.model.project import Project, Setting
from compiler.readers.source import Source
from compiler.scenarios.running import ScenarioResult, run_scenarios


@dataclass(frozen=True, slots=True)
class RealUnit:
    name: str
    model: str
    parameters: Mapping[str, str]


def _alike(project: Project, units: Iterable[RealUnit]) -> dict[tuple[tuple[str, str], ...], list[str]]:
    """The units of this model, by the values of theirs that the logic can see."""
    seen = [one.name for one in project.parameters if any(t.setting is Setting.INITIAL for t in one.targets)]
    groups: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for unit in units:
        values = tuple((name, unit.parameters[name]) for name in seen if name in unit.parameters)
        if values and unit.model == project.model:
            groups.setdefault(values, []).append(unit.name)
    return groups


def run_for_each(
    projects: Sequence[Project], source: Source, units: Sequence[RealUnit] = (), *, only: str = ""
) -> tuple[ScenarioResult, ...]:
    """Each scenario as it is written, then once for each set of values that the units have."""
    results: list[ScenarioResult] = []
    for project in projects:
        model = [str(project.model)] * (len(projects) > 1)
        runs = [(model, run_scenarios(project, source, only=only))]
        for values, names in _alike(project, units).items():
            who = names[0] + f" and {len(names) - 1} more" * (len(names) > 1)
            variant = f"{who}: {', '.join(map('='.join, values))}"
            runs.append(
                ([*model, variant], run_scenarios(project, source, only=only, parameters=dict(values)))
            )
        for variant_parts, run in runs:
            variant = ", ".join(variant_parts)
            for result in run:
                failures = tuple(f"{text} [{variant}]" if variant else text for text in result.failures)
                results.append(replace(result, variant=variant, failures=failures))
    return tuple(results)
