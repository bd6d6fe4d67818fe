"""Debian's Chromium, which can reach nothing but loopback, and a page that fails its test on any error."""

import os
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect

from gateway.fleet.actors import GATEWAY
from tests.support import missing, program

expect.set_options(timeout=30_000)

SHARING = pytest.mark.asyncio(loop_scope="module")
AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"
# What reaches past the screen's edge. A table must fit. A rung or a line of source may scroll.
CUT_OFF = """() => [...document.querySelectorAll("main *, dialog *")]
  .filter((one) => one.checkVisibility())
  .filter((one) => !one.closest(".scrolls:has(> svg), .row:has(.rung), .source, thead"))
  .filter((one) => one.getBoundingClientRect().right > innerWidth + 1)
  .map((one) => one.outerHTML.slice(0, 120)).slice(0, 3)"""
ARGUMENTS = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--disable-gpu",
]


@asynccontextmanager
async def chromium():
    path = program("chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=ARGUMENTS)
        try:
            yield browser
        finally:
            await browser.close()


@asynccontextmanager
async def page_of(browser, url, *others, **options):
    """Uncaught errors, breaches of the Content-Security-Policy and requests to other hosts all count."""
    defaults = {"viewport": {"width": 1280, "height": 900}, "locale": "en-GB", "timezone_id": "UTC"}
    context = await browser.new_context(base_url=url, **defaults | options)
    page, errors = await context.new_page(), []

    def logged(message):
        # The browser also logs each refusal by the API, and those are tested for.
        if message.type == "error" and "/api/v1/" not in message.location["url"]:
            errors.append(message.text)

    page.on("console", logged)
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on(
        "request",
        lambda request: request.url.startswith((url, f"blob:{url}", *others)) or errors.append(request.url),
    )
    try:
        yield page
    finally:
        await context.close()
        assert not errors


async def sign_in(page, plant, route="/"):
    await page.goto((await plant.post("/session/links"))["url"])
    await expect(page.get_by_role("heading", name="Fleet")).to_be_visible()
    await page.goto(f"/#{route}")


async def sign_in_as(page, plant, name, role, route="/"):
    _, token = await plant.services.tokens.create(name, role, GATEWAY)
    await page.goto("about:blank")
    assert (await page.request.post(f"{plant.url}/api/v1/session", data={"token": token})).ok
    await page.goto(f"/#{route}")
    return token


async def assert_accessible(page):
    """axe-core finds nothing on the page as it stands. Without axe-core, the rest of the test is skipped."""
    if not AXE.exists():
        missing("axe-core is not installed: run `npm ci`")
    await page.evaluate(f"window.axe || (() => {{ {AXE.read_text()} }})(); null")
    found = (await page.evaluate("axe.run({preload: false, resultTypes: ['violations']})"))["violations"]
    faults = [f"{one['id']}: {node['html'][:160]}" for one in found for node in one["nodes"]]
    assert not faults, "\n".join(faults)


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


async def usable(page, name):
    """It is accessible, and nothing is wider than the screen. With SCREENSHOTS=FOLDER, it is saved there."""
    await expect(page.locator(".loading, [aria-busy]")).to_have_count(0)
    if folder := os.environ.get("SCREENSHOTS"):
        await page.screenshot(path=f"{folder}/{name}.png", full_page=not await page.locator("dialog").count())
    wide = "[document.documentElement, ...document.querySelectorAll('dialog')]"
    too_wide = await page.evaluate(f"{wide}.some((one) => one.scrollWidth > one.clientWidth)")
    assert not too_wide, (name, await page.evaluate(CUT_OFF))
    await assert_accessible(page)
