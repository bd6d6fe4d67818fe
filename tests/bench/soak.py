"""20 minutes of units and the broker dropping and returning. Does anything grow?"""

import asyncio
import math
import os
import random
import statistics

from gateway.simulator.modbus.xlogic import SimXLogic
from tests.bench.rig import Figure, rig, row_of
from tests.programs import image_of, small

XM_UNITS, OTHERS, ROUND = 200, 50, 30
MINUTES = float(os.environ.get("SOAK_MINUTES", 20))


async def trouble(plant, sims, others, chance, number):
    """Half a round in which a third of the fleet is away, and every other time the broker too."""
    away = chance.sample(sims, len(sims) // 3)
    unplugged = [*away[::3], *chance.sample(others, len(others) // 3)]
    for sim in away[1::3]:
        sim.faults.silent = True
    for sim in away[2::3]:
        sim.power_cut(math.inf)
    for unit in unplugged:
        await unit.stop()
    if number % 2:
        await plant.broker.stop(kill=number % 4 == 1)
    await asyncio.sleep(ROUND / 3)
    for sim in away:
        sim.faults.clear()
    for sim in away[2::3]:
        sim.power_on()
    for unit in unplugged:
        await unit.start()
    if number % 2:
        await plant.broker.start()
    await asyncio.sleep(ROUND * 2 / 3)


async def run():
    chance, samples = random.Random(1), []
    async with rig() as plant:
        # Fixed ports: one that was freed for a while could be taken by an outgoing connection.
        places = [{"host": f"127.9.0.{number + 1}", "port": 9169} for number in range(XM_UNITS + OTHERS)]
        sims = [
            await plant.simulate(f"u{n}", **places[n], tftp_port=None, modbus_port=None)
            for n in range(XM_UNITS)
        ]
        others = [await plant.stack.enter_async_context(SimXLogic(**place)) for place in places[XM_UNITS:]]
        for sim in sims:
            sim.hand_download(image_of(small(logic="IF RISING(S3:064) THEN Sum = Sum + 1;"), sim))
        await plant.load([row_of(sim) for sim in sims])
        await plant.load(
            [
                {"name": f"x{n}", "host": x.host, "model": "xLogic", "modbus_port": x.port}
                for n, x in enumerate(others)
            ]
        )
        await plant.post("/tags", {"target": "u*", "name": "W4:001", "record": True})
        await plant.post("/tags", {"target": "x*", "name": "AF1"})
        for number in range(round(MINUTES * 60 / ROUND)):
            await trouble(plant, sims, others, chance, number)
            await plant.all_online(XM_UNITS + OTHERS)
            samples.append(await plant.usage())
        assert "Traceback" not in plant.log.read_text(), plant.log.read_text()[-3000:]
    quarter = len(samples) // 4
    early, late = samples[quarter : 2 * quarter], samples[-quarter:]
    figures = [
        Figure(
            "failed polls", sum(v for name, v in late[-1].metrics.items() if name.startswith("poll_errors"))
        ),
        Figure("connections to the broker", late[-1].metrics["mqtt_connections_total"]),
    ]
    for name, unit, slack, of in [
        ("memory", "MiB", 3, lambda usage: usage.mib),
        ("tasks", "", 3, lambda usage: usage.metrics["tasks"]),
        ("open files", "", 3, lambda usage: usage.files),
    ]:
        first, last = (statistics.median(map(of, part)) for part in (early, late))
        figures += [
            Figure(f"{name}, second quarter", first, unit),
            Figure(f"{name}, last quarter", last, unit, first + slack),
        ]
    return figures
