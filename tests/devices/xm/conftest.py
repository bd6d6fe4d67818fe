import asyncio
from contextlib import AsyncExitStack

import pytest


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
async def scripted(stack):
    """Starts a TCP server that hands each request to `answer`, which returns the reply, or None to hang up."""

    async def start(answer):
        async def serve(reader, writer):
            stack.callback(writer.close)
            while (request := await reader.read(1024)) and (reply := answer(request)) is not None:
                writer.write(reply)
            writer.close()

        server = await asyncio.start_server(serve, "127.0.0.1", 0)
        stack.callback(server.close)
        return server.sockets[0].getsockname()[1]

    return start
