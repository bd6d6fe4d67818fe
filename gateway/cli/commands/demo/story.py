"""What the demo does, through the REST API. Each claim is held against the simulated units themselves."""

import asyncio
import json
import threading
from pathlib import Path
from typing import Any

import aiomqtt
import httpx

import gateway
from compiler.model.settings import Model
from compiler.readers.source import pack_source, read_source
from gateway.cli.commands.demo.stage import HOST, Stage
from gateway.cli.commands.rollouts.views import Rollout, follow, tally
from gateway.cli.commands.units.registry import print_units
from gateway.cli.output import say
from gateway.errors import GatewayError

_PROJECTS = {Model.XM14DT: "pump-station", Model.XM17ADT: "pump-station-17"}
_PATIENCE = 20.0
_START_DELAY = "W4:010"


def _example(name: str) -> dict[str, bytes]:
    package = Path(gateway.__file__).parent
    # A wheel carries them inside the package.
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "config" / "examples"
    )
    return dict(read_source(folder / name))


def _station(model: Model) -> dict[str, bytes]:
    """The example for this model, with a start delay that can be changed while it runs."""
    source = _example("pump-station")
    for old, new in (
        (Model.XM14DT, model),
        ("[parameters.start_delay]", "[parameters.start_delay]\nonline = true"),
        ('initial = "$start_delay"', 'initial = "$start_delay", retentive = true'),
    ):
        source["project.toml"] = source["project.toml"].replace(old.encode(), new.encode())
    return source


def _expect(happened: object, what: str) -> None:
    if not happened:
        raise GatewayError(f"the demo went wrong: it is not so that {what}")


