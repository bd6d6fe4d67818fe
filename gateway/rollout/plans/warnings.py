"""What a plan warns of."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from gateway.deployment.options import StoredOptions
from gateway.deployment.values.images import download_warnings
from gateway.differences import differences
from gateway.fleet.unit import ProgramState
from gateway.rollout.plans.document import (
    PlannedUnit,
    PlannedValue,
    some_names,
)
from gateway.rollout.plans.facts import Facts, Subject

_SIDES: tuple[Literal["held", "wanted"], ...] = ("held", "wanted")


def unit_warnings(units: Sequence[PlannedUnit], orders: StoredOptions) -> Iterable[str]:
    going = [one for one in units if not (one["unchanged"] or one["online"] or orders.spare)]
    if names := [one["unit"] for one in going if not one["can_roll_back"] and one["state"] != "blank"]:
        fate = "it is lost for good" if orders.allow_no_rollback else "preflight will refuse to overwrite it"
        yield f"{some_names(names)}: the present program cannot be restored, so {fate}"
    if going and orders.mode != "run" and (orders.mode == "stop" or not any(one["stops"] for one in going)):
        yield "no unit will run the program in its soak, so it stays unproven"


def value_warnings(
    subject: Subject, facts: Facts, values: Mapping[int, list[PlannedValue]], *, modbus: bool
) -> list[str]:
    """A machine must not be stopped for a value that the download may leave as it is, unannounced."""
    found: dict[str, list[str]] = {}
    for place in subject.places:
        project = facts.projects.get((facts.wanted[place.id], place.config.model))
        if project and not place.online and facts.programs[place.id].state is not ProgramState.BLANK:
            changes = differences(*({one["name"]: one[side] for one in values[place.id]} for side in _SIDES))
            slots = {tag.slot for tag in project.tags if tag.slot} if changes else set()
            for warning in download_warnings(project, changes, slots, modbus=modbus):
                found.setdefault(warning, []).append(place.config.name)
    return [f"{some_names(names)}: {warning}" for warning, names in found.items()]
