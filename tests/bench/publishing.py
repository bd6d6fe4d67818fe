"""CPU for each message to Mosquitto, through the gateway's own output. `python -m tests.bench.publishing`"""

import asyncio
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import uvloop

from gateway.fleet.values import Quality, Value
from gateway.logs import configure_logs
from tests.mosquitto import Mosquitto
from tests.plant import Plant
from tests.support import until

UNITS, TAGS, ROUNDS = 200, 10, 50


async def measure(folder, mqtt, sparkplug=False):
    async with Mosquitto(folder) as broker, Plant(folder) as plant:
        output = {"sparkplug": {"enabled": True, "urls": [broker.url]}} if sparkplug else {}
        await plant.start(
            poll={"interval": 1, "drift_interval": 600}, **output or {"mqtt": {"url": broker.url, **mqtt}}
        )
        for number in range(20 if sparkplug else UNITS):
            await plant.register(await plant.simulate(f"unit-{number}"))
        await until(lambda: all(unit.online for unit in plant.fleet.units))
        await plant.fleet.poller.close()
        now, connection = (
            datetime.now(UTC),
            getattr(plant.daemon._mqtt, "_sparkplug" if sparkplug else "_plain"),
        )
        for unit in plant.fleet.units:
            unit.values = {f"T{n}": Value(f"T{n}", "real", "", 1.5, now, Quality.GOOD) for n in range(TAGS)}
        link = await until(lambda: connection._link)
        before, started = link.sent, time.process_time()
        for _ in range(ROUNDS * (10 if sparkplug else 1)):
            for unit in plant.fleet.units:
                plant.fleet.signals.values.send(unit, list(unit.values.values()))
            await asyncio.sleep(0.001)
            while link.in_flight:
                await asyncio.sleep(0.005)
        return (time.process_time() - started) / (link.sent - before) * 1e6


async def main():
    cases = {"QoS 1": ({},), "QoS 0": ({"values_qos": 0},), "Sparkplug": ({}, True)}
    for name, case in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            print(f"{name}: {await measure(Path(folder), *case):.0f} µs of CPU a message")


if __name__ == "__main__":
    configure_logs("warning")
    uvloop.run(main())
