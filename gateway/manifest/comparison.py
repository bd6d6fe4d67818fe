"""One comparison of a folder with the gateway: what was asked, and what each part of it has found."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from sqlmodel import Session

from gateway.fleet.actors import Actor, Permission
from gateway.manifest.document import Asked, FolderChange, HeldBack
from gateway.manifest.folder import Folder
from gateway.manifest.mistakes import Mistakes
from gateway.manifest.snapshot import Snapshot

Step = Callable[[Session], object]


@dataclass
class Comparison:
    folder: Folder
    mark: object  # of the database, from before anything was compared with it
    asked: Asked
    actor: Actor
    now: datetime
    mistakes: Mistakes
    stored: Snapshot = field(init=False)  # read once the projects are compiled
    changes: list[FolderChange] = field(default_factory=list)
    unlisted: list[FolderChange] = field(default_factory=list)
    held_back: list[HeldBack] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)  # of the one transaction, in order
    needs: dict[Permission, str] = field(default_factory=dict)  # each with the first change that needs it

    def change(self, change: FolderChange, permission: Permission, step: Step | None = None) -> None:
        self.changes.append(change)
        self.needs.setdefault(permission, f"to {change['action']} the {change['kind']} {change['name']}, it")
        if step:
            self.steps.append(step)

    def prune(self, change: FolderChange, permission: Permission, step: Step | None = None) -> bool:
        """For what the gateway has and the folder lacks. True if it is to go."""
        if self.asked.prune:
            self.change(change, permission, step)
        else:
            self.unlisted.append(change)
        return self.asked.prune

    def hold_back(self, unit: str, reason: str) -> None:
        self.held_back.append({"unit": unit, "reason": reason})
