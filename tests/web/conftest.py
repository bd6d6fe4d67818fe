import pytest
import pytest_asyncio

from tests.plant import Plant
from tests.web.browser import chromium, page_of, sign_in


@pytest.fixture
async def browser():
    async with chromium() as browser:
        yield browser


@pytest.fixture
async def page(plant, browser):
    async with page_of(browser, plant.url) as page:
        yield page


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def shared(tmp_path_factory):
    """One gateway for a file that is marked SHARING. Each test makes units and projects of its own."""
    async with Plant(tmp_path_factory.mktemp("plant")) as plant:
        yield await plant.start()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def shared_browser():
    async with chromium() as browser:
        yield browser


@pytest_asyncio.fixture(loop_scope="module")
async def tab(shared, shared_browser):
    """Signed in as the admin, in a zone that is five and a half hours from UTC all year."""
    async with page_of(shared_browser, shared.url, timezone_id="Asia/Kolkata") as page:
        await sign_in(page, shared)
        yield page
