"""Every page, with names of 63 characters: on a phone, by keyboard alone, and before axe-core."""

import re
from datetime import UTC, datetime, timedelta

import pytest
import pytest_asyncio
from playwright.async_api import expect

from gateway.fleet.actors import Role
from tests.parameters.lift import lift, want
from tests.support import ROOT, until
from tests.web.browser import CUT_OFF, SHARING, page_of, sign_in_as, usable

pytestmark = [SHARING, pytest.mark.lengthy]

UNIT, OTHER, LOST, PROJECT, PERSON, LABEL = (
    start.ljust(63, "W") for start in ("unit", "other", "lost", "project", "person", "label")
)
# Each page's address, and the buttons whose dialogs are tried on it.
PAGES = {
    "/": (),
    "/?attention=yes": (),
    "/add": (),
    f"/units/{UNIT}": ("Stop", "Restore", "Replace", "Send pending values"),
    f"/units/{LOST}": (),
    "/projects": (),
    f"/projects/{PROJECT}": ("Withdraw",),
    f"/projects/{PROJECT}/diff": (),
    f"/projects/{PROJECT}/1/program?unit={UNIT}": (),
    "/drafts": (),
    "/drafts/DRAFT": (),
    "/parameters": (),
    "/rollouts": (),
    f"/rollouts/new?to={UNIT}": (),
    "/rollouts/calendar": (),
    "/rollouts/windows": (),
    "/rollouts/schedules": (),
    "/rollouts/1": (f"Revert {UNIT}",),
    "/rollouts/2": (f"Cancel {OTHER}",),
    "/approvals": (),
    "/approvals/2": (),
    "/alarms": ("Acknowledge", "Silence"),
    "/silences": (),
    "/events": (),
    "/reports": (),
    f"/reports?report=history&name={UNIT}": (),
    "/forces": (),
    "/tags": (),
    "/profiles": (),
    "/access": (),
    "/audit": (),
    "/gateway": (),
}
SCREENS = {
    "phone": {"viewport": {"width": 390, "height": 800}, "has_touch": True},
    "desk": {"color_scheme": "dark"},
}

# Notes where the focus goes, and whether it can be seen there.
FOLLOW_FOCUS = """() => {
  window.reached = new Map();
  document.onkeyup = () => {
    const one = document.activeElement;
    const marked = getComputedStyle(one).outlineStyle !== "none" || one.matches("[type^=date], svg *");
    if (one !== document.body) reached.set(one, reached.get(one) || marked);
  };
  window.controls = [...(document.querySelector("dialog") ?? document).querySelectorAll("*")].filter(
    (one) => (one.onclick || one.matches("a[href], button, input, select, textarea, summary"))
      && one.checkVisibility() && !one.disabled
      // The arrow keys lead to these.
      && !one.matches(":is(.map, [role=menubar], [role=tree], [role=tablist]) [tabindex='-1']")
  );
  return controls.length;
}"""
UNREACHED = """() => controls.filter((one) => one.isConnected && !one.disabled && !reached.get(one))
  .map((one) => one.outerHTML.slice(0, 120))"""


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plant(shared):
    await shared.start(
        poll={"interval": 0.5, "drift_interval": 5, "backoff_cap": 5}, forcing={"enabled": True}
    )
    *_, lost = await shared.running(UNIT, OTHER, LOST, source=lift(), project=PROJECT, labels={LABEL: LABEL})
    await lost.stop()
    await shared.push(
        lift(tags=f'{"T" * 24} = "Q0:000.01"', logic=f"{'T' * 24} = Auto;"), PROJECT, note=LABEL
    )
    await want(shared, UNIT, start_level="250")
    await shared.start_rollout(
        PROJECT, [OTHER], approval="start", mode="run", ignore_windows=True, note=LABEL
    )
    day = f"{datetime.now(UTC) + timedelta(days=3):%a}".lower()
    window, target = f"{day} 22:00-04:00 Europe/Berlin", f"{LABEL}={LABEL}"
    await shared.post("/windows", {"window": window, "target": target})
    await shared.post("/blackouts", {"first": f"{datetime.now(UTC) + timedelta(days=9):%F}", "target": UNIT})
    await shared.post(
        "/schedules",
        {"name": LABEL, "project": f"{PROJECT}@1", "to": [LOST], "window": window},
    )
    await shared.post("/tags", {"target": UNIT, "name": "Level", "record": True})
    await shared.post("/silences", {"target": OTHER, "duration": "1h", "note": LABEL})
    await shared.post(f"/units/{OTHER}/force", {"values": {"Level": 1}})
    await shared.post("/drafts", {"project": PROJECT, "revision": f"{PROJECT}@2"})
    await until(lambda: shared.get("/alarms", unit=LOST))
    return shared


