"""What a unit does for each request on its command port, and what it answers."""

import struct
from datetime import datetime

from compiler.model.addresses import Address, DataType
from compiler.model.values import Value, from_word, to_word
from gateway.simulator.xm import frames
from gateway.simulator.xm.controller import Controller
from gateway.simulator.xm.download import Download
from gateway.simulator.xm.frames import Command, Request
from gateway.simulator.xm.monitoring import address_of, reader_for
from gateway.simulator.xm.processor import MODULE_ERRORS

_MAX_FORCES = 10
_NEED_LOGIN = (Command.RUN, Command.STOP, Command.RESET, Command.POLL)


def _forced(code: int, raw: bytes) -> tuple[Address, Value, DataType]:
    address = address_of(code)
    if address.is_bit and len(raw) > 1:
        raise ValueError("a bit takes one byte")
    kind = {1: DataType.BYTE, 2: DataType.WORD, 4: DataType.DWORD}[len(raw)]
    if address.is_bit or (address.area, len(raw)) == ("P5", 4):
        kind = address.default_type
    return address, from_word(int.from_bytes(raw, "little"), kind), kind


class Commands:
    def __init__(self, controller: Controller, download: Download, mac: str) -> None:
        self.mac = mac
        self.logged_in = False
        self._controller = controller
        self._download = download

    def answer(self, request: Request) -> bytes | None:
        controller, download, quirks = self._controller, self._download, self._controller.quirks
        if quirks.needs_login and not self.logged_in and request.command in _NEED_LOGIN:
            return None
        match request.command:
            case Command.POLL:
                return self._poll(request.body)
            case Command.LOGIN:
                return self._login(request.body)
            case Command.DETAILS:
                network = controller.network
                return frames.details_reply(network.address, network.mask, network.router, self.mac)
            case Command.RUN | Command.STOP | Command.MODE:
                if request.command is not Command.MODE:
                    (controller.run if request.command is Command.RUN else controller.stop)("command")
                return frames.mode_reply(controller.running, echo=quirks.echoes_mode)
            case Command.RECONNECT:
                controller.restart()
            case Command.RESET:
                controller.reset(request.body.decode())
            case Command.SET_CLOCK:
                return frames.clock_reply(self._set_clock(request.body), documented=quirks.documented_replies)
            case Command.ANNOUNCE:
                download.announce(request.file, frames.announced(request.body))
                return frames.download_reply(request, True)
            case Command.CONFIRM:
                if (accepted := download.confirm(request.file)) or quirks.refusal == "frame":
                    return frames.download_reply(request, accepted)
            case Command.COMPLETE:
                download.complete()
                return frames.download_reply(request, True) if quirks.answers_complete else None
            case Command.STORE_ARCHIVE:
                download.may_store_archive = quirks.archive_bytes > 0
                return request.frame if download.may_store_archive else frames.ARCHIVE_REFUSAL
            case Command.FETCH_ARCHIVE:
                download.may_fetch_archive = (
                    controller.archive is not None or not quirks.refuses_absent_archive
                )
                return request.frame if download.may_fetch_archive else frames.ARCHIVE_REFUSAL
            case Command.FORCE | Command.UNFORCE | Command.UNFORCE_ALL:
                return frames.force_reply(request, self._force(request), documented=quirks.documented_replies)
        return None

    def _poll(self, items: bytes) -> bytes:
        read = reader_for(items)
        if read is None or len(items) > 3 * self._controller.quirks.max_poll_items:
            return frames.POLL_ERROR
        return frames.poll_reply(read(self._controller.processor.machine.memory))

    def _login(self, body: bytes) -> bytes:
        controller = self._controller
        stated, model = struct.unpack("<QB", body)
        stored = frames.stored_checksum(controller.files.get(frames.CCODE, b""))
        compared = (1 << min(controller.quirks.checksum_bits, 64)) - 1
        matches = stored is not None and not (stored ^ stated) & compared
        masks = bytearray(controller.processor.status(number) & 0xFF for number in MODULE_ERRORS)
        if controller.quirks.old_module_codes:
            masks[0] = masks[0] != 10
        self.logged_in = matches and model == controller.model.code
        return frames.login_reply(
            program_matches=matches,
            running=controller.running,
            masks=bytes(masks),
            model_matches=model == controller.model.code,
        )

    def _set_clock(self, body: bytes) -> bool:
        day, month, year, hour, minute, second = body[1:7]
        try:
            wanted = datetime(2000 + year, month, day, hour, minute, second).astimezone()
        except ValueError:
            return False
        if year > 99:
            return False
        self._controller.clock.set(wanted)
        return True

    def _force(self, request: Request) -> bool:
        controller = self._controller
        if request.command is Command.UNFORCE_ALL:
            for address in list(controller.forces):
                controller.unforce(address)
            return True
        try:
            items = [_forced(code, raw) for code, raw in frames.force_items(request.body)]
            for _, value, kind in items:
                to_word(value, kind)  # refuses a REAL that is no number
        except ValueError:
            return False
        if not 1 <= len(items) <= _MAX_FORCES:
            return False
        for address, value, kind in items:
            if request.command is Command.FORCE:
                controller.force(address, value, kind)
            else:
                controller.unforce(address)
        return True
