"""Makes the data folder that every later release must open: python -m tests.store.make_fixture

Run it once for each new format, and never again for a format that has been released.
"""

import asyncio
import gzip
import socket
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from gateway.store.backups import take_backup
from gateway.store.schema import known_versions
from tests.plant import Plant
from tests.programs import overflowing, small
from tests.support import ROOT

FIXTURES = Path(__file__).parent / "fixtures"


async def live_a_little(plant):
    await plant.running("press", "pump", labels={"line": "3"}, note="Kühlung", host="localhost")
    await plant.push(small(2))
    assert (await plant.roll_out(to=["press"]))["state"] == "succeeded"
    await plant.push(overflowing())
    assert (await plant.roll_out(to=["pump"]))["state"] == "halted"
    await plant.start_rollout("small@2", to=["pump"], approval="start")
    await plant.post("/tokens", {"name": "scada", "role": "viewer", "selector": "line=3"})


async def make(folder):
    async with Plant(folder) as plant:
        await live_a_little(await plant.start())
        await plant.stop()
        take_backup(plant.fleet.store.engine, file := folder / "gateway.db")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        # No secret fits these hashes.
        database.execute("UPDATE tokens SET sha256 = 'no secret ' || id")
        database.execute("UPDATE unit_programs SET mac = NULL")  # so that a new simulated unit can stand in
        database.execute("VACUUM")
    content = file.read_bytes()
    private = [str(folder), str(ROOT), str(Path.home()), f"{socket.gethostname()}/", plant.token]
    assert not [text for text in private if text.encode() in content]
    FIXTURES.mkdir(exist_ok=True)
    fixture = FIXTURES / f"format-{known_versions()[-1]}.db.gz"
    fixture.write_bytes(gzip.compress(content, mtime=0))
    return fixture


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(asyncio.run(make(Path(scratch))))
