"""7,000 XM units each second. The daemon polls on one core: does it keep time?"""

import asyncio

from tests.bench.rig import Figure, on_time, polls, rig

UNITS, SECONDS = 7000, 65  # long enough to hold every unit's drift check


async def run():
    async with rig() as plant:
        await plant.load(await plant.simulate_elsewhere(UNITS))
        await plant.start()
        await plant.all_online(UNITS)
        await asyncio.sleep(40)  # until the drift checks have spread out
        before = await plant.usage()
        await asyncio.sleep(SECONDS)
        after = await plant.usage()
    seconds = after.time - before.time
    return [
        Figure("polls a second", polls(before, after) / seconds, at_least=0.995 * UNITS),
        Figure("polls started within 100 ms of their time", on_time(before, after), "%", at_least=99),
        Figure("CPU, of one core", 100 * (after.cpu - before.cpu) / seconds, "%", at_most=100),
        Figure("memory", after.mib, "MiB"),
    ]
