"""What preflight is asked for, and what it finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from compiler.codes.image import Image
from compiler.model.project import Network, Project
from gateway.deployment.gates import Gate
from gateway.deployment.states import Kind
from gateway.devices.protocols import Mode
from gateway.differences import Difference
from gateway.fleet.projects.images import ImageValues


class Refusal(Exception):
    """The unit must not get this image."""


class NotNow(Exception):
    """The unit is offline or interlocked."""


@dataclass(frozen=True, slots=True)
class Goal:
    """A revision to build, or an image that the unit once held."""

    kind: Kind
    revision_id: int | None = None
    image_id: int | None = None
    online: Sequence[Difference] = ()  # values to write into that image's program, instead of a download


@dataclass(slots=True)
class Findings:
    """Filled in as far as preflight comes."""

    mode: Mode = Mode.UNKNOWN
    network: Network | None = None
    revision_id: int = 0
    image: Image | None = None
    previous: Image | None = None  # what a rollback would send
    held: Image | None = None  # the baseline as it was sent, if the unit is in sync
    unchanged: bool = False
    changes: str = ""
    transfer: float = 0.0  # seconds
    interlocks: Sequence[Gate] = ()
    faults: list[str] = field(default_factory=list)
    retained: dict[str, Any] = field(default_factory=dict)
    checks: Sequence[Gate] = ()
    clock_ahead: int | None = None
    looked_at: float = 0.0  # the uptime at which its mode was asked for
    values: ImageValues | None = None  # of `image`; None if nobody can tell
    previous_values: ImageValues | None = None
    value_changes: list[Difference] = field(default_factory=list)
    held_values: ImageValues | None = None
    project: Project | None = None  # of `image`, if it can be read
    previous_project: Project | None = None
    blank: bool = False
    retained_live: bool = False  # they were read from the unit, not from a snapshot
    warnings: list[str] = field(default_factory=list)
    online: bool = False  # its values are written, and it is not stopped
    spare_host: str | None = None
