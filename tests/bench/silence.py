"""Half of 1,000 XM units go silent. Does the other half keep its interval?"""

import asyncio
import itertools
import time

from tests.bench.rig import Figure, percentile, rig, row_of
from tests.programs import image_of, small

UNITS, SECONDS = 1000, 30


async def run():
    async with rig() as plant:
        sims = [
            await plant.simulate(f"u{number}", tftp_port=None, modbus_port=None) for number in range(UNITS)
        ]
        for sim in sims:
            sim.hand_download(image_of(small(), sim))
        await plant.load([row_of(sim) for sim in sims])
        await plant.all_online(UNITS)
        polled = {sim: [] for sim in sims[::2]}
        for sim, times in polled.items():
            sim.steps.before = lambda step, times=times: step == "poll" and times.append(time.monotonic())
        for sim in sims[1::2]:
            sim.faults.silent = True
        await asyncio.sleep(SECONDS)
        online = (await plant.usage()).metrics["online"]
    gaps = [later - earlier for times in polled.values() for earlier, later in itertools.pairwise(times)]
    return [
        Figure("units online", online, at_most=UNITS / 2, at_least=UNITS / 2),
        Figure(
            "time between a unit's polls, 99th percentile", 1000 * percentile(gaps, 0.99), "ms", at_most=1100
        ),
        Figure("time between a unit's polls, longest", 1000 * max(gaps), "ms"),
    ]
