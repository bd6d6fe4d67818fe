"""Where the edited project is kept: in a draft on the gateway, or in a folder."""

from dataclasses import dataclass
from typing import Any, Protocol

from gateway.errors import Conflict
from gateway.worker import Worker

# They remember the parsed statements and the running trials, so they wait longer for their next job.
EDITING = Worker(niceness=10, seconds=60, idle=900)
SIMULATING = Worker(niceness=10, seconds=60, idle=120)


@dataclass(frozen=True, slots=True)
class Stored:
    packed: bytes
    version: str
    about: dict[str, Any]  # has `version` too, and `updated_by`


class Workspace(Protocol):
    async def read(self) -> Stored: ...

    async def write(self, old: Stored, packed: bytes, version: str) -> None:
        """Raises `changed_meanwhile` unless it still holds `old`."""


def changed_meanwhile(now: Stored) -> Conflict:
    return Conflict(
        f"it was changed by {now.about['updated_by']} meanwhile, so this was not done. Load it again"
    )


def job(name: str, *arguments: object) -> Any:
    """Runs in a worker."""
    from gateway.editing.jobs import perform

    return perform(name, *arguments)


async def save(workspace: Workspace, version: str, changes: bytes) -> str:
    """The new version. Changes that it already holds are no conflict: their answer may have been lost."""
    old = await workspace.read()
    packed, new = await EDITING.run(job, "change", old.packed, changes)
    if new != old.version:
        if version != old.version:
            raise changed_meanwhile(old)
        await workspace.write(old, packed, new)
    return str(new)
