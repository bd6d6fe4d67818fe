import random

import pytest

from gateway.devices.protocols import Refused
from gateway.devices.xm.archive import fetch_archive, store_archive

ARCHIVE = b"PK" + random.Random(2).randbytes(2046)


@pytest.mark.parametrize("refuses", [False, True])
async def test_archive_is_absent_then_stored_then_fetched(bench, refuses):
    unit, client = await bench(refuses_absent_archive=refuses)
    assert await fetch_archive(client) is None
    await store_archive(client, ARCHIVE)
    assert unit.archive == await fetch_archive(client) == ARCHIVE


async def test_archive_that_arrived_damaged_is_stored_again(bench):
    unit, client = await bench()
    damage = unit.faults.inject("corrupt", "block_archive")
    await store_archive(client, ARCHIVE)
    assert (damage.fired, unit.archive) == (1, ARCHIVE)


@pytest.mark.parametrize(("room", "cause"), [(0, "SD card"), (1000, "file too large")])
async def test_unit_without_room_refuses(bench, room, cause):
    _, client = await bench(archive_bytes=room)
    with pytest.raises(Refused, match=cause):
        await store_archive(client, ARCHIVE)
