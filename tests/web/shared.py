"""One gateway and one browser for a whole file of tests. Each test makes units and projects of its own.

A file imports `browser`, `plant` and `page` from here, and sets `pytestmark = SHARING`.
"""

import pytest
import pytest_asyncio

from tests.plant import Plant
from tests.web.browser import chromium, page_of

SHARING = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as browser:
        yield browser


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plant(tmp_path_factory):
    async with Plant(tmp_path_factory.mktemp("plant")) as plant:
        yield await plant.start()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def tab(plant, browser):
    async with page_of(browser, plant.url) as page:
        yield page
