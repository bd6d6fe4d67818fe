"""One online value to 1,000 running units with no soak, and `param list` for them all."""

import asyncio
import time

from compiler.codes.image import build_image
from compiler.load import load
from tests.bench.rig import Figure, rig, row_of
from tests.parameters.lift import lift

UNITS = 1000


async def timed(plant, *command):
    began = time.monotonic()
    done = await plant.cli(*command)
    assert done.returncode == 0, done.stderr[-2000:]
    return time.monotonic() - began, done.stdout


async def run():
    project = load(lift("online")).project
    async with rig(parameters={"online": True}) as plant:
        sims = [await plant.simulate(f"u{n:04}", tftp_port=None) for n in range(UNITS)]
        for sim in sims:
            sim.hand_download(build_image(project, sim.network))
        await plant.load([{**row_of(sim), "modbus_port": sim.modbus_port} for sim in sims])
        assert (await plant.unit(sims[0].name))["modbus_port"] == sims[0].modbus_port
        await plant.all_online(UNITS)
        await plant.push(lift("online"))
        await plant.call("POST", "/units/adopt", json={"to": ["all"], "project": "small@1"}, timeout=600)
        for sim in sims:
            sim.history.clear()
        setting, _ = await timed(plant, "param", "set", "all", "start_level=250")

        before, began = await plant.usage(), time.monotonic()
        await timed(plant, "param", "apply", "all", "--soak", "0")
        for _ in range(600):
            await asyncio.sleep(0.5)
            if (rollout := await plant.get("/rollouts/1", deployments=False))["ended_at"]:
                break
        took, after = time.monotonic() - began, await plant.usage()
        assert rollout["counts"] == {"deployed": UNITS}, rollout
        assert all(sim.running and sim.read("W4:001") == 250 and len(sim.history) == 1 for sim in sims)
        listings = [await timed(plant, "param", "list") for _ in range(3)]
        assert len(listings[0][1].splitlines()) == 2 * UNITS + 1
    return [
        Figure("`param set` for all units", setting, "s"),
        Figure("`param apply`, from the command to the rollout's end", took, "s", at_most=30),
        Figure("the gateway's CPU time for that", after.cpu - before.cpu, "s"),
        Figure("`param list`, 2,000 values, median of three", sorted(listings)[1][0], "s", at_most=1),
    ]
