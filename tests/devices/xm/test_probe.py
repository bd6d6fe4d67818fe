import json

import pytest

from gateway.devices.protocols import Unreachable
from gateway.devices.xm.probe import probe
from tests.devices.xm.images import OLD


def departures(transcript):
    return {exchange.name: exchange.note for exchange in transcript if not exchange.matches}


async def test_sound_unit_matches_throughout_and_is_left_untouched(bench):
    unit, client = await bench(OLD, timeout_scale=0.3)
    unit.archive = b"PK secret"
    transcript = await probe(client)
    assert (len(transcript), departures(transcript)) == (8, {})
    assert transcript[0].sent.startswith("DB 00 00 00 00 00 00 00 00 01 96 DB")
    assert transcript[0].received == "DB 01 01 00 00 00 00 97 DA"
    saved = json.dumps([exchange.as_dict() for exchange in transcript])
    assert "firmware SIM-1.0.0" in saved
    assert "secret" not in saved
    assert not unit.history.touched


async def test_each_departure_is_marked_and_the_probe_goes_on(bench):
    unit, client = await bench(OLD, timeout_scale=0.3, old_module_codes=True, max_poll_items=28)
    unit.faults.inject("corrupt", "details")
    unit.faults.inject("reset", "fetch_archive")
    found = departures(await probe(client))
    assert "older firmware" in found["login as XM-14-DT"]
    assert "error frame" in found["read status"]
    assert "connection closed" in found["fetch archive"]
    assert "network details" in found
    assert "read diagnostics" not in found


async def test_unreachable_unit_has_no_transcript(bench):
    unit, client = await bench()
    await unit.stop()
    with pytest.raises(Unreachable):
        await probe(client)
