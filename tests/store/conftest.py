import asyncio
from contextlib import AsyncExitStack

import pytest

from gateway.store.database import Store
from gateway.store.engine import open_engine
from gateway.store.schema import migrate
from tests.plant import Plant
from tests.postgres import database_url, postgres

__all__ = ["database_url", "postgres"]


@pytest.fixture
async def stores():
    """Opens a store for each URL that it is given."""
    async with AsyncExitStack() as stack:

        async def open_store(url):
            store = Store(open_engine(url))
            stack.push_async_callback(store.close)
            await asyncio.to_thread(migrate, store.engine)
            return store

        yield open_store


@pytest.fixture
async def store(stores, database_url):
    return await stores(database_url)


@pytest.fixture
async def gateways(tmp_path):
    """Makes gateways that are not yet started, each with a data folder of its own."""
    async with AsyncExitStack() as stack:

        async def make(name, kind=Plant, **settings):
            plant = await stack.enter_async_context(kind(tmp_path / name))
            plant.settings |= settings
            return plant

        yield make
