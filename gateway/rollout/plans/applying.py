"""Resolves `param apply`: which units have values to be sent, and which of them need no stop for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from typing_extensions import TypedDict

from compiler.model.project import Project
from gateway.deployment.options import RolloutOptions, ValueOptions
from gateway.deployment.states import RolloutState
from gateway.deployment.values.checks import SWITCHED_OFF
from gateway.differences import Difference
from gateway.errors import Invalid
from gateway.fleet.documents import state_document
from gateway.fleet.needs import HasProjects
from gateway.fleet.parameters.checking import problems_of, programs_of, yardsticks
from gateway.fleet.parameters.pending import pending_values
from gateway.fleet.unit import Program, Unit
from gateway.rollout.plans.document import some_names


@dataclass(slots=True)
class Sendable:
    units: list[Unit] = field(default_factory=list)
    images: dict[int, int] = field(default_factory=dict)  # by unit, its baseline
    online: dict[int, list[Difference]] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)  # each with the units that it is true of
    faults: dict[str, list[str]] = field(default_factory=dict)

    def note(self, unit: Unit, text: str) -> None:
        self.notes.setdefault(text, []).append(unit.name)

    @property
    def warnings(self) -> list[str]:
        return [f"{some_names(names)}: {text}" for text, names in self.notes.items()]


class NothingToSend(TypedDict):
    """The answer in the place of a rollout or a dry run."""

    id: None
    state: RolloutState
    reason: str
    dry_run: bool
    ok: bool  # every value is as it is wanted
    warnings: list[str]
    deployments: list[None]


def nothing_to_send(warnings: Sequence[str], *, dry_run: bool) -> NothingToSend:
    return {
        "id": None,
        "state": RolloutState.HALTED if warnings else RolloutState.SUCCEEDED,
        "reason": "what differs cannot be sent unasked" if warnings else "nothing is pending",
        "dry_run": dry_run,
        "ok": not warnings,
        "warnings": list(warnings),
        "deployments": [],
    }


async def sendable(fleet: HasProjects, units: Sequence[Unit], how: ValueOptions) -> Sendable:
    programs, found = await programs_of(fleet, units), Sendable()
    sticks = await yardsticks(fleet, programs)
    for unit in units:
        program = programs[unit.id]
        if stick := sticks.get(unit.id):
            _consider(unit, program, stick.project, how, found, allowed=fleet.settings.parameters.online)
        elif pending_values(program, unit.config.parameters):
            found.note(unit, "left out, as this release cannot read the source of its program")
    if found.faults:
        errors = [{"text": f"{some_names(names)}: {text}"} for text, names in found.faults.items()]
        raise Invalid("these values cannot be sent. Correct them with `xmgw param set`", errors=errors)
    return found


def online_names(project: Project, options: RolloutOptions, *, allowed: bool) -> set[str]:
    """The parameters that can be written without a stop."""
    return {one.name for one in project.parameters if one.online and allowed and options.mode == "keep"}


def _consider(
    unit: Unit, program: Program, project: Project, how: ValueOptions, found: Sendable, *, allowed: bool
) -> None:
    online = {one.name for one in project.parameters if one.online}
    may_write = online_names(project, how, allowed=allowed and not how.download)
    changes: dict[str, Difference] = {}
    for one in pending_values(program, unit.config.parameters):
        did_not_take = "reason" in one and one["held"] is not None
        if did_not_take and one["name"] not in may_write and not how.retry:
            found.note(unit, f"{one['name']} is left out: {one['reason']}. To try again, pass --retry")
        else:
            changes[one["name"]] = {"name": one["name"], "held": one["held"], "wanted": one["wanted"]}
    _add_drift(unit, changes, may_write, how, found)
    if not changes:
        return
    given = {name: text for name, text in unit.config.parameters.items() if name in changes}
    for problem in problems_of(project, given):
        found.faults.setdefault(problem, []).append(unit.name)
    assert program.baseline is not None
    found.units.append(unit)
    found.images[unit.id] = program.baseline.image_id
    if changes.keys() <= may_write:
        found.online[unit.id] = list(changes.values())
        return
    if changes.keys() <= online and not allowed:
        found.note(unit, f"it is stopped for a download, because {SWITCHED_OFF}")


def _add_drift(
    unit: Unit, changes: dict[str, Difference], may_write: set[str], how: ValueOptions, found: Sendable
) -> None:
    """A write starts from what the unit reads. Someone's change at the machine is not undone unasked."""
    for one in state_document(unit)["value_drift"]:
        name = one["name"]
        if name in may_write and (name in changes or how.overwrite_drift):
            changes[name] = {"name": name, "held": one["live"], "wanted": one["wanted"]}
        elif name not in changes:
            undo = "pass --overwrite-drift" if name in may_write else "set it back there"
            found.note(
                unit, f"{name} was changed at the machine. Keep that with `xmgw param accept`, or {undo}"
            )
