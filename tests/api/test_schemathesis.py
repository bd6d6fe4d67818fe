"""No generated request gets a 5xx. FUZZ_ARGS='-n 100 --seed 7 --phases coverage,fuzzing' makes a long run."""

import asyncio
import json
import os
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from gateway.devices.protocols import Unreachable
from tests.api.operations import WINDOW
from tests.postgres import database_url, postgres  # noqa: F401
from tests.programs import small
from tests.support import ROOT, clean_environment, program

pytestmark = pytest.mark.lengthy

HOSTS = {"press": "127.84.70.1", "spare": "127.84.70.2"}
LONG_RUN = shlex.split(os.environ.get("FUZZ_ARGS", ""))


@pytest.fixture
async def strays(idle_plant, monkeypatch):
    """Should the hook miss an address, the gateway's attempt is stopped and listed here."""
    loop, strays = asyncio.get_running_loop(), []
    connect = loop.create_connection

    async def own_only(factory, host=None, port=None, **options):
        own = {(sim.host, one) for sim in idle_plant.sims.values() for one in (sim.port, sim.modbus_port)}
        if (host, port) not in own and f"{host}:{port}" != idle_plant.settings["http"]["listen"]:
            strays.append((host, port))
            raise ConnectionRefusedError
        return await connect(factory, host, port, **options)

    async def no_look_up(host):
        strays.append(host)
        raise Unreachable(host)

    monkeypatch.setattr(loop, "create_connection", own_only)
    monkeypatch.setattr("gateway.devices.addressing._look_up", no_look_up)
    return strays


@pytest.mark.timeout(3600 if LONG_RUN else 300)
@pytest.mark.parametrize("database_url", ["sqlite", "postgresql"] if LONG_RUN else ["sqlite"], indirect=True)
async def test_no_generated_request_gets_a_server_error(idle_plant, strays, database_url, tmp_path):  # noqa: F811
    command = program("schemathesis", Path(sys.executable).parent)
    plant = await idle_plant.start(
        database_url=database_url,
        network={"allow": list(HOSTS.values())},
        webhooks=[],
        forcing={"enabled": True},
        poll={"interval": 0.5, "drift_interval": 60},
    )
    for name, host in HOSTS.items():
        # Back at once after a reset: to a unit that is restarting, 502 would be the right answer.
        await plant.register(await plant.simulate(name, quirks={"restart_seconds": 0}, host=host))
        await plant.unit_with(name, online=True)
    await plant.push(small())
    assert (await plant.roll_out(mode="run", waves="100%", soak=0))["state"] == "succeeded"
    await plant.post("/schedules", {"name": "weekly", "project": "small", "to": ["all"], "window": WINDOW})
    await plant.post("/tags", {"target": "all", "name": "Mark", "record": True, "high": 0})
    await plant.get(f"{plant.url}/openapi.json")  # schemathesis waits only 10 s for it to be made

    spare = {
        field: getattr(plant.sims["spare"], field) for field in ("host", "port", "tftp_port", "modbus_port")
    }
    hooks = {
        "SCHEMATHESIS_HOOKS": "tests.api.fuzz_hooks",
        "PYTHONPATH": str(ROOT),
        "FUZZ_SPARE": json.dumps(spare),
    }
    arguments = [
        *("run", f"{plant.url}/openapi.json", "--header", f"Authorization: Bearer {plant.token}"),
        *("--checks", "not_a_server_error", "--continue-on-failure", "--no-shrink", "--no-color"),
        *("--generation-database", "none", "--suppress-health-check", "all", "--warnings", "off"),
        *("--exclude-operation-id", "follow_stream"),  # it never ends; /events takes the same filters
        *(LONG_RUN or ("-n", "2", "--seed", "1", "--phases", "fuzzing")),
    ]
    run = await asyncio.to_thread(
        subprocess.run,
        [command, *arguments],
        env=clean_environment(**hooks, no_proxy="*"),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    log = await plant.http.get("/audit/export", params={"outcome": "done"})
    done = Counter(json.loads(line)["action"] for line in log.content.splitlines())
    print(run.stdout, run.stderr, done)
    assert not strays
    assert run.returncode == 0
    # The requests got past the door, and changed things.
    assert {"unit.examined", "data.backed_up"} <= set(done)
    assert (await plant.get("/audit/verify"))["intact"]
