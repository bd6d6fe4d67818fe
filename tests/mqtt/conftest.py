import pytest

from tests.mosquitto import Mosquitto
from tests.postgres import postgres

__all__ = ["postgres"]


@pytest.fixture
async def broker(tmp_path):
    async with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def gateway(broker, idle_plant):
    """A plant that is set up for the broker, is not started yet, and stops before the broker does."""
    idle_plant.settings["mqtt"] = {"url": broker.url, "backoff_cap": 0.05}
    return idle_plant
