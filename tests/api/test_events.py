"""Searching and exporting events, and the stream."""

import asyncio
import csv
import io
import json
import socket
from contextlib import asynccontextmanager
from datetime import timedelta

from sqlalchemy import insert

from gateway.devices.protocols import Severity
from gateway.fleet.actors import GATEWAY
from gateway.fleet.events import TOPIC, Event
from gateway.store.changes import changed
from gateway.store.tables.events import EventRow
from tests.monitoring.watching import client_of
from tests.programs import small


class Reader:
    def __init__(self, response):
        assert response.headers["content-type"].startswith("text/event-stream"), response
        self._lines, self.last_id, self.seen = response.aiter_lines(), None, []

    async def next(self, name, /, **wanted):
        """The next frame of this name with these fields, or None at the stream's end."""
        frame = {}
        async with asyncio.timeout(30):
            async for line in self._lines:
                field, _, text = line.partition(": ")
                frame[field] = text
                if field == "data":
                    self.last_id = frame.get("id", self.last_id)
                    self.seen.append((frame["event"], document := json.loads(text)))
                    if frame["event"] == name and document.items() >= wanted.items():
                        return document
                    frame = {}
        return None

    async def has(self, name, /, **wanted):
        """As `next`, but it may have come already: frames of different names keep no order."""
        came = any(seen == name and document.items() >= wanted.items() for seen, document in self.seen)
        return came or await self.next(name, **wanted)


@asynccontextmanager
async def reading(http, last_id=None, **params):
    headers = {"Last-Event-ID": last_id} if last_id else {}
    async with http.stream("GET", "/stream", headers=headers, params=params) as response:
        reader = Reader(response)
        assert await reader.next("ping")
        yield reader


async def flood(plant, count, message=""):
    event = {"site": "default", "kind": "test", "severity": "info", "time": plant.fleet.clock.now()}
    rows = [{**event, "message": message, "data": {"n": n}} for n in range(count)]

    def store(session):
        session.connection().execute(insert(EventRow), rows)
        changed(session, TOPIC)

    await plant.fleet.store.write(store)


async def test_events_are_filtered_paged_and_exported(plant):
    for name in ("a", "b"):
        await plant.add(name, labels={"line": name})
    fleet = plant.fleet
    for name, severity, message in (("a", Severity.FAULT, "=1+1"), ("b", Severity.WARNING, "100% Hot")):
        await fleet.events.write(
            Event("test.odd", message, severity, fleet.units.get(name), rollout_id=ord(name))
        )
    await plant.call("PATCH", "/units/a", json={"name": "z"})
    await plant.call("DELETE", "/units/b")

    async def messages(**filters):
        return [event["message"] for event in await plant.get("/events", **filters)]

    assert await messages(kind="test") == await messages(severity=["fault", "warning"], kind="test.odd")
    assert await messages(kind="test") == ["100% Hot", "=1+1"] and await messages(kind="tes") == []
    assert await messages(kind="test", unit="z") == await messages(kind="test", target="line=a") == ["=1+1"]
    assert await messages(kind="test", unit="b") == await messages(q="% hot") == ["100% Hot"]
    assert await messages(rollout=ord("a")) == ["=1+1"] and await messages(actor="admin", limit=1) == [
        "was removed"
    ]
    assert await messages(since=fleet.clock.now() + timedelta(hours=1)) == []
    assert await messages(until=fleet.clock.now() - timedelta(hours=1)) == []
    limited = await client_of(plant, "line", selector="line=a")
    assert {event["unit"] for event in (await limited.get("/events")).json()} == {"a", "z"}
    assert (await (await client_of(plant, "viewer")).get("/events?kind=token")).json() == []

    await flood(plant, 1100)
    first = await plant.http.get("/events", params={"limit": 1000})
    await flood(plant, 5)  # and the second page does not shift
    second = await plant.http.get(first.links["next"]["url"].removeprefix("/api/v1"))
    ids = [event["id"] for event in first.json() + second.json()]
    assert ids == list(range(ids[0], 0, -1)) and "next" not in second.links
    rows = list(csv.DictReader(io.StringIO((await plant.cli("event", "list", "--csv")).stdout)))
    assert len(rows) == len(ids) + 5 and json.loads(rows[0]["data"]) == {"n": 4}
    assert "'=1+1" in [row["message"] for row in rows]


async def test_stream_tells_of_units_rollouts_and_events_and_resumes_without_a_gap(plant):
    async with reading(plant.http) as reader:
        await plant.add("a")
        assert await reader.next("unit", name="a", online=True)
        await plant.push(small())
        await plant.roll_out()
        assert (await reader.next("rollout", state="succeeded"))["deployments"] == []
        await plant.call("PATCH", "/units/a", json={"name": "b"})
        assert await reader.next("removed", name="a", renamed_to="b")
        assert await reader.has("event", kind="unit.renamed")
    await flood(plant, 450)

    async with reading(plant.http, reader.last_id) as resumed:
        assert await resumed.next("unit", name="b")
        assert await resumed.next("event", data={"n": 449})
        ids = [document["id"] for name, document in reader.seen + resumed.seen if name == "event"]
        assert ids == list(range(ids[0], ids[-1] + 1))
        await plant.call("DELETE", "/units/b")
        assert await resumed.next("removed", name="b", renamed_to=None)
        plant.services.closing.set()
        assert await resumed.next("no such frame") is None


async def test_stream_shows_a_limited_token_only_its_units_and_ends_when_it_is_revoked(plant):
    async with reading(await client_of(plant, "line", selector="line=1")) as reader:
        await plant.add("theirs")
        await plant.add("ours", labels={"line": "1"})
        assert await reader.next("unit", name="ours") and await reader.has("event", kind="unit.added")
        await plant.call("PATCH", "/units/ours", json={"labels": {"line": "2"}})
        assert await reader.next("removed", name="ours")
        await plant.services.tokens.revoke("line", GATEWAY)
        assert await reader.next("no such frame") is None
    assert "theirs" not in json.dumps(reader.seen)


async def test_reader_that_reads_nothing_stalls_nobody(plant):
    url, loop = plant.http.base_url, asyncio.get_running_loop()
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.setblocking(False)
        await loop.sock_connect(stuck, (url.host, url.port))
        head = f"Host: {url.netloc.decode()}\r\nAuthorization: Bearer {plant.token}"
        await loop.sock_sendall(stuck, f"GET /api/v1/stream HTTP/1.1\r\n{head}\r\n\r\n".encode())
        assert b"200" in await loop.sock_recv(stuck, 20)
        async with reading(plant.http, kind="unit") as reader:
            await flood(plant, 1000, "x" * 10_000)  # more than the sockets' buffers hold
            for name in ("a", "b"):
                await plant.add(name)
                assert await reader.next("event", unit=name)


async def test_event_follow_prints_what_came_after_an_id(plant):
    last = await plant.fleet.events.last_id()
    await flood(plant, 3, "line\u2028break")

    result = await plant.cli("event", "follow", "--after", last + 1, "--count", 2, "--json")

    assert [event["data"]["n"] for event in json.loads(result.stdout)] == [1, 2]
