"""What a unit did and what it held at the time: the oracle for "never told to run a mixed program"."""

import hashlib
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["start", "stop", "file", "power_off", "power_on", "reset", "write"]
# "command" came over the network, "person" stood at the unit, and "itself" is the firmware.
Cause = Literal["command", "person", "itself"]


def digests(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}


@dataclass(frozen=True)
class Entry:
    kind: Kind
    cause: Cause
    digests: Mapping[str, str]  # SHA-256 of each file held just after it
    mixed: bool  # those files never arrived together, in one download
    detail: str = ""  # the file's name, the kind of reset, or a Modbus write as START=VALUE,VALUE
    at: float = field(default_factory=time.monotonic)

    @property
    def commanded(self) -> bool:
        return self.cause == "command"

    def held(self, files: Mapping[str, bytes]) -> bool:
        return self.digests == digests(files)


class History(list[Entry]):
    """Every run and stop command is entered, even one that changed nothing or could not be obeyed."""

    @property
    def starts(self) -> list[Entry]:
        return [entry for entry in self if entry.kind == "start"]

    @property
    def stops(self) -> list[Entry]:
        return [entry for entry in self if entry.kind == "stop"]

    @property
    def writes(self) -> list[Entry]:
        return [entry for entry in self if entry.kind == "write"]

    @property
    def mixed_runs(self) -> list[Entry]:
        """The run commands that came while the unit held parts of different images."""
        return [entry for entry in self.starts if entry.commanded and entry.mixed]

    @property
    def touched(self) -> bool:
        """Whether anything that came over the network has started, stopped, reset or changed it."""
        return any(entry.commanded for entry in self)
