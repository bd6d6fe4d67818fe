"""The open Modbus TCP download: stage, read back, then switch in one step."""

from collections.abc import Callable
from contextlib import AsyncExitStack, suppress

from compiler.codes.image import Image
from gateway.devices.addressing import resolve
from gateway.devices.protocols import BadReply, DeviceError, NothingSent, Refused, Unreachable, Verified
from gateway.devices.xm import staging
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.modbus_link import ExceptionReply, ModbusLink
from gateway.devices.xm.staging import Command, Status
from gateway.imports import preload

# Guesses for planning a window, on the slow side.
SECONDS_PER_REQUEST = 0.005
SECONDS_FOR_COMMANDS = 1.0


class ModbusTransport:
    atomic = True

    def __init__(self, client: XmClient) -> None:
        self._client = client

    async def probe(self) -> None:
        await self._client.require_model()
        async with await self._link() as link:
            await _status(link)

    async def send(self, image: Image, progress: Callable[[str], None] = lambda _: None) -> None:
        files = [
            (name, list(staging.records(first, data)))
            for first, (name, data) in zip(staging.FIRST_FILE_NUMBERS, image.files.items(), strict=True)
        ]
        self._client.close()  # no polling connection stays open beside a download
        async with AsyncExitStack() as stack:
            try:
                await self._client.require_model(image)
                link = await stack.enter_async_context(await self._link())
                _check_fit(link, await _status(link), image)
            except DeviceError as error:
                raise NothingSent(str(error)) from error
            await _command(link, Command.BEGIN, image)
            for name, pieces in files:
                progress(f"sending {name}")
                for piece in pieces:
                    await link.write_records(f"write {name}", piece)
            for name, pieces in files:
                progress(f"reading back {name}")
                for piece in pieces:
                    if await link.read_records(f"read back {name}", piece) != piece.data:
                        raise BadReply(
                            f"{link.place}: {name} read back differently. The old program is whole"
                        )
            progress("switching")
            try:
                await _command(link, Command.SWITCH, image)
            except Unreachable:
                # Only the reply may have been lost.
                with suppress(DeviceError):
                    if await self.holds(image):
                        return
                raise

    async def holds(self, image: Image) -> Verified | None:
        if image.model != self._client.model or not (await self._client.login()).model_matches:
            return None
        async with await self._link() as link:
            status = await _status(link)
        return Verified.READ_BACK if status.active_manifest == staging.manifest(image) else None

    def duration(self, image: Image) -> float:
        pieces = sum(len(data) // staging.BYTES_PER_REQUEST + 1 for data in image.files.values())
        return 2 * pieces * SECONDS_PER_REQUEST + SECONDS_FOR_COMMANDS

    async def _link(self) -> ModbusLink:
        client = self._client
        await preload("pymodbus.client")
        ip = await resolve(client.endpoint.host, client.guards)
        return ModbusLink(ip, client.endpoint.modbus_port, client.timing, client.guards.before_write)


async def _status(link: ModbusLink) -> Status:
    """The status registers, from a unit that shows the profile's signature."""
    status = None
    with suppress(ExceptionReply):
        registers = await link.read_registers(
            "download status", staging.STATUS_ADDRESS, staging.STATUS_REGISTERS
        )
        status = staging.parse_status(registers)
    if status is None or status.signature != staging.SIGNATURE:
        raise Refused(f"{link.place}: the unit does not offer the Modbus download. Use the tftp transport")
    if status.version != staging.VERSION:
        raise Refused(
            f"{link.place}: the unit offers version {status.version} of the Modbus download, "
            f"and the gateway knows version {staging.VERSION}. Use the tftp transport"
        )
    return status


def _check_fit(link: ModbusLink, status: Status, image: Image) -> None:
    if not status.formats >> staging.format_of(image) & 1:
        form = f"{'binary ' if image.binary else ''}{image.dialect}"
        raise Refused(f"{link.place}: the unit cannot run the {form} dialect. Register it with another")
    limit = min(status.largest_file, staging.MAX_FILE_BYTES)
    for name, data in image.files.items():
        if len(data) > limit:
            raise Refused(f"{link.place}: {name} has {len(data):,} bytes, and the unit can stage {limit:,}")


async def _command(link: ModbusLink, command: Command, image: Image) -> None:
    name = command.name.lower()
    try:
        await link.write_registers(name, staging.COMMAND_ADDRESS, staging.command_registers(command, image))
    except ExceptionReply:
        if cause := staging.RESULTS.get((await _status(link)).result):
            raise Refused(f"{link.place}: the unit refused to {name}: {cause}") from None
        raise