@pytest_asyncio.fixture(scope="module", loop_scope="module", params=SCREENS)
async def screen(request, plant, shared_browser):
    async with page_of(shared_browser, plant.url, **SCREENS[request.param]) as page:
        await sign_in_as(page, plant, request.param + PERSON[len(request.param) :], Role.ADMIN)
        yield request.param, page


async def assert_keyboard_reaches_everything(page):
    count = await page.evaluate(FOLLOW_FOCUS)
    for _ in range(count // 2 + 20):  # a date has several stops, and so has a table
        if not (missed := await page.evaluate(UNREACHED)):
            return
        for _ in range(8):
            await page.keyboard.press("Tab")
    assert not missed


async def check(page, kind, name):
    await usable(page, f"{kind}-{re.sub(r'W+|[^a-zA-Z0-9]', '', name)}")
    if kind == "phone":
        assert not await page.evaluate(CUT_OFF)
        await assert_keyboard_reaches_everything(page)


async def test_no_page_is_left_out():
    routes = re.findall(r'^  \["(/[^"]*)", "', (ROOT / "gateway/web/static/js/main.js").read_text(), re.M)
    patterns = [re.compile(route.replace("*", "[^/?]+") + r"(\?.*)?") for route in routes]
    tried = {next(one for one in patterns if one.fullmatch(address)) for address in PAGES}
    assert routes and tried == set(patterns)


@pytest.mark.parametrize("address", PAGES, ids=lambda address: re.sub("W+", "", address))
async def test_page_fits_is_accessible_and_works_by_keyboard(plant, screen, address):
    (kind, page), (draft,) = screen, await plant.get("/drafts")
    await page.goto("/#/nowhere")
    await expect(page.get_by_role("heading", name="Not found")).to_be_visible()
    await page.goto(f"/#{address.replace('DRAFT', draft['id'])}")
    await expect(page.locator("h1")).not_to_have_text(re.compile("Not found|cannot be shown"))
    if address.startswith("/rollouts/new"):
        await page.get_by_label("Note").press("Enter")
        await expect(page.locator(".digest")).to_be_visible()
    await expect(page.get_by_text("Drawing…")).to_have_count(0)
    await check(page, kind, address)
    for name in PAGES[address] if kind == "phone" else ():
        opener = page.get_by_role("button", name=name, exact=True).first
        await opener.press("Enter")
        await expect(page.get_by_role("dialog").filter(has_not_text="Checking the units")).to_be_visible()
        await check(page, kind, address + name)
        await page.keyboard.press("Escape")
        await expect(opener).to_be_focused()


@pytest.mark.parametrize("kind", SCREENS)
async def test_so_do_the_pages_that_need_no_session(plant, shared_browser, kind):
    async with page_of(shared_browser, plant.url, **SCREENS[kind]) as page:
        for address, text in (("/", "Access token"), ("/docs", "/api/v1/rollouts/{id}/revert")):
            await page.goto(address)
            await expect(page.get_by_text(text).first).to_be_visible()
            await check(page, kind, f"outside{address}")
