"""A standby takes the site from a gateway that is killed, on PostgreSQL with the default lease."""

import tempfile
import time
from contextlib import closing
from pathlib import Path

from gateway.settings import Settings
from tests.bench.rig import Figure
from tests.plant import ProcessPlant
from tests.postgres import Postgres
from tests.support import until


async def run():
    with closing(Postgres()) as postgres, tempfile.TemporaryDirectory(prefix="xmgw-bench-") as folder:
        postgres.start()
        url = postgres.new_database()
        async with ProcessPlant(Path(folder, "a")) as active, ProcessPlant(Path(folder, "b")) as standby:
            await active.start(database_url=url)
            await until(lambda: "holds its site" in active.log.read_text())
            await standby.start(database_url=url)
            active.kill()
            died_at = time.monotonic()
            await until(lambda: "holds its site" in standby.log.read_text(), 60)
            took = time.monotonic() - died_at
    lease = Settings().database.lease
    return [Figure("from the kill until the standby holds the site", took, "s", 15, at_least=lease / 2)]
