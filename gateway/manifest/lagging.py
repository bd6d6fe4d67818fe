"""Whether an assigned unit needs a rollout, and whether it may be given one. Pure functions."""

from collections.abc import Iterable, Mapping
from typing import Any

from gateway.deployment.states import Kind, State
from gateway.differences import shown
from gateway.fleet.parameters.pending import as_held, pending_values
from gateway.fleet.unit import Program, ProgramState
from gateway.fleet.unit_config import UnitConfig
from gateway.manifest.snapshot import Attempt

_UNDONE = (State.ROLLED_BACK, State.STRANDED)


def holds(program: Program, revision_id: int | None) -> bool:
    baseline = program.baseline
    return bool(baseline and baseline.revision_id == revision_id and program.state is ProgramState.IN_SYNC)


def is_settled(config: UnitConfig, program: Program, revision_id: int | None) -> bool:
    return holds(program, revision_id) and not pending_values(program, config.parameters)


def concerns(attempt: Attempt, program: Program, revision_id: int | None) -> bool:
    """Whether that deployment sent this revision, or the values for it."""
    if attempt.kind == Kind.PARAMETERS:
        return holds(program, revision_id)
    return attempt.kind == Kind.REVISION and attempt.revision_id == revision_id


def obstacle(program: Program, allow_no_rollback: bool) -> str | None:
    """What is wrong with the program that it holds now."""
    if program.stranded:
        return "it is stranded. Restore it, or run `xmgw unit resolve`"
    if program.state is ProgramState.DRIFTED:
        return "it has drifted, and may hold someone's hot fix. Adopt that, or run `xmgw unit restore`"
    # One that has never answered may be blank. Its preflight will tell.
    if program.state is ProgramState.UNKNOWN and program.mac and not allow_no_rollback:
        return "it runs a program that could not be restored. Adopt it, or set allow_no_rollback"
    return None


def value_drift(config: UnitConfig, drifted: Iterable[Mapping[str, Any]]) -> str | None:
    """A value that was changed at the machine, unless the folder has taken it over."""
    for one in drifted:
        name, live = one["name"], one["live"]
        if name not in config.parameters or as_held(config.parameters[name], live) != live:
            return (
                f"{name} was changed to {shown(live)} at the machine. Put that value in the folder, "
                "or run `xmgw param apply --overwrite-drift`"
            )
    return None


def earlier_failure(
    config: UnitConfig, program: Program, attempt: Attempt | None, revision_id: int | None, label: str
) -> str | None:
    """A job that runs after each merge must not stop a machine again and again for the same fault."""
    if holds(program, revision_id):
        pending = pending_values(program, config.parameters)
        if all(one.get("reason") for one in pending):
            return f"{pending[0]['name']} is still pending: {pending[0]['reason']}"
    if attempt is None or revision_id is None:
        return None
    if attempt.kind == Kind.REVERT and attempt.revision_id == revision_id and attempt.state == State.DEPLOYED:
        return f"rollout {attempt.rollout} reverted {label}. Mend it, or send it with `xmgw rollout start`"
    # The units that a halted rollout never reached must not be the next canaries.
    failed = attempt.state in _UNDONE or (attempt.state == State.SKIPPED and attempt.rolled_back)
    if failed and concerns(attempt, program, revision_id):
        return (
            f"{label} was rolled back in rollout {attempt.rollout}. "
            f"Mend it, or run `xmgw rollout retry {attempt.rollout}`"
        )
    return None
