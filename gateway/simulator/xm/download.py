"""The vendor's download as a unit lives it: announce, file, confirm, three times over, then complete."""

import time
from dataclasses import dataclass

from gateway.simulator.xm.controller import Controller
from gateway.simulator.xm.frames import ARCHIVE, MCODE, PROGRAM_FILES, Figures, figures_of
from gateway.simulator.xm.program import decodes
from gateway.simulator.xm.quirks import Quirks

# Well above the largest program, so that only a runaway sender meets it.
MAX_FILE_BYTES = 4 * 1024 * 1024


@dataclass
class _Incoming:
    name: str
    figures: Figures
    data: bytes | None = None
    arrived: float = 0.0
    accepted: bool = False


class Download:
    """All of this is in RAM: a restart calls `forget`."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self.forget()

    @property
    def quirks(self) -> Quirks:
        return self._controller.quirks

    def forget(self) -> None:
        self._incoming: _Incoming | None = None
        self._confirmed: dict[str, bytes] = {}
        self.may_store_archive = self.may_fetch_archive = False

    def announce(self, name: str, figures: Figures) -> None:
        controller = self._controller
        if name == MCODE:
            self._confirmed = {}
        self._incoming = _Incoming(name, figures)
        if controller.quirks.stops_for_download and controller.running:
            controller.stop("itself")
        if controller.quirks.announce_erases_file:
            controller.install({name: b""}, "command")

    def room_for(self, name: str) -> int | None:
        """How many bytes may be written under this name now; None if it is not expected."""
        if name == ARCHIVE:
            return self._controller.quirks.archive_bytes if self.may_store_archive else None
        return MAX_FILE_BYTES if self._incoming and self._incoming.name == name else None

    def readable(self, name: str) -> bytes | None:
        controller = self._controller
        if name == ARCHIVE:
            return controller.archive if self.may_fetch_archive else None
        return controller.files.get(name) if controller.quirks.program_readable else None

    def receive(self, name: str, data: bytes) -> None:
        if name == ARCHIVE:
            self._controller.archive, self.may_store_archive = data, False
        elif self._incoming and self._incoming.name == name:
            self._incoming = _Incoming(name, self._incoming.figures, data, time.monotonic())

    def confirm(self, name: str) -> bool:
        incoming, quirks = self._incoming, self._controller.quirks
        if incoming is None or incoming.name != name or incoming.data is None:
            return False
        if incoming.accepted:
            return True  # the client missed the first answer
        if (
            time.monotonic() < incoming.arrived + quirks.flash_seconds
            or (quirks.verifies_figures and figures_of(name, incoming.data) != incoming.figures)
            or (quirks.refuses_undecodable and not decodes(name, incoming.data))
        ):
            return False
        incoming.accepted = True
        self._confirmed[name] = incoming.data
        if quirks.files_take_effect == "confirm":
            self._controller.install(self._confirmed if self._whole else {name: incoming.data}, "command")
        return True

    def complete(self) -> None:
        if self._controller.quirks.files_take_effect == "complete" and self._whole:
            self._controller.install(self._confirmed, "command")
        self.forget()
        self._controller.finish_download()

    @property
    def _whole(self) -> bool:
        return len(self._confirmed) == len(PROGRAM_FILES)
