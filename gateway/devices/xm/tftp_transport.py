"""The vendor's download: for each file an announce, a TFTP write, a pause and a confirm."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from compiler.codes.image import Image
from gateway.devices.protocols import DeviceError, NothingSent, Verified
from gateway.devices.xm import frames
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.frames import FileType, Request
from gateway.devices.xm.link import NoConnection
from gateway.devices.xm.tftp import Server, Upload, server_of

# The vendor's pauses, in seconds. Units may rely on them to write their flash.
AFTER_FILE = 2.4
AFTER_CONFIRM = {FileType.MCODE: 0.0, FileType.CCODE: 0.4, FileType.MQTT: 2.2}
PER_LINE_BEFORE_RETRY = 0.001
LAST_BLOCK_REPEATS = 2

# Guesses for planning a window, on the slow side for a line that loses nothing.
SECONDS_PER_BLOCK = 0.005
SECONDS_FOR_COMMANDS = 0.3


class TftpTransport:
    atomic = False

    def __init__(self, client: XmClient) -> None:
        self._client = client

    async def probe(self) -> None:
        await self._client.require_model()

    async def send(self, image: Image, progress: Callable[[str], None] = lambda _: None) -> None:
        files = [
            (kind, name, data, frames.announce(kind, data, binary=image.binary))
            for kind, (name, data) in zip(FileType, image.files.items(), strict=True)
        ]
        self._client.close()  # the vendor's tool never downloads beside a polling connection
        try:
            await self._client.require_model(image)
            server = await server_of(self._client)
        except DeviceError as error:
            raise NothingSent(str(error)) from error
        for kind, name, data, announce in files:
            progress(f"sending {name}")
            try:
                await self._client.command(announce.about(name))
            except NoConnection as error:
                if kind is FileType.MCODE:
                    raise NothingSent(str(error)) from error
                raise
            await self._send_file(server, kind, name, data)
            await self._pause(AFTER_CONFIRM[kind])
        await self._client.command(frames.DOWNLOAD_COMPLETE)

    async def holds(self, image: Image) -> Verified | None:
        """A match vouches for the CCode alone, so it counts only after a whole `send`."""
        login = await self._client.login(image.checksum or 0)
        if not login.model_matches or image.model != self._client.model:
            return None
        if image.checksum is None:
            return Verified.TRANSFER
        return Verified.CHECKSUM if login.program_matches else None

    def duration(self, image: Image) -> float:
        pauses = AFTER_FILE * len(FileType) + sum(AFTER_CONFIRM.values())
        blocks = sum(map(frames.block_count, image.files.values()))
        return pauses * self._client.timing.pause_scale + blocks * SECONDS_PER_BLOCK + SECONDS_FOR_COMMANDS

    async def _send_file(self, server: Server, kind: FileType, name: str, data: bytes) -> None:
        client = self._client
        with Upload(server, name, data, client.guards.before_write) as upload:
            await upload.send()
            await self._pause(AFTER_FILE, upload.idle_for)
            await self._confirm(upload, frames.confirm(kind).about(name), data.count(b"\n"))

    async def _confirm(self, upload: Upload, confirm: Request[bool], lines: int) -> None:
        """A busy unit and a lost last block look alike, so the unit first gets all its time."""
        client, pause = self._client, partial(self._pause, lines * PER_LINE_BEFORE_RETRY)
        for repeats_left in range(LAST_BLOCK_REPEATS, -1, -1):
            try:
                await client.command(confirm, before_retry=pause)
                return
            except DeviceError as error:
                if upload.acknowledged or not repeats_left or isinstance(error, NoConnection):
                    raise
            await upload.wait_for_last_ack()
            with suppress(DeviceError):
                await client.command(replace(confirm, attempts=1))
                return
            await upload.repeat_last_block()
            await self._pause(AFTER_FILE, upload.idle_for)

    async def _pause(self, seconds: float, already: float = 0.0) -> None:
        if (left := seconds * self._client.timing.pause_scale - already) > 0:
            await self._client.clock.sleep(left)
