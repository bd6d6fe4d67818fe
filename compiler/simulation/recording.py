"""A trial as a scenario, and a scenario as a trial."""

from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

from compiler.model.addresses import Address, DataType
from compiler.model.diagnostics import refusal
from compiler.model.project import Project
from compiler.model.values import Value
from compiler.readers.source import Source
from compiler.runtime import Machine
from compiler.scenarios.reading import BadScenario, Reader
from compiler.scenarios.running import MAX_WORK, failures_on, for_trial
from compiler.scenarios.times import time_text
from compiler.simulation.trial import Action, Bench, Trial, tag_named


def _inline(value: Any) -> str:
    if not isinstance(value, Mapping):
        return str(tomlkit.item(value).as_string())
    return (
        f"{{ {', '.join(f'{tomlkit.key(key).as_string()} = {_inline(one)}' for key, one in value.items())} }}"
    )


def scenario_text(project: Project, trial: Trial, name: str) -> str:
    """Each action becomes a step, which expects what the outputs and the watched tags showed at its end."""
    outputs = [tag for tag in project.tags if tag.address.area == "Q0"]
    watched = [tag_named(project, one) for one in trial.get("watched", ())]
    expected = [tag for tag in dict.fromkeys(outputs + watched) if tag.address.area != "I1"]
    if not expected:
        raise refusal("bad-setting", "there is nothing to expect; name an output, or add a tag to the chart")
    bench, steps = Bench(project, {**trial, "watched": []}, len(project.blocks)), []
    actions = [action for action in trial["actions"] if action["at"] <= trial["until"]]
    for end in sorted({*(action["at"] for action in actions), trial["until"]}):
        began, step = bench.now, dict[str, Any]()
        for action in (action for action in actions if action["at"] == began):
            step["set"] = step.get("set", {}) | action.get("set", {})
            step["power_cycle"] = step.get("power_cycle") or action.get("power_cycle")
        before = [action for action in actions if action["at"] < end]
        ending: list[Action] = [{"at": end}] if end < trial["until"] or len(before) < len(actions) else []
        if not bench.run(
            {"actions": [*bench.done, *(a for a in before if a["at"] == began), *ending], "until": end},
            MAX_WORK // 10,
        ):
            raise refusal("bad-setting", "this trial takes too many scans for a scenario; try a shorter one")
        if bench.now > began:
            step["cycle"] = bench.cycle != bench.machine.cycle_ms and time_text(bench.cycle)
            step["wait"] = time_text(bench.now - began)
            step["expect"] = {tag.name: bench.machine.read(tag.address, tag.type) for tag in expected}
            steps.append(f"    {_inline({key: value for key, value in step.items() if value})},\n")
    if not steps:
        raise refusal("bad-setting", "no scan has run yet, so there is nothing to save")
    head = {"name": name, "parameters": trial.get("parameters"), "start": trial.get("clock")}
    lines = "".join(f"{key} = {_inline(value)}\n" for key, value in head.items() if value)
    return f"[[scenario]]\n{lines}step = [\n{''.join(steps)}]\n"


class _Recorder(Machine):
    def __init__(self, project: Project) -> None:
        super().__init__(project)
        self.actions: list[Action] = []

    @property
    def now(self) -> int:
        return round(self.elapsed * 1000)

    def write(self, address: Address | str, value: Value, type: DataType | None = None) -> None:
        name = address if isinstance(address, str) else self.project.tag_at(address).name
        self.actions.append({"at": self.now, "set": {name: value}})
        super().write(address, value, type)

    def power_cycle(self) -> None:
        self.actions.append({"at": self.now, "power_cycle": True})
        super().power_cycle()

    def run(self, milliseconds: int, cycle_ms: int | None = None) -> Iterator[None]:
        self.actions.append({"at": self.now, "cycle": cycle_ms or self.cycle_ms})
        return super().run(milliseconds, cycle_ms)


def replay(project: Project, source: Source, file: str, name: str) -> tuple[Trial, tuple[str, ...]]:
    """The scenario as far as the step that fails, or else all of it, and that step's failures."""
    try:
        found = dict(Reader(project).read(file, source[file])).get(name) if file in source else None
        if found is None or isinstance(found, BadScenario):
            raise found or BadScenario(f"{file} has no scenario named {name}")
        machine = _Recorder(for_trial(project, found.parameters))
        failures = failures_on(machine, found)
    except BadScenario as error:
        raise refusal("bad-setting", str(error)) from None
    names = (expected.tag.name for step in found.steps for expected in step.expectations)
    given = (name for action in machine.actions for name in action.get("set", ()))
    trial: Trial = {
        "actions": [*machine.actions, {"at": machine.now, "cycle": machine.cycle_ms}],
        "until": machine.now,
        "watched": list(dict.fromkeys((*given, *names))),
        "parameters": dict(found.parameters),
        "clock": found.start,
    }
    return trial, failures
