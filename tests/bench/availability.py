"""A year's availability for 1,000 units, each of which changed its state 900 times."""

import time
from datetime import UTC, datetime, timedelta

from sqlalchemy import insert

from gateway.store.engine import for_writing, open_file
from gateway.store.tables.history import SpanRow
from tests.bench.rig import Figure, rig

UNITS, SPANS = 1000, 900
STATES = ("online", "offline", "online", "deploying")


async def run():
    since = datetime.now(UTC) - timedelta(days=365)
    times = [since + timedelta(days=364 * n / SPANS) for n in range(SPANS + 1)]
    async with rig() as plant:
        rows = [{"name": f"u{n}", "host": f"127.8.{n // 250}.{n % 250 + 1}"} for n in range(UNITS)]
        await plant.load([{**row, "model": "XM-14-DT", "enabled": "false"} for row in rows])
        await plant.stop()
        engine = open_file(plant.data_dir / "gateway.db")
        with for_writing(engine).begin() as connection:
            for n in range(SPANS):
                span = {
                    "site": "default",
                    "state": STATES[n % 4],
                    "started_at": times[n],
                    "ended_at": times[n + 1],
                }
                connection.execute(insert(SpanRow), [{**span, "unit_id": id + 1} for id in range(UNITS)])
        engine.dispose()
        await plant.start()
        before, began = await plant.usage(), time.monotonic()
        listed = await plant.get("/availability", since=since.isoformat(), limit=UNITS)
        took, after = time.monotonic() - began, await plant.usage()
    assert [one["outages"] for one in listed] == [SPANS // 4] * UNITS
    return [Figure("CPU", after.cpu - before.cpu, "s", at_most=1), Figure("time to the answer", took, "s")]
