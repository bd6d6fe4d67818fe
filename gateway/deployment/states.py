"""The states of rollouts and deployments, and a deployment's steps."""

from enum import StrEnum
from typing import Literal

from gateway.store.tables.rollouts import OPEN_STATES


class Kind(StrEnum):
    REVISION = "revision"
    REVERT = "revert"  # back to what each unit held before another rollout
    RESTORE = "restore"  # a unit's own baseline
    ADDRESS = "address"  # the same, with other network values
    PARAMETERS = "parameters"  # each unit's own revision, with the values that are wanted of it
    REPLACE = "replace"  # a unit's baseline, on another device


class RolloutState(StrEnum):
    SCHEDULED = "scheduled"
    AWAITING_APPROVAL = "awaiting_approval"
    RUNNING = "running"
    PAUSED = "paused"
    SUCCEEDED = "succeeded"
    HALTED = "halted"
    CANCELLED = "cancelled"


class State(StrEnum):
    PENDING = "pending"
    DEFERRED = "deferred"
    RUNNING = "running"
    DEPLOYED = "deployed"
    UNCHANGED = "unchanged"
    ROLLED_BACK = "rolled_back"
    STRANDED = "stranded"
    FAILED = "failed"
    SKIPPED = "skipped"
    CANCELLED = "cancelled"


class Step(StrEnum):
    PREFLIGHT = "preflight"
    STOP = "stop"
    TRANSFER = "transfer"
    VERIFY = "verify"
    RESUME = "resume"
    SOAK = "soak"
    COMMIT = "commit"
    WRITE = "write"  # of values over Modbus, in the place of stop to resume


# Which program a unit had when its deployment ended.
Holds = Literal["new", "old", "unknown"]
HOLDS: dict[State, Holds] = {
    **dict.fromkeys(State, "old"),
    **dict.fromkeys((State.DEPLOYED, State.UNCHANGED), "new"),
    **dict.fromkeys((State.RUNNING, State.STRANDED), "unknown"),
}

ENDED = (RolloutState.SUCCEEDED, RolloutState.HALTED, RolloutState.CANCELLED)
WAITING = (State.PENDING, State.DEFERRED)
OPEN = tuple(map(State, OPEN_STATES))
FAILURES = (State.ROLLED_BACK, State.STRANDED, State.FAILED)

# The store's topics, keyed by rollout. The engine needs only the first.
CHANGED = "rollouts"
PROGRESSED = "rollout_steps"
