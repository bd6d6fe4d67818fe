"""A gateway with simulated units around it, driven through its REST API. `plant` is the fixture."""

import asyncio
import signal
import subprocess
from contextlib import AsyncExitStack, suppress

import httpx
import tomlkit

from compiler.model.settings import parse_model
from compiler.readers.source import pack_source
from gateway.daemon import Daemon
from gateway.settings import Settings
from gateway.simulator.xm.quirks import Quirks
from gateway.simulator.xm.unit import SimUnit
from tests.programs import small
from tests.support import XMGW, clean_environment, free_port, until, xmgw

QUICK = {
    "poll": {"interval": 0.05, "drift_interval": 0.3, "backoff_cap": 0.1, "modbus_timeout": 1},
    "xm": {"pause_scale": 0, "timeout_scale": 0.1, "tftp_repeat_after": 1},
    "rollout": {"restart_timeout": 5, "retry_interval": 0.1},
    "network": {"allow": ["127.0.0.0/8"]},
}
WAITS_FOR_NOBODY = ("succeeded", "halted", "cancelled", "paused", "awaiting_approval")


def merged(base, changes):
    both = {k: {**base[k], **v} for k, v in changes.items() if isinstance(v, dict) and k in base}
    return {**base, **changes, **both}


class Plant:
    """The daemon runs in the test's own event loop."""

    def __init__(self, folder):
        self.data_dir = folder / "data"
        self.settings = merged(
            QUICK, {"data_dir": str(self.data_dir), "http": {"listen": f"127.0.0.1:{free_port()}"}}
        )
        self.sims = {}
        self.clock = self.daemon = self.http = None
        self.stack = AsyncExitStack()

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        try:
            await self.stop()
        finally:
            await self.stack.aclose()

    async def start(self, **settings):
        """Start the gateway, or restart it. Sections of settings are merged into the earlier ones."""
        await self.stop()
        self.settings = merged(self.settings, settings)
        await self._launch()
        self.url = (self.data_dir / "gateway.url").read_text().strip()
        self.token = (self.data_dir / "admin.token").read_text().strip()
        self.http = self.client(self.token)
        return self

    async def _launch(self):
        self.daemon = await Daemon(Settings(**self.settings), self.clock).__aenter__()
        self.fleet, self.services = self.daemon.fleet, self.daemon.services

    async def stop(self):
        if self.http:
            await self.http.aclose()
        if daemon := self.daemon:
            self.daemon = None
            await daemon.__aexit__()

    def client(self, token):
        headers = {"Authorization": f"Bearer {token}"}
        # Well before the gateway closes an idle connection, or a request could meet that close.
        options = {"limits": httpx.Limits(keepalive_expiry=1), "verify": False, "trust_env": False}
        http = httpx.AsyncClient(base_url=f"{self.url}/api/v1", headers=headers, timeout=60, **options)
        self.stack.push_async_callback(http.aclose)
        return http

    async def call(self, method, path, status=None, **arguments):
        """The reply's JSON. It must be a success, or else have this status."""
        response = await self.http.request(method, path, **arguments)
        assert response.status_code == status if status else response.is_success, response.text
        return response.json() if response.content else None

    async def get(self, path, status=None, **params):
        return await self.call("GET", path, status, params=params)

    async def post(self, path, body=None, status=None, **params):
        return await self.call("POST", path, status, json=body, params=params)

    async def cli(self, *args, **options):
        return await asyncio.to_thread(xmgw, *args, env={"XMGW_DATA_DIR": str(self.data_dir)}, **options)

    async def simulate(self, name, model="XM-14-DT", quirks=None, **arguments):
        sim = SimUnit(name, parse_model(model), quirks=Quirks(**(quirks or {})), **arguments)
        self.sims[name] = await self.stack.enter_async_context(sim)
        return sim

    async def register(self, sim, **config):
        ports = {"port": sim.port, "tftp_port": sim.tftp_port, "modbus_port": sim.modbus_port}
        return await self.post(
            "/units", {"name": sim.name, "host": sim.host, "model": sim.model, **ports, **config}
        )

    async def add(self, name, model="XM-14-DT", quirks=None, **config):
        """A blank unit that is registered and online."""
        sim = await self.simulate(name, model, quirks)
        await self.register(sim, **config)
        await self.unit_with(name, online=True)
        return sim

    async def running(self, *names, source=None, project="small", **config):
        """Units that run revision 1 of the project as their baseline, with their history cleared."""
        sims = [await self.add(name, **config) for name in names]
        await self.push(source or small(), project)
        rollout = await self.roll_out(f"{project}@1", to=list(names), mode="run", waves="100%", soak=0)
        assert rollout["state"] == "succeeded", rollout
        for sim in sims:
            sim.history.clear()
        return sims

    async def push(self, source, name="small", status=None, **params):
        return await self.call(
            "POST", f"/projects/{name}/revisions", status, content=pack_source(source), params=params
        )

    async def unit(self, name):
        return await self.get(f"/units/{name}")

    async def unit_with(self, name, **wanted):
        """Wait for these fields of the unit, or of its `program`."""

        async def fits():
            unit = await self.unit(name)
            return unit if {**unit["program"], **unit}.items() >= wanted.items() else None

        try:
            return await until(fits)
        except AssertionError:
            raise AssertionError(f"{wanted} never came: {await self.unit(name)}") from None

    async def events(self):
        """Every stored event's row, oldest first."""
        return await self.fleet.events.after(0, 100_000)

    async def start_rollout(self, project="small", to=("all",), status=None, **options):
        return await self.post(
            "/rollouts", {"project": project, "to": list(to), "soak": 0.1, **options}, status
        )

    async def rollout_when(self, id, condition, timeout=60):
        async def fits():
            rollout = await self.get(f"/rollouts/{id}")
            return rollout if condition(rollout) else None

        try:
            return await until(fits, timeout)
        except AssertionError:
            raise AssertionError(
                f"the rollout never got there: {await self.get(f'/rollouts/{id}')}"
            ) from None

    async def settled(self, rollout, timeout=60):
        """The rollout, once it has ended or needs a person."""
        return await self.rollout_when(rollout["id"], lambda now: now["state"] in WAITS_FOR_NOBODY, timeout)

    async def roll_out(self, project="small", to=("all",), **options):
        return await self.settled(await self.start_rollout(project, to, **options))


class ProcessPlant(Plant):
    """The daemon is a real `xmgw serve`, which can be killed. Its log is beside the data folder."""

    process = None
    environment = None

    async def _launch(self):
        self.config = self.data_dir.with_name("gateway.toml")
        self.log = self.data_dir.with_name("gateway.log")
        self.config.parent.mkdir(parents=True, exist_ok=True)
        self.config.write_text(tomlkit.dumps(self.settings))
        with self.log.open("ab") as log:
            command = [*XMGW, "serve", "--config", str(self.config)]
            self.process = subprocess.Popen(
                command, stderr=log, env=clean_environment(**(self.environment or {}))
            )
        async with httpx.AsyncClient(verify=False, trust_env=False) as http:

            async def ready():
                assert self.process.poll() is None, self.log.read_text()
                with suppress(httpx.HTTPError, OSError):
                    url = (self.data_dir / "gateway.url").read_text().strip()
                    return (await http.get(f"{url}/healthz")).is_success

            await until(ready, 60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    async def stop(self):
        await super().stop()
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGCONT)
            self.process.terminate()
            try:
                await until(lambda: self.process.poll() is not None, 60)
            finally:
                self.kill()


def states(rollout):
    return {deployment["unit"]: deployment["state"] for deployment in rollout["deployments"]}
