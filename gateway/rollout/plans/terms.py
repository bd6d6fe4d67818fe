"""What must still be true of a unit when its turn comes: all that decides what is sent, and to where."""

from collections.abc import Iterable, Mapping
from typing import Any

from gateway.fleet.parameters.pending import held_values
from gateway.fleet.unit import Program
from gateway.fleet.unit_config import DEVICE, UnitConfig
from gateway.rollout.plans.document import changed_fields

_PARAMETER, _LABEL, _HELD = "parameter ", "label ", "held value "

Terms = dict[str, Any]


def limiting_labels(config: UnitConfig, keys: Iterable[str]) -> Terms:
    """Those of `max_per`: they decide which machines may stand at the same time."""
    return {_LABEL + key: config.labels.get(key) for key in keys}


def held_terms(program: Program) -> Terms:
    """For a unit that gets its own baseline. That goes with the values that it has held since."""
    return {_HELD + name: value for name, value in held_values(program).items()}


def terms_of(
    config: UnitConfig, program: Program, parameters: Iterable[str], labels: Iterable[str], *, named: bool
) -> Terms:
    """Only the parameters that go into its image count, and its name only if an MQTT client may bear it."""
    return {
        **{_PARAMETER + name: config.parameters.get(name) for name in parameters},
        **({"name": config.name} if named else {}),
        **limiting_labels(config, labels),
        "host": config.host,
        **{name: getattr(config, name) for name in DEVICE},
        "mac": program.mac,
        "baseline": program.baseline and program.baseline.sha256[:16],
    }


def broken_terms(planned: Mapping[str, Any], config: UnitConfig, program: Program) -> list[str]:
    names = (name.removeprefix(_PARAMETER) for name in planned if name.startswith(_PARAMETER))
    labels = (name.removeprefix(_LABEL) for name in planned if name.startswith(_LABEL))
    today = terms_of(config, program, names, labels, named="name" in planned)
    today |= {name: value for name, value in held_terms(program).items() if name in planned}
    if planned["mac"] is None:  # it had never answered
        today["mac"] = None
    return list(changed_fields(planned, today))
