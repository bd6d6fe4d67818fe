"""`xmgw sim` as a user runs it."""

import asyncio
import csv
import json
import signal
import socket
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from gateway.cli.commands.sim import app
from gateway.errors import GatewayError
from tests.simulator.xm.bench import MODE, RUN, ask, image, line_to
from tests.support import XMGW, clean_environment


async def test_it_lists_its_units_serves_them_and_ends_on_a_signal(tmp_path):
    for name, data in image().files.items():
        (tmp_path / name).write_bytes(data)
    options = "--units 4 --model xm14dt --model mcp4 --model XLOGIC --quirk echoes_mode --program . --json"
    process = await asyncio.create_subprocess_exec(
        *(*XMGW, "sim", *options.split(), "--csv", "units.csv"),
        cwd=tmp_path,
        env=clean_environment(),
        stdout=asyncio.subprocess.PIPE,
    )
    try:
        units = json.loads(await process.stdout.readuntil(b"\n]\n"))
        assert [unit["model"] for unit in units] == ["XM-14-DT", "MCP-4", "xLogic", "XM-14-DT"]
        assert await ask(SimpleNamespace(**units[3]), MODE) == RUN
        async with line_to(SimpleNamespace(**units[1])) as line:
            assert (await line.ask("00 01 00 00 00 06 01 03 00 01 00 01")).startswith(
                "00 01 00 00 00 05 01 03"
            )
        rows = list(csv.DictReader((tmp_path / "units.csv").read_text().splitlines()))
        assert rows == [{key: str(value or "") for key, value in unit.items()} for unit in units]
    finally:
        process.send_signal(signal.SIGTERM)
    assert (await process.stdout.read(), await process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model XM-99", "--model: 'XM-99' is not simulated"),
        ("--quirk slow=1", "--quirk: there is no quirk"),
        ("--fault loss=2", "--fault: '2' is not a share"),
        ("--model MCP-4 --fault split", "only to XM units"),
        ("--units 3 --base-port 65530", "would need port 65538"),
        ("--first-address 192.0.2.1", "only in 127.0.0.0/8"),
        ("--prefix a/b", "not a name"),
    ],
)
def test_bad_option_is_named(options, message):
    with pytest.raises(GatewayError, match=message):
        CliRunner().invoke(app, options.split(), catch_exceptions=False)


def test_taken_port_is_one_clear_line():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(GatewayError, match="already in use"):
        CliRunner().invoke(
            app, ["--poll-only", "--base-port", str(taken.getsockname()[1])], catch_exceptions=False
        )
