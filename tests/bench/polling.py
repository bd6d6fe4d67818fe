"""2,000 XM units each second: CPU, punctuality, a fault's way to MQTT, and the API under that load."""

import asyncio
import json
import random
import time

import aiomqtt

from tests.bench.rig import Figure, on_time, percentile, polls, rig, row_of
from tests.programs import image_of, small

UNITS, WATCHED, SECONDS = 2000, 40, 65  # long enough to hold every unit's drift check
HARDWARE_ERROR = "S3:015"


async def fault_delays(plant, sims):
    """From a fault's appearing or going on a unit, at a random moment, to the state that says so."""
    expected, delays, chance = {}, [], random.Random(1)

    async def flip(sim):
        for faulty in [True, False] * 8:
            await asyncio.sleep(chance.random())
            arrived = asyncio.Event()
            expected[sim.name] = faulty, time.monotonic(), arrived
            sim.write(HARDWARE_ERROR, int(faulty))
            await asyncio.wait_for(arrived.wait(), 10)

    async def listen():
        async for message in client.messages:
            unit = json.loads(message.payload)
            faulty, since, arrived = expected.get(unit["name"], (None, 0, None))
            if faulty == bool(unit["faults"]) and not arrived.is_set():
                delays.append(time.monotonic() - since)
                arrived.set()

    async with aiomqtt.Client("127.0.0.1", plant.broker.port) as client:
        for sim in sims:
            await client.subscribe(f"xmgw/default/units/{sim.name}/state")
        listening = asyncio.create_task(listen())
        await asyncio.gather(*map(flip, sims))
        listening.cancel()
    return delays


async def reply_times(plant, url):
    times, chance = [], random.Random(2)
    for _ in range(100):
        await asyncio.sleep(chance.uniform(0.05, 0.35))
        began = time.monotonic()
        (await plant.http.get(url)).raise_for_status()
        times.append(time.monotonic() - began)
    return times


async def run():
    async with rig() as plant:
        sims = [await plant.simulate(f"watched-{number}") for number in range(WATCHED)]
        for sim in sims:
            sim.hand_download(image_of(small(), sim))
        await plant.load([*map(row_of, sims), *await plant.simulate_elsewhere(UNITS - WATCHED)])
        await plant.start()
        await plant.all_online(UNITS)
        await asyncio.sleep(5)
        before = await plant.usage()
        await asyncio.sleep(SECONDS)
        after = await plant.usage()
        delays = await fault_delays(plant, sims)
        scrapes, pages = await reply_times(plant, f"{plant.url}/metrics"), await reply_times(plant, "/units")
    seconds = after.time - before.time
    return [
        Figure("polls a second", polls(before, after) / seconds, at_least=0.995 * UNITS),
        Figure("CPU, of one core", 100 * (after.cpu - before.cpu) / seconds, "%", at_most=60),
        Figure("polls started within 100 ms of their time", on_time(before, after), "%", at_least=99),
        Figure("memory", after.mib, "MiB", at_most=250),
        Figure(
            f"a fault reaches MQTT, 99th percentile of {len(delays)}",
            1000 * percentile(delays, 0.99),
            "ms",
            1050,
        ),
        Figure("/metrics, 95th percentile", 1000 * percentile(scrapes, 0.95), "ms", at_most=100),
        Figure("a page of /api/v1/units, 95th percentile", 1000 * percentile(pages, 0.95), "ms", at_most=30),
    ]
