"""Runs scenarios. A gateway does so on every upload, so their work is counted, and ends at a limit."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from compiler.model.descriptions import value_text
from compiler.model.diagnostics import CompileError
from compiler.model.parameters import with_parameters
from compiler.model.project import ParameterValue, Project, Setting
from compiler.readers.roles import Role, role_of
from compiler.readers.source import Source
from compiler.runtime import Machine
from compiler.scenarios.expectations import Expectation
from compiler.scenarios.reading import BadScenario, Reader, Scenario, Step
from compiler.scenarios.times import LONGEST, time_text

FOLDER = "scenarios"
MAX_BYTES = 1024 * 1024
MAX_SCENARIOS = 1000
# In rows of bit logic. Counted rather than timed, so that a busy gateway gives the same verdict as a laptop.
MAX_WORK = 100_000_000
_VALUE_COST = 40  # of reading or writing one value from outside
_START_COST = 1000


@dataclass(frozen=True, slots=True)
class ScenarioResult:
    """`seconds` is time on the virtual clock. A file that cannot be read gives one failed result."""

    name: str
    file: str
    failures: tuple[str, ...] = ()
    seconds: float = 0
    not_simulated: tuple[str, ...] = ()
    variant: str = ""  # the model or the units that it ran for, where it ran more than once

    @property
    def title(self) -> str:
        return f"{self.name} [{self.variant}]" if self.variant else self.name

    @property
    def passed(self) -> bool:
        return not self.failures

    def line_of(self, failure: str) -> int | None:
        """Each failure starts with its place."""
        found = re.match(rf"{re.escape(self.file)}:(\d+)", failure)
        return int(found[1]) if found else None

    def as_dict(self) -> dict[str, object]:
        return {
            "name": self.name,
            "file": self.file,
            "passed": self.passed,
            "failures": list(self.failures),
            "seconds": self.seconds,
            "not_simulated": list(self.not_simulated),
            **({"variant": self.variant} if self.variant else {}),
        }


def run_scenarios(
    project: Project,
    source: Source,
    *,
    only: str = "",
    max_work: int = MAX_WORK,
    parameters: Mapping[str, ParameterValue] | None = None,
) -> tuple[ScenarioResult, ...]:
    """Every scenario of the source, or those with `only` in their name or their file's.

    With a unit's `parameters`, only the scenarios that leave one of those open, and with its values.
    """
    paths = sorted(path for path in source if role_of(path) is Role.SCENARIO)
    if sum(len(source[path]) for path in paths) > MAX_BYTES:
        return (_refused(FOLDER, f"{FOLDER}: the files hold more than {MAX_BYTES // 1024} KiB; remove some"),)
    reader, budget = Reader(project), _Budget(max_work)
    results: list[ScenarioResult] = []
    for path in paths:
        try:
            for name, scenario in reader.read(path, source[path]):
                wanted = only.casefold() in f"{path} {name}".casefold()
                if parameters and isinstance(scenario, Scenario):
                    wanted &= not parameters.keys() <= scenario.parameters.keys()
                    scenario = replace(scenario, parameters={**parameters, **scenario.parameters})
                if wanted:
                    results.append(_result(name, path, scenario, project, budget))
                if budget.left < 0 or len(results) > MAX_SCENARIOS:
                    break
        except BadScenario as error:
            results.append(_refused(path, str(error)))
        if len(results) > MAX_SCENARIOS:
            return (
                _refused(FOLDER, f"{FOLDER}: there are more than {MAX_SCENARIOS} scenarios; remove some"),
            )
        if budget.left < 0:
            break
    return tuple(results)


def _refused(path: str, message: str) -> ScenarioResult:
    return ScenarioResult(PurePosixPath(path).name, path, (message,))


@dataclass(slots=True)
class _Budget:
    left: int

    def spend(self, work: int, where: str) -> None:
        self.left -= work
        if self.left < 0:
            raise BadScenario(
                f"{where}: the scenarios take too many scans, and no more were run; "
                'give long steps a longer cycle, like cycle = "1s"'
            )


def _result(
    name: str, path: str, scenario: Scenario | BadScenario, project: Project, budget: _Budget
) -> ScenarioResult:
    if isinstance(scenario, BadScenario):
        return ScenarioResult(name, path, (str(scenario),))
    try:
        run = _Run(Machine(for_trial(project, scenario.parameters)), scenario, budget)
        failures = run.failures()
    except CompileError as error:
        return ScenarioResult(name, path, tuple(f"{scenario.where}: {d.message}" for d in error.diagnostics))
    except BadScenario as error:
        return ScenarioResult(name, path, (str(error),))
    return ScenarioResult(name, path, failures, run.machine.elapsed, run.machine.not_simulated)


def failures_on(machine: Machine, scenario: Scenario) -> tuple[str, ...]:
    """Leaves the machine at the step that fails. BadScenario past a limit."""
    return _Run(machine, scenario, _Budget(MAX_WORK)).failures()


def for_trial(project: Project, values: Mapping[str, ParameterValue]) -> Project:
    """A scenario need not supply what the logic cannot see, such as a Modbus peer's address."""
    wanted = tuple(
        parameter
        for parameter in project.parameters
        if parameter.name in values or any(t.setting is Setting.INITIAL for t in parameter.targets)
    )
    return with_parameters(replace(project, parameters=wanted), values)


