import pytest


@pytest.fixture
async def plant(idle_plant):
    return await idle_plant.start(alarms={"clear_after": 0})
