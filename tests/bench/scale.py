"""1,000 and 10,000 XM units every 5 s: does a poll or a unit get dearer?"""

import asyncio

from tests.bench.rig import Figure, on_time, polls, rig

INTERVAL, SECONDS = 5, 60


async def measure(units):
    async with rig(poll={"interval": INTERVAL}) as plant:
        await plant.start()  # the first start also loads Alembic
        empty = await plant.usage()
        await plant.load(await plant.simulate_elsewhere(units))
        await plant.start()
        await plant.all_online(units)
        await asyncio.sleep(40)  # until the drift checks have spread out
        before = await plant.usage()
        await asyncio.sleep(SECONDS)
        after = await plant.usage()
    count, seconds = polls(before, after), after.time - before.time
    return [
        Figure(f"{units:,} units: CPU per poll", 1000 * (after.cpu - before.cpu) / count, "ms"),
        Figure(
            f"{units:,} units: memory per unit, beyond an empty gateway",
            1024 * (after.mib - empty.mib) / units,
            "KiB",
        ),
        Figure(f"{units:,} units: memory", after.mib, "MiB"),
        Figure(f"{units:,} units: CPU, of one core", 100 * (after.cpu - before.cpu) / seconds, "%"),
        Figure(f"{units:,} units: polls a second", count / seconds, at_least=0.99 * units / INTERVAL),
        Figure(f"{units:,} units: polls started within 100 ms", on_time(before, after), "%"),
    ]


async def run():
    few, many = await measure(1000), await measure(10_000)
    cpu = Figure("CPU per poll, 10,000 over 1,000", many[0].value / few[0].value, at_most=1.2)
    return [
        *few,
        *many,
        cpu,
        Figure("memory per unit, 10,000 over 1,000", many[1].value / few[1].value, at_most=1.2),
    ]
