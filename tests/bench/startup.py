"""Start to ready with 2,000 units and a million events, `xmgw --help`, and the demo."""

import asyncio
import sqlite3
import statistics
import time
from contextlib import closing

from tests.bench.rig import Figure, rig
from tests.support import xmgw

UNITS, EVENTS = 2000, 1_000_000
_FILL = """
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
INSERT INTO events (time, site, kind, severity, message, unit_id, unit, data)
SELECT strftime('%Y-%m-%d %H:%M:%S.000000', 'now'), 'default',
    'unit.mode', 'info', 'is running', units.id, name, '{}'
FROM n JOIN units ON units.id = 1 + i % ?
"""


async def timed(work):
    began = time.monotonic()
    await work
    return time.monotonic() - began


async def run():
    async with rig() as plant:
        await plant.load(await plant.simulate_elsewhere(UNITS))
        await plant.all_online(UNITS)
        await plant.stop()
        with closing(sqlite3.connect(plant.data_dir / "gateway.db")) as database, database:
            database.execute(_FILL, (EVENTS, UNITS))
            assert database.execute("SELECT count(*) FROM events").fetchone()[0] >= EVENTS

        async def become_ready():
            await plant.start()
            assert (await plant.get(f"{plant.url}/readyz"))["role"] == "active"

        starts = []
        for _ in range(5):
            starts.append(await timed(become_ready()))
            await plant.stop()
    helps = [await timed(asyncio.to_thread(xmgw, "--help")) for _ in range(9)]
    return [
        Figure("start to ready, median of 5", statistics.median(starts), "s", at_most=3),
        Figure("xmgw --help, median of 9", statistics.median(helps), "s", at_most=0.3),
        Figure("xmgw demo --once", await timed(asyncio.to_thread(_demo)), "s", at_most=45),
    ]


def _demo():
    done = xmgw("demo", "--once")
    assert done.returncode == 0, done.stderr
