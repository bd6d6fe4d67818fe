"""What `plan` and `apply` are asked, and what they answer."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from typing_extensions import TypedDict

from gateway.differences import Difference

FILE = "fleet.toml"
NOT_EXPORTED = "# Not exported: "  # how a line of an exported fleet.toml begins that says so

Subject = Literal["profile", "unit", "revision", "assignment", "window", "blackout", "tag"]
Action = Literal["add", "change", "remove"]


@dataclass(frozen=True, slots=True)
class Asked:
    prune: bool = False
    revive: bool = False
    undo_moves: bool = False
    allow_drop_model: bool = False
    allow_no_logic: bool = False
    commit: str | None = None
    clean: bool | None = None


class FolderChange(TypedDict):
    kind: Subject
    action: Action
    name: str
    detail: str
    place: str | None  # in the folder


class ProgramDiff(TypedDict):
    old: str
    new: str
    diff: dict[str, Any] | None  # as `project diff` gives it. None: the old source cannot be read


class FolderDeployment(TypedDict):
    unit: str
    wave: int
    held: str | None  # NAME@REVISION
    stops: bool  # true also where its mode is not known
    online: bool  # its values are written without a download
    mode: str
    earliest: datetime | None
    parameters: list[Difference]


class FolderRollout(TypedDict):
    id: int | None  # once it is made
    kind: str  # revision, or parameters for units that hold it already
    revision: str
    place: str
    options: dict[str, Any]  # those that are not the defaults
    approval: str
    overrides: list[str]
    units: list[FolderDeployment]


class HeldBack(TypedDict):
    """A difference that apply leaves as it is."""

    unit: str
    reason: str


class WaitingRollout(TypedDict):
    id: int
    state: str
    units: int


class FolderPlan(TypedDict):
    applied: bool
    digest: str
    empty: bool  # there is no change, no rollout to make, and nothing is held back
    changes: list[FolderChange]
    diffs: list[ProgramDiff]
    rollouts: list[FolderRollout]
    held_back: list[HeldBack]
    waiting: list[WaitingRollout]  # open rollouts that already do what the folder asks
    unlisted: list[FolderChange]  # what `prune` would do too
    warnings: list[str]
    failures: list[str]  # rollouts that could not be made after the changes were stored


def change(kind: Subject, action: Action, name: str, detail: str, place: object = None) -> FolderChange:
    return {"kind": kind, "action": action, "name": name, "detail": detail, "place": str(place or "") or None}
