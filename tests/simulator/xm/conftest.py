from contextlib import AsyncExitStack

import pytest

from gateway.simulator.xm.quirks import Quirks
from gateway.simulator.xm.unit import SimUnit
from tests.simulator.xm.bench import image


@pytest.fixture
async def start():
    """Starts a unit with these quirks. Unless it is blank, it runs revision 1."""
    async with AsyncExitStack() as stack:

        async def start(*, blank=False, network=None, **quirks):
            unit = SimUnit(network=network, quirks=Quirks(**{"restart_seconds": 0.01, **quirks}))
            if not blank:
                unit.hand_download(image(1, unit.network))
            return await stack.enter_async_context(unit)

        yield start


@pytest.fixture
async def unit(start):
    return await start()
