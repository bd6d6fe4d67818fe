import asyncio
from contextlib import AsyncExitStack

import pytest

from gateway.devices.xm.client import XmClient
from gateway.devices.xm.endpoint import Endpoint, Timing
from gateway.simulator.xm.quirks import Quirks
from gateway.simulator.xm.unit import SimUnit


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
async def scripted(stack):
    """Starts a TCP server. `answer` is given each request and returns the reply, or None to hang up."""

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


@pytest.fixture
async def bench(stack):
    """Starts a simulated unit with these quirks, and gives it with a client for it."""

    async def start(image=None, *, timeout_scale=1.0, pause_scale=0, **quirks):
        unit = await stack.enter_async_context(SimUnit(quirks=Quirks(**{"restart_seconds": 0.02, **quirks})))
        if image:
            unit.hand_download(image)
        endpoint = Endpoint(unit.host, unit.port, unit.tftp_port, unit.modbus_port)
        client = XmClient(endpoint, unit.model, timing=Timing(pause_scale, timeout_scale))
        stack.callback(client.close)
        return unit, client

    return start