class _Run:
    def __init__(self, machine: Machine, scenario: Scenario, budget: _Budget) -> None:
        self.machine = machine
        self._scenario = scenario
        self._budget = budget
        self._start_cost = _START_COST + _VALUE_COST * len(machine.project.tags) + self.machine.scan_cost
        self._settled = False  # whether the program has seen everything that was set
        if scenario.start:
            self.machine.clock = scenario.start
        self.machine.watch(expected.tag.address for step in scenario.steps for expected in step.expectations)

    def failures(self) -> tuple[str, ...]:
        """Those of the first step that fails."""
        self._budget.spend(self._start_cost, self._scenario.where)
        for step in self._scenario.steps:
            self._prepare(step)
            unmet, when = self._check(step)
            if unmet:
                return tuple(self._failure(step, expected, when) for expected in unmet)
        return ()

    def _prepare(self, step: Step) -> None:
        for tag, value in step.values:
            self.machine.write(tag.address, value)
        if step.power_cycle:
            self._budget.spend(self._start_cost, step.where)
            self.machine.power_cycle()
        self._settled &= not (step.values or step.power_cycle)
        cycle = self._cycle(step)
        one_scan = not (step.within or step.during or (self._settled and step.expectations))
        for _ in self._scans(step, step.wait or cycle * (step.scans or one_scan), 0):
            pass

    def _check(self, step: Step) -> tuple[list[Expectation], str]:
        """What does not hold, and words for when."""
        unmet = self._unmet(step)
        if step.within and (unmet or not self._settled):
            for _ in self._scans(step, step.within, len(step.expectations)):
                if not (unmet := self._unmet(step)):
                    break
            return unmet, f" within {time_text(step.within)}"
        if step.during:
            began = self.machine.elapsed
            for _ in self._scans(step, step.during, len(step.expectations)):
                if unmet := self._unmet(step):
                    lasted = time_text(round((self.machine.elapsed - began) * 1000))
                    return unmet, f" for {time_text(step.during)} (it failed after {lasted})"
        return unmet, ""

    def _cycle(self, step: Step) -> int:
        return step.cycle or self._scenario.cycle or self.machine.cycle_ms

    def _scans(self, step: Step, span: int, values_read: int) -> Iterator[None]:
        if self.machine.elapsed * 1000 + span > LONGEST:
            raise BadScenario(f"{step.where}: a scenario can last {time_text(LONGEST)} at most")
        cost = self.machine.scan_cost + _VALUE_COST * values_read
        for _ in self.machine.run(span, self._cycle(step)):
            self._budget.spend(cost, step.where)
            self._settled = True
            yield

    def _unmet(self, step: Step) -> list[Expectation]:
        return [e for e in step.expectations if not e.holds(self.machine.read(e.tag.address, e.tag.type))]

    def _failure(self, step: Step, expected: Expectation, when: str) -> str:
        tag, now = expected.tag, time_text(round(self.machine.elapsed * 1000))
        found = value_text(self.machine.read(tag.address, tag.type))
        note = f" ({step.note})" if step.note else ""
        writer = self.machine.left_by(tag.address)
        cause = f"; it comes from {writer}, which is not simulated, so set it yourself" if writer else ""
        return f"{step.where}{note}: at {now}, {tag.name} is {found}; expected {expected.text}{when}{cause}"
