import pytest

from gateway.clock import Clock
from gateway.devices.modbus.drivers.driver import make_driver
from gateway.devices.modbus.link.channel import Channels
from gateway.devices.modbus.models.catalog import BUILT_IN


class SteppedClock(Clock):
    def __init__(self):
        self.seconds = 0.0

    def monotonic(self):
        return self.seconds


@pytest.fixture
def clock():
    return SteppedClock()


@pytest.fixture
async def channels():
    channels = Channels()
    yield channels
    channels.close()


@pytest.fixture
def connect(channels, clock):
    """A driver for a simulated unit, by the unit's own profile or a built-in model."""

    def connect(unit, profile=None, device_id=1, timeout=10, **more):
        profile = BUILT_IN[profile] if isinstance(profile, str) else profile or unit.profile
        return make_driver(
            profile, channels, unit.host, unit.port, device_id, clock=clock, timeout=timeout, **more
        )

    return connect
