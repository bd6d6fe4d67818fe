"""Callers with other tokens, a clock that can be moved, and requests written byte by byte."""

import asyncio
from contextlib import asynccontextmanager
from datetime import timedelta
from urllib.parse import urlsplit

from gateway.clock import Clock


class MovedClock(Clock):
    ahead = 0

    def now(self):
        return super().now() + timedelta(seconds=self.ahead)

    def monotonic(self):
        return super().monotonic() + self.ahead


async def caller(plant, name, role, **fields):
    token = await plant.post("/tokens", {"name": name, "role": role, **fields})
    return plant.client(token["token"])


def anonymous(plant):
    http = plant.client("")
    del http.headers["Authorization"]
    return http


@asynccontextmanager
async def connection(plant):
    address = urlsplit(plant.url)
    reader, writer = await asyncio.open_connection(address.hostname, address.port)
    try:
        yield reader, writer
    finally:
        writer.close()


async def status_of(plant, path, *headers, token=None, body=b""):
    """The first status that a POST gets, even if less of its body is sent than it announces."""
    lines = [f"POST /api/v1{path} HTTP/1.1", "Host: gateway", "Content-Type: application/json", *headers]
    lines += [f"Authorization: Bearer {token}"] if token else []
    async with connection(plant) as (reader, writer), asyncio.timeout(20):
        writer.write("\r\n".join([*lines, "", ""]).encode() + body)
        return int((await reader.readline()).split()[1])
