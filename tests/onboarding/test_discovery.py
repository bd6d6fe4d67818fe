"""Discovery, among simulated units on loopback addresses of their own."""

import asyncio
import time

from tests.programs import image_of, small
from tests.support import free_port


async def test_discovery_finds_units_touches_none_and_registers_the_new_ones_once(idle_plant):
    plant, port = (
        await idle_plant.start(network={"allow": ["127.7.1.0/29"]}, discovery={"rate": 50}),
        free_port(),
    )
    one, two, outside = [
        await plant.simulate(name, model, host=f"127.7.1.{n}", port=port)
        for name, model, n in (("one", "XM-14-DT", 2), ("two", "XM-17-ADT", 3), ("outside", "XM-14-DT", 9))
    ]
    one.hand_download(image_of(small(), one))
    stranger = await asyncio.start_server(
        lambda _, out: (out.write(b"HTTP/1.1 400 Bad\r\n"), out.close()), "127.7.1.5", port
    )
    await plant.stack.enter_async_context(stranger)
    search = {"range": "127.7.1.0/28", "port": port}

    began = time.monotonic()
    result = await plant.post("/discovery", search)

    assert time.monotonic() - began >= 6 / 50
    assert (result["probed"], result["not_allowed"], outside.connections_accepted) == (7, 7, 0)
    assert [(f["host"], f["model"], f["mac"], f["mask"], f["mode"]) for f in result["found"]] == [
        (one.host, "XM-14-DT", one.mac, "255.0.0.0", "run"),
        (two.host, "XM-17-ADT", two.mac, "255.0.0.0", "stop"),
        ("127.7.1.5", None, None, None, "unknown"),
    ]
    assert await plant.get("/units") == []

    await plant.register(two, enabled=False)
    contacts = two.connections_accepted
    printed = await plant.cli("discover", "127.7.1.0/28", "--port", port, "--add", "--label", "hall=B")
    assert "3 of 7 addresses" in printed.stdout and two.connections_accepted == contacts
    await plant.unit_with("xm-127-7-1-2", online=True, labels={"hall": "B"})
    again = await plant.post("/discovery", {**search, "add": True})
    assert [(f["unit"], f["added"]) for f in again["found"]] == [
        ("xm-127-7-1-2", False),
        ("two", False),
        (None, False),
    ]
    assert not one.history.touched and not two.history.touched

    for refused, status, cause in [
        ({}, 422, "range"),
        ({"range": "127.7.0.0/19"}, 422, "more than a /20"),
        ({"range": "hall B"}, 422, "not an IPv4 range"),
        ({"range": outside.host}, 403, "outside network.allow"),
    ]:
        assert cause in (await plant.post("/discovery", {**refused, "port": port}, status))["detail"]
    assert outside.connections_accepted == 0
