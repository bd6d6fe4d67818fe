import pytest

from tests.mosquitto import Mosquitto


@pytest.fixture
async def broker(tmp_path):
    async with Mosquitto(tmp_path) as broker:
        yield broker
