import pytest

from tests.web.browser import chromium, page_of


@pytest.fixture
async def browser():
    async with chromium() as browser:
        yield browser


@pytest.fixture
async def page(plant, browser):
    async with page_of(browser, plant.url) as page:
        yield page
