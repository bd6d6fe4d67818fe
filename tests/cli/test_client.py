"""The commands that need a gateway, run in a thread beside it."""

import asyncio
import stat

import pytest
from typer.testing import CliRunner

from compiler.readers.source import pack_source
from gateway.cli.client import Client, connect
from gateway.cli.commands.rollouts.views import conclude
from gateway.cli.main import app
from gateway.errors import GatewayError
from tests.compiler.samples import BROKER
from tests.programs import small


async def test_pulled_source_with_mqtt_settings_is_for_its_owner_alone(plant, tmp_path):
    source = small() | {"MQTT_CNF.txt": BROKER}
    await plant.push(source)
    (await plant.add("a")).archive = pack_source(source)
    await plant.post("/units/back-up", {"to": ["a"]})
    environment = {"XMGW_URL": plant.url, "XMGW_TOKEN": plant.token}

    try:
        for *command, out in (
            ("project", "pull", "small", "folder"),
            ("project", "pull", "small", "revision.zip"),
            ("unit", "pull", "a", "archive.zip"),
        ):
            arguments = [*command, "--out", str(tmp_path / out)]
            await asyncio.to_thread(CliRunner().invoke, app, arguments, env=environment)
    finally:
        connect.cache_clear()

    for name in ("folder/MQTT_CNF.txt", "revision.zip", "archive.zip"):
        assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o600, name


async def test_web_server_that_answers_with_a_page_is_not_taken_for_a_gateway():
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nContent-Length: 3\r\n\r\n<p>")
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        client = Client(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", "token")
        with pytest.raises(GatewayError, match="not as a gateway does"):
            await asyncio.to_thread(client.get, "/units")


def test_ctrl_c_while_waiting_says_that_the_rollout_goes_on(capsys):
    class Interrupted:
        def get(self, _path):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        conclude(Interrupted(), {"id": 7, "state": "running", "deployments": []}, wait=True, as_json=True)

    assert "Rollout 7 goes on" in capsys.readouterr().err