class Story:
    def __init__(self, stage: Stage, interrupted: threading.Event) -> None:
        self._stage, self._client, self._interrupted = stage, stage.client, interrupted

    async def tell(self) -> None:
        say(f"Registering {len(self._stage.units)} simulated XM units, an MCP 4 and an xLogic.")
        for registration in self._stage.registrations:
            await self._post("/units", registration)
        await self._first_rollouts()
        await self._defective_rollout()
        await self._set_point()
        await self._fleet()
        await self._outputs()

    async def _post(self, path: str, body: object = None) -> Any:
        if self._interrupted.is_set():
            raise GatewayError("the demo was interrupted")
        # The client blocks, and the daemon that answers it runs on this loop.
        return await asyncio.to_thread(self._client.post, path, body)

    async def _push(self, name: str, source: dict[str, bytes], note: str) -> str:
        path, arguments = (
            f"/projects/{name}/revisions",
            {"content": pack_source(source), "params": {"note": note}},
        )
        revision = (await asyncio.to_thread(lambda: self._client.request("POST", path, **arguments))).json()
        label = f"{name}@{revision['revision']}"
        say(f"\nPushed {label} ({note}). Its {len(revision['scenarios'])} scenarios pass.")
        return label

    async def _roll_out(self, label: str, model: Model, **options: object) -> Rollout:
        started = await self._post("/rollouts", {"project": label, "to": [f"model={model}"], **options})
        say(f"Rollout {started['id']}: {len(started['deployments'])} units in {started['waves']} waves.")
        rollout = await asyncio.to_thread(follow, self._client, started)
        say(f"Rollout {rollout['id']} {rollout['state']}: {tally(rollout['counts'])}.")
        return rollout

    async def _first_rollouts(self) -> None:
        for model, name in _PROJECTS.items():
            label = await self._push(name, _station(model), f"for the {model}")
            waves = "1,50%,100%" if model is Model.XM14DT else "1,100%"
            rollout = await self._roll_out(label, model, mode="run", soak=1, waves=waves)
            _expect(rollout["state"] == "succeeded", f"rollout {rollout['id']} succeeded")
        _expect(
            all(unit.running and not unit.mixed for unit in self._stage.units.values()), "every unit runs"
        )

    async def _defective_rollout(self) -> None:
        units = self._stage.units
        before = {name: unit.files for name, unit in units.items()}
        for unit in units.values():
            unit.history.clear()
        source = _station(Model.XM14DT) | _example("pump-station-defect")
        label = await self._push(
            _PROJECTS[Model.XM14DT], source, "counts 24 hours in seconds, in a 16-bit word"
        )
        rollout = await self._roll_out(label, Model.XM14DT, soak=5)
        canary = rollout["deployments"][0]
        _expect(
            rollout["state"] == "halted" and canary["state"] == "rolled_back", "the canary was rolled back"
        )
        _expect("overflow" in canary["reason"], "the soak caught the overflow")
        _expect(
            before == {name: unit.files for name, unit in units.items()}, "every unit holds its old program"
        )
        _expect(all(unit.running for unit in units.values()), "every unit runs again")
        touched = [name for name, unit in units.items() if unit.history.touched]
        _expect(touched == [canary["unit"]], "the other units were never touched")
        say(f"The soak caught it. {canary['unit']} runs its old program again, and no other was touched.\n")

    async def _set_point(self) -> None:
        east = [unit for name, unit in self._stage.units.items() if name.startswith("east")]
        for unit in east:
            unit.history.clear()
        edited = await self._post("/parameters", {"to": ["area=east"], "values": {"start_delay": 35}})
        first = edited["changes"][0]
        say(f"Pending on {edited['changed']} units: start_delay {first['held']} -> {first['wanted']}.")
        started = await self._post("/parameters/apply", {"to": ["area=east"], "soak": 0.5, "waves": "1,100%"})
        rollout = await asyncio.to_thread(follow, self._client, started)
        _expect(rollout["state"] == "succeeded", f"rollout {rollout['id']} succeeded")
        _expect(all(unit.read(_START_DELAY) == 35 for unit in east), "each unit has the new set point")
        undisturbed = all(unit.running and unit.history == unit.history.writes for unit in east)
        _expect(undisturbed, "the set point changed without a stop")
        say(f"Rollout {rollout['id']} wrote the new set point over Modbus. No pump was stopped.\n")

    async def _fleet(self) -> None:
        deadline = asyncio.get_running_loop().time() + _PATIENCE
        while True:
            units = await asyncio.to_thread(self._client.all, "/units")
            programs = [unit["program"]["state"] for unit in units if unit["name"] in self._stage.units]
            well = all(unit["health"] == "ok" for unit in units) and set(programs) == {"in_sync"}
            if well or asyncio.get_running_loop().time() > deadline:
                break
            await asyncio.sleep(0.2)
        print_units(units)
        _expect(well, "every unit is healthy and in sync")

    async def _outputs(self) -> None:
        url, port, name = self._client.url, self._stage.broker_port, next(iter(self._stage.units))
        async with httpx.AsyncClient(trust_env=False, verify=False) as http:
            metrics = (await http.get(f"{url}/metrics")).text
        _expect(f'xmgw_unit_up{{unit="{name}"}} 1' in metrics, "the metrics show the units")
        _expect(await self._retained(f"xmgw/default/units/{name}/state"), "MQTT has the units' state")
        link = (await self._post("/session/links"))["url"]
        say(
            f"\nConsole  {link}\n"
            f"REST     {url}/api/v1, described at {url}/docs\n"
            f"Metrics  {url}/metrics\n"
            f"MQTT     mqtt://{HOST}:{port}, under xmgw/default/\n"
            f"CLI      export XMGW_DATA_DIR={self._stage.folder}   (admin.token is there too)"
        )

    async def _retained(self, topic: str) -> bool:
        try:
            async with asyncio.timeout(_PATIENCE), aiomqtt.Client(HOST, self._stage.broker_port) as mqtt:
                await mqtt.subscribe(topic)
                async for message in mqtt.messages:
                    if json.loads(message.payload)["program"]["state"] == "in_sync":
                        return True
        except (TimeoutError, aiomqtt.MqttError):
            pass
        return False
