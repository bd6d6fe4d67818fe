"""A stop and a deployment, during pruning, four long lists and an endless scenario, on a year of history."""

import asyncio
import re
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import func, select, text
from sqlmodel import Session

from gateway.store.engine import for_writing, open_file
from gateway.store.tables.rollouts import RolloutRow
from gateway.store.tables.units import UnitRow
from tests.bench.rig import Figure, percentile, rig
from tests.programs import small
from tests.store.history import add_rollout

UNITS, ROLLOUTS, PRUNED, EVENTS = 1000, 300, 200, 900_000
STOPS, DEPLOYMENTS, LISTS = 40, 5, 4
ENDLESS = b'[[scenario]]\nname = "endless"\n[[scenario.step]]\nscans = 1_000_000_000\nexpect = { Mark = 1 }\n'
# A process of its own, so that reading 100 MiB does not hold up the simulated units.
LISTER = """
import http.client, sys
link = http.client.HTTPConnection(sys.argv[1])
link.request("GET", "/api/v1/rollouts", headers={"Authorization": "Bearer " + input()})
reply = link.getresponse()
print(reply.status, sum(map(len, iter(lambda: reply.read(1 << 20), b""))))
"""


def add_a_year(engine):
    now = datetime.now(UTC)
    with Session(for_writing(engine)) as session:
        units = session.scalars(select(UnitRow.id)).all()
        for days in range(ROLLOUTS, 0, -1):
            add_rollout(session, units, now - timedelta(days=days))
        session.execute(
            text(
                "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < :count)"
                " INSERT INTO events (time, site, kind, severity, message, unit_id, unit, data)"
                " SELECT datetime('now') || '.000000', 'default', 'unit.online', 'info', 'it answers again',"
                " i % 1000 + 1, 'unit', '{}' FROM n"
            ),
            {"count": EVENTS},
        )
        session.commit()


async def measure(plant, sim, marks):
    """The seconds that each stop took to answer, and each deployment's standstill by the unit's account."""
    stops, standstills = [], []
    for mark in marks:
        sim.history.clear()
        rollout = await plant.start_rollout(f"small@{mark}", to=["press"], soak=0)
        for _ in range(STOPS // DEPLOYMENTS):
            began = time.monotonic()
            await plant.post("/units/pump/stop")
            stops.append(time.monotonic() - began)
            await plant.post("/units/pump/run")
        assert (await plant.settled(rollout))["counts"] == {"deployed": 1}
        standstills.append(sim.history.starts[-1].at - sim.history.stops[0].at)
    return stops, standstills


async def list_again_and_again(plant, sizes):
    while True:
        command = [sys.executable, "-c", LISTER, plant.url.removeprefix("http://")]
        plant.own(lister := subprocess.Popen(command, stdin=-1, stdout=-1, text=True))
        try:
            status, size = (await asyncio.to_thread(lister.communicate, plant.token))[0].split()
        finally:
            lister.kill()  # or it would report the gateway's end as an error
        assert status == "200"
        sizes.append(int(size))


async def push_again_and_again(plant):
    while True:
        refusal = await plant.push(
            {**small(logic="Sum = Sum + 1;"), "scenarios/endless.toml": ENDLESS}, "endless", 422
        )
        assert "too many scans" in str(refusal), refusal


def peak_mib(pid):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


async def run():
    async with rig(xm={"pause_scale": 0}) as plant:
        sim, _ = await plant.running("press", "pump")
        await plant.load(await plant.simulate_elsewhere(UNITS - 2))
        await plant.all_online(UNITS)
        for mark in range(2, 2 + DEPLOYMENTS):
            await plant.push(small(mark))
        marks = range(2, 2 + DEPLOYMENTS)
        quiet_stops, quiet = await measure(plant, sim, marks)
        await plant.stop()
        add_a_year(engine := open_file(plant.data_dir / "gateway.db"))

        await plant.start(database={"keep_rollouts": f"{ROLLOUTS - PRUNED}d"})
        await plant.all_online(UNITS)
        sizes = []
        async with asyncio.TaskGroup() as group:
            loads = [group.create_task(list_again_and_again(plant, sizes)) for _ in range(LISTS)]
            loads.append(group.create_task(push_again_and_again(plant)))
            await asyncio.sleep(2)
            stops, loaded = await measure(plant, sim, marks)
            with Session(engine) as session:
                left = session.scalar(select(func.count()).select_from(RolloutRow))
            engine.dispose()
            assert ROLLOUTS - PRUNED + 2 * DEPLOYMENTS + 1 < left < ROLLOUTS + 2 * DEPLOYMENTS, "no pruning"
            while len(sizes) < LISTS:
                await asyncio.sleep(1)
            for load in loads:
                load.cancel()
        memory = peak_mib(plant.process.pid)
        plant.kill()  # it would wait for the lists
    growth = percentile(loaded, 0.5) - percentile(quiet, 0.5)
    return [
        Figure("unit stop without load, median", 1000 * percentile(quiet_stops, 0.5), "ms"),
        Figure("unit stop, median", 1000 * percentile(stops, 0.5), "ms"),
        Figure(f"unit stop, longest of {len(stops)}", 1000 * max(stops), "ms", at_most=250),
        Figure("standstill without load, median", percentile(quiet, 0.5), "s"),
        Figure("growth of the median standstill", growth, "s", at_most=0.2),
        Figure("growth of the longest standstill", max(loaded) - max(quiet), "s", at_most=0.2),
        Figure("one list", max(sizes) / 2**20, "MiB"),
        Figure("the daemon's memory at its peak", memory, "MiB", at_most=400),
    ]
