"""Each report in each format on a year of 1,000 units, and a stop while they are made."""

import asyncio
import hashlib
import json
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

from sqlalchemy import insert, select, update
from sqlmodel import Session

from gateway.fleet.record.changes import row_of
from gateway.store.engine import for_writing, open_file
from gateway.store.tables.record import ChangeRow, HoldingRow
from gateway.store.tables.units import UnitRow
from tests.bench.rig import Figure, percentile, rig

UNITS, WEEKS = 1000, 52
FORMATS = ("json", "csv", "xlsx", "html")
# A process of its own, so that reading a large answer does not hold up the simulated unit.
READER = """
import http.client, sys, time
link, token, began = http.client.HTTPConnection(sys.argv[1]), input(), time.monotonic()
link.request("GET", "/api/v1/reports/" + sys.argv[2], headers={"Authorization": "Bearer " + token})
reply = link.getresponse()
print(reply.status, sum(map(len, iter(lambda: reply.read(1 << 20), b""))), time.monotonic() - began)
"""


def add_a_year(engine):
    """A deployment to every unit in every week, like the one that was really made."""
    now = datetime.now(UTC)
    with Session(for_writing(engine)) as session:
        run = session.connection().execute
        change = json.loads(session.scalar(select(ChangeRow.document)))
        holding = run(select(HoldingRow).where(HoldingRow.state == "in_sync")).first()._asdict()
        units = run(select(UnitRow.id, UnitRow.name)).all()
        run(update(UnitRow).values(created_at=now - timedelta(weeks=WEEKS + 1)))
        first = -2 * len(units) * WEEKS
        for week in range(WEEKS):
            changes, holdings = [], []
            for id, name in units:
                at = now - timedelta(weeks=WEEKS - week, seconds=-id)
                old, new = (hashlib.sha256(f"{id} {n}".encode()).hexdigest() for n in (week - 1, week))
                sent = {"revision": week + 1, "image_sha256": new, "parameters": {"start": id, "stop": week}}
                told = {"time": at, "unit": name, "unit_id": id, "rollout": week + 2, "previous_sha256": old}
                signed = {"approved_by": ["ben"], "note": f"CR-{week}", "entry": week * UNITS + id}
                changes.append(row_of({**change, **sent, **told, **signed}))
                for state, since in (("unknown", at - timedelta(seconds=45)), ("in_sync", at)):
                    where = {"id": first, "unit_id": id, "time": since, "since": since}
                    holdings.append({**holding, **sent, **where, "state": state})
                    first += 1
            run(insert(ChangeRow), changes)
            run(insert(HoldingRow), holdings)
        session.commit()


async def fetch(plant, path):
    """The seconds until its last byte."""
    command = [sys.executable, "-c", READER, plant.url.removeprefix("http://"), path]
    plant.own(reader := subprocess.Popen(command, stdin=-1, stdout=-1, text=True))
    status, size, seconds = (await asyncio.to_thread(reader.communicate, plant.token))[0].split()
    assert status == "200" and int(size) > 3000, (path, status, size)
    return float(seconds)


async def stops_until(plant, done):
    stops = []
    while not done(stops):
        began = time.monotonic()
        await plant.post("/units/pump/stop")
        stops.append(time.monotonic() - began)
        await plant.post("/units/pump/run")
        await asyncio.sleep(0.1)
    return stops


async def run():
    async with rig(xm={"pause_scale": 0}) as plant:
        await plant.running("pump")
        await plant.load(await plant.simulate_elsewhere(UNITS - 1))
        await plant.stop()
        add_a_year(engine := open_file(plant.data_dir / "gateway.db"))
        engine.dispose()
        await plant.start()
        await plant.all_online(UNITS)
        at = f"{datetime.now(UTC) - timedelta(weeks=WEEKS // 2):%Y-%m-%dT%H:%MZ}"
        paths = {
            "holdings half a year ago": f"holdings?at={at}&",
            f"{UNITS * WEEKS:,} changes": "changes?",
            "one unit's history": "history/pump?",
        }

        async def report():
            return [
                Figure(f"{name}, {format}", await fetch(plant, f"{path}format={format}"), "s", at_most=3)
                for name, path in paths.items()
                for format in FORMATS
            ]

        quiet = await stops_until(plant, lambda stops: len(stops) >= 100)
        reports = asyncio.create_task(report())
        stops = await stops_until(plant, lambda _: reports.done())
        return [
            *await reports,
            Figure("unit stop without a report, median", 1000 * percentile(quiet, 0.5), "ms"),
            Figure("unit stop without a report, longest of 100", 1000 * max(quiet), "ms"),
            Figure("unit stop during the reports, median", 1000 * percentile(stops, 0.5), "ms"),
            Figure(f"unit stop, longest of {len(stops)}", 1000 * max(stops), "ms", at_most=250),
        ]
