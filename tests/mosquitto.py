"""A real Mosquitto on loopback, and a subscriber that keeps what it hears."""

import asyncio
import getpass
import json
import socket
import subprocess
from contextlib import asynccontextmanager, suppress

import aiomqtt

from tests.support import free_port, program, until


class Mosquitto:
    """`async with` starts it. Retained messages and lasting sessions survive `stop` and `start`."""

    def __init__(self, folder, *settings):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None
        self.folder = folder / f"mosquitto-{self.port}"
        self.folder.mkdir(parents=True)
        self.log = self.folder / "log"
        lines = [
            f"user {getpass.getuser()}",  # as root it would become a user who cannot read the test's files
            "per_listener_settings true",
            "persistence true",
            f"persistence_location {self.folder}/",
            "set_tcp_nodelay true",
            "max_queued_messages 100000",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            *settings,  # a further listener may follow
        ]
        (self.folder / "conf").write_text("\n".join(lines) + "\n")

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.stop(kill=True)

    async def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen([program("mosquitto"), "-c", self.folder / "conf"], stderr=log)

        def listening():
            assert self.process.poll() is None, self.log.read_text()
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        await until(listening)

    async def stop(self, kill=False):
        (self.process.kill if kill else self.process.terminate)()
        await until(lambda: self.process.poll() is not None)

    def subscriber(self, topic="#", session=None):
        return subscriber(self.port, topic, session)

    async def publish(self, topic, payload, retain=False):
        async with aiomqtt.Client("127.0.0.1", self.port) as client:
            await client.publish(topic, payload, qos=1, retain=retain)

    async def retained(self):
        """Payloads by topic, as a newcomer gets them."""
        async with self.subscriber() as heard:
            await heard.client.publish("end-of-retained", b"", qos=1)
            await until(lambda: heard.on("end-of-retained"))
        return {str(one.topic): one.payload for one in heard.messages if one.retain}


class Heard:
    def __init__(self, client):
        self.client = client
        self.messages = []

    def on(self, topic):
        return [one.payload for one in self.messages if one.topic.matches(topic)]

    def documents(self, topic):
        return [json.loads(payload) for payload in self.on(topic) if payload]

    async def document(self, topic, **wanted):
        """Wait for a message with these fields."""
        return await until(lambda: next((d for d in self.documents(topic) if d | wanted == d), None))


@asynccontextmanager
async def subscriber(port, topic="#", session=None):
    """For any broker on loopback. Under a session's name, it keeps messages while the subscriber is away."""

    async def listen():
        with suppress(aiomqtt.MqttError):
            async for message in client.messages:
                heard.messages.append(message)

    async with aiomqtt.Client("127.0.0.1", port, identifier=session, clean_session=not session) as client:
        heard = Heard(client)
        await client.subscribe(topic, qos=1)
        listening = asyncio.create_task(listen())
        try:
            yield heard
        finally:
            listening.cancel()
            await asyncio.wait([listening])
