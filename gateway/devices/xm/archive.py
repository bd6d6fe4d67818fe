"""The one source archive that a unit can keep. It is separate from the program, and may be stale."""

from contextlib import suppress

from gateway.devices.protocols import DeviceError, Refused, Unreachable
from gateway.devices.xm import frames
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.tftp import ErrorPacket, Upload, read_file, server_of
from gateway.errors import TooLarge

ARCHIVE_NAME = "project.zip"
MAX_ARCHIVE_BYTES = 16 * 2**20
# Time for the unit to close the file before it is asked for it again.
AFTER_STORE = 2.4


async def fetch_archive(client: XmClient, limit: int = MAX_ARCHIVE_BYTES) -> bytes | None:
    """The unit's project.zip, or None if it has none."""
    return await read_archive(client, limit) if await client.command(frames.FETCH_ARCHIVE) else None


async def read_archive(client: XmClient, limit: int = MAX_ARCHIVE_BYTES) -> bytes | None:
    """The TFTP half of a fetch, once the unit has given its go-ahead."""
    try:
        return await read_file(await server_of(client), ARCHIVE_NAME, limit) or None
    except ErrorPacket as error:
        # Which code means "no such file" is not known. An error in mid-file is a failure.
        if error.in_mid_file:
            raise
        return None


async def check_tftp_path(client: XmClient) -> None:
    """Raise Refused if the unit offers its archive and then cannot be heard over TFTP.

    This is the one TFTP exchange that changes nothing. A firewall that passes TCP but not TFTP would
    otherwise show only after the stop, and would fail the rollback too.
    """
    for _ in range(2):
        try:
            if not await client.command(frames.FETCH_ARCHIVE):
                return
        except DeviceError:
            return  # which says nothing about TFTP
        try:
            with suppress(ErrorPacket, TooLarge):
                await read_archive(client)
            return
        except Unreachable as error:
            cause = error
    await client.login()  # it may just have gone offline
    raise Refused(str(cause))


async def store_archive(client: XmClient, data: bytes) -> None:
    """Store a project.zip, and fetch it back: the protocol has no confirm for it."""
    host = client.endpoint.host
    if len(data) > MAX_ARCHIVE_BYTES:
        raise TooLarge(
            f"{host}: an archive of {len(data):,} bytes is over the limit of {MAX_ARCHIVE_BYTES:,}"
        )
    server = await server_of(client)
    for _ in range(3):
        if not await client.command(frames.STORE_ARCHIVE):
            raise Refused(f"{host}: the unit refused to store {ARCHIVE_NAME}. It may need an SD card")
        with Upload(server, ARCHIVE_NAME, data, client.guards.before_write) as upload:
            await upload.send()
            if not upload.acknowledged:
                await client.clock.sleep(AFTER_STORE * client.timing.pause_scale)
            if await upload.last_block_missed():
                await upload.repeat_last_block()
        if (await fetch_archive(client) or b"") == data:
            return
    raise Refused(f"{host}: {ARCHIVE_NAME} did not come back as it was sent. Check the line and the SD card")
