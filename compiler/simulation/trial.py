"""A trial is the list of what was done, and when. The same list always gives the same result.

Whoever runs a trial therefore need not keep it: a `Bench` only saves doing its start again.
"""

from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import NotRequired

from typing_extensions import TypedDict

from compiler.model.diagnostics import refusal
from compiler.model.project import ParameterValue, Project
from compiler.model.tags import Tag
from compiler.model.values import Value
from compiler.runtime import Machine
from compiler.scenarios.expectations import value_for
from compiler.scenarios.running import for_trial
from compiler.simulation.flow import BlockFlow, Trace

MOST_ACTIONS = 5000
MOST_WATCHED = 16
MOST_CHANGES = 2000  # that are kept of each watched tag
WORK_AT_ONCE = 3_000_000  # in rows of bit logic, as scenarios count it
_VALUE_COST = 40


class Action(TypedDict):
    at: int  # milliseconds from the start
    set: NotRequired[dict[str, Value]]
    power_cycle: NotRequired[bool]
    cycle: NotRequired[int]  # milliseconds from one scan to the next, from now on


class Trial(TypedDict):
    actions: list[Action]
    until: int
    watched: NotRequired[list[str]]
    parameters: NotRequired[dict[str, ParameterValue]]
    clock: NotRequired[datetime | None]


def tag_named(project: Project, name: str) -> Tag:
    if (tag := project.find_tag(name)) is None:
        raise refusal("unknown-tag", f"no tag is named {name}")
    return tag


class Bench:
    """A machine, as far as it has got through a trial."""

    def __init__(self, project: Project, trial: Trial, block: int = 0) -> None:
        self.machine = Machine(for_trial(project, trial.get("parameters", {})))
        if clock := trial.get("clock"):
            self.machine.clock = clock
        self.cycle = self.machine.cycle_ms
        self.trace: Trace | None = None  # of the last scan
        self._setup = _setup(trial, block)
        self._block = block
        self.done: list[Action] = []
        self._watched = {name: tag_named(project, name) for name in trial.get("watched", ())[:MOST_WATCHED]}
        self.machine.watch(tag.address for tag in self._watched.values())
        self.changes: dict[str, deque[tuple[int, Value]]] = {
            name: deque(maxlen=MOST_CHANGES) for name in self._watched
        }
        self._record()

    @property
    def now(self) -> int:
        return round(self.machine.elapsed * 1000)

    def leads_to(self, trial: Trial, block: int) -> bool:
        """Whether all that it has done is the start of this trial."""
        done, later = trial["actions"][: len(self.done)], trial["actions"][len(self.done) :]
        ahead = min([trial["until"], *(action["at"] for action in later)]) >= self.now
        return ahead and done == self.done and _setup(trial, block) == self._setup

    def run(self, trial: Trial, work: int = WORK_AT_ONCE) -> bool:
        """Go on toward the trial's end. False if that much work was not enough."""
        for action in trial["actions"][len(self.done) :]:
            if action["at"] > trial["until"]:
                break
            if (work := self._scan_until(action["at"], work)) <= 0:
                return False
            self._act(action)
        whole_cycles = (trial["until"] - self.now) // self.cycle * self.cycle
        return self._scan_until(self.now + whole_cycles, work) > 0

    def flow(self, *, expanded: bool) -> BlockFlow | None:
        return self.trace.flow(expanded=expanded) if self.trace else None

    def _act(self, action: Action) -> None:
        for name, value in action.get("set", {}).items():
            tag = tag_named(self.machine.project, name)
            try:
                self.machine.write(tag.address, value_for(tag, value))
            except ValueError as error:
                raise refusal("bad-constant", f"{name}: {error}") from None
        if action.get("power_cycle"):
            self.machine.power_cycle()
        self.cycle = max(1, action.get("cycle", self.cycle))
        self.done.append(action)
        self._record()

    def _scan_until(self, end: int, work: int) -> int:
        """Gives the work that is left. The last scan is traced."""
        if (span := end - self.now) <= 0:
            return work
        machine, last = self.machine, span % self.cycle or self.cycle
        cost = machine.scan_cost + _VALUE_COST * len(self._watched)
        for _ in machine.run(span - last, self.cycle):
            self._record()
            if (work := work - cost) <= 0:
                return work
        self.trace = Trace(machine, self._block) if self._block < len(machine.project.blocks) else None
        machine.scan(last, self.trace.note if self.trace else None)
        self._record()
        return max(1, work - _VALUE_COST * cost // 4)

    def _record(self) -> None:
        for name, tag in self._watched.items():
            value, changes = self.machine.read(tag.address, tag.type), self.changes[name]
            if not changes or changes[-1][1] != value:
                changes.append((self.now, value))


def _setup(trial: Trial, block: int) -> Sequence[object]:
    return trial.get("watched", []), trial.get("parameters", {}), trial.get("clock"), block
