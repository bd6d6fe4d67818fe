"""A connection leaves nothing behind, however it ends."""

import asyncio

import pytest
from aiomqtt import MqttError, Will

from gateway.mqtt.link import Link
from gateway.settings.outputs import Broker, Mqtt
from tests.support import until


def link_to(port):
    will = Will("status", b"offline", qos=1, retain=True)
    return Link(Broker("127.0.0.1", port, False, None, None), Mqtt(), None, "test", will)


@pytest.mark.parametrize("ending", ["time-out", "cancelled while connecting", "cancelled before CONNACK"])
async def test_server_that_never_answers_sees_the_socket_closed(ending):
    closed = asyncio.Event()

    async def stay_silent(reader, writer):
        await reader.read()
        writer.close()
        closed.set()

    async def connect():
        async with link.open():
            pytest.fail("there was no CONNACK")

    before = asyncio.all_tasks()
    async with await asyncio.start_server(stay_silent, "127.0.0.1", 0) as server:
        link = link_to(server.sockets[0].getsockname()[1])
        link.timeout = 0.05 if ending == "time-out" else 60
        dial = link._client.connect
        connecting = asyncio.create_task(connect())
        if ending == "cancelled while connecting":
            loop = asyncio.get_running_loop()
            link._client.connect = lambda *to: (loop.call_soon_threadsafe(connecting.cancel), dial(*to))
        elif ending == "cancelled before CONNACK":
            await until(lambda: link.reached)
            connecting.cancel()
        with pytest.raises(MqttError if ending == "time-out" else asyncio.CancelledError):
            await connecting
        await until(closed.is_set)
    await until(lambda: asyncio.all_tasks() <= before)


async def test_stop_that_comes_together_with_connack_is_not_lost(broker):
    link = link_to(broker.port)

    async def connect():
        async with link.open():
            await asyncio.Future()

    connecting = asyncio.create_task(connect())
    link._connected.add_done_callback(lambda _: connecting.cancel())
    await until(connecting.cancelled, 10)
