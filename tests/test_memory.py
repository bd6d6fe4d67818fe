import asyncio
import gc
import weakref

from gateway import memory
from tests.support import until


class Connection:
    pass


async def test_what_a_lost_connection_left_is_collected_but_not_during_a_deployment(monkeypatch):
    monkeypatch.setattr(memory, "_FIRST_AFTER", 0)
    monkeypatch.setattr(memory, "_EVERY", 0.01)
    deploying, looks = True, []
    keeping = asyncio.create_task(memory.keep_level(lambda: looks.append(1) or deploying))
    await until(lambda: looks)
    connection = Connection()
    connection.itself, left = connection, weakref.ref(connection)
    gc.collect()  # it is now old
    del connection
    looks.clear()
    await until(lambda: len(looks) > 2)
    assert left() is not None
    deploying = False
    await until(lambda: left() is None)
    keeping.cancel()
