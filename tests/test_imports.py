"""What the real daemon loads, by Python's own log of imports."""

import os
import re
import sys

import pytest

from tests.plant import ProcessPlant
from tests.programs import small

UNUSED = {
    *("rich", "pygments", "attr", "greenlet", "lark", "google.protobuf", "httpx", "pymodbus", "alembic"),
    *("sqlalchemy.dialects.postgresql.base", "psycopg", "tomlkit", "openpyxl", "icalendar"),
    *("apprise", "authlib", "joserfc", "amqtt"),
}
# Unlike -X importtime, it names no import that failed, and leaves out the worker processes.
RECORDER = """
import os, sys, threading
def note(event, arguments):
    if event == "exec" and arguments[0].co_name == "<module>" and arguments[0].co_filename[0] != "<":
        where = "loop" if threading.current_thread() is threading.main_thread() else "thread"
        os.write(2, f"imported by {where}: {arguments[0].co_filename}\\n".encode())
if "serve" in sys.orig_argv:
    sys.addaudithook(note)
"""


def imported(plant, by=r"\w+"):
    return re.findall(rf"^imported by {by}: (.*)$", plant.log.read_text(), re.M)


def libraries(plant):
    files = "\n".join(imported(plant))
    return {name for name in UNUSED if re.search(rf"-packages/{name.replace('.', '/')}(/|\.py)", files)}


@pytest.fixture
async def plant(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(RECORDER)
    async with ProcessPlant(tmp_path) as plant:
        plant.environment = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
        yield await plant.start()


async def test_libraries_load_only_when_they_are_used_and_never_on_the_event_loop(plant):
    await plant.running("press", "pump")
    await plant.push(small(2))
    await plant.stop()
    plant.log.unlink()
    await plant.start()  # as in service: nothing is being migrated or registered
    await plant.unit_with("press", online=True)
    await plant.unit_with("pump", online=True)
    assert libraries(plant) == set()
    at_start = len(imported(plant, "loop"))

    await plant.post("/units/press/stop")
    await plant.post("/units/press/run")
    await plant.call("PATCH", "/units/pump", json={"transport": "modbus"})
    rollout = await plant.roll_out(require=["S3:015 == 0"], check=["S3:015 == 0"])
    assert rollout["counts"] == {"deployed": 2}
    assert libraries(plant) == {"lark", "pymodbus"}
    assert imported(plant, "loop")[at_start:] == []
