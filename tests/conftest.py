import asyncio
import gc

import pytest
from hypothesis import HealthCheck, settings

# Seeded and without deadlines: a busy machine must not change a result.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A browser or a PostgreSQL of its own takes seconds to start, so such a test is lengthy."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        slow = {"browser", "shared_browser", "postgres"} & set(item.fixturenames)
        if slow or parameters.get("database_url") == "postgresql":
            item.add_marker(pytest.mark.lengthy)


def pytest_collection_finish():
    # Otherwise every full collection walks through all that the tests have imported.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
async def idle_plant(tmp_path):
    """For a test that calls `start` with its own settings. It fails if the gateway leaves a task behind."""
    from tests.plant import Plant

    before = asyncio.all_tasks()
    async with Plant(tmp_path) as plant:
        yield plant
    if left := asyncio.all_tasks() - before - {asyncio.current_task()}:
        _, left = await asyncio.wait(left, timeout=5)
        assert not left


@pytest.fixture
async def plant(idle_plant):
    return await idle_plant.start()
