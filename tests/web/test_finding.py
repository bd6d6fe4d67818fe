"""Searches, filters and exports show what was asked for, in Chromium."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest_asyncio
from playwright.async_api import expect

from gateway.fleet.actors import Role
from tests.programs import image_of, small
from tests.support import until
from tests.web.browser import SHARING, button, card, sign_in_as

pytestmark = SHARING

LINES = {"pump-1": "1", "pump-2": "10", "press-1": "1", "press-2": "12"}
DOWN = [f"dead-{number}" for number in range(8)]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def plant(shared):
    await shared.start(poll={"interval": 0.5, "backoff_cap": 5})
    for name, line in LINES.items():
        sim = await shared.simulate(name)
        sim.hand_download(image_of(small(), sim))
        await shared.register(sim, labels={"line": line, "area": "east" if "pump" in name else "North hall"})
    for sim in [await shared.simulate(name) for name in DOWN]:
        await sim.stop()
        await shared.register(sim)
    for name in LINES:
        await shared.unit_with(name, health="ok")
    for name in DOWN:
        await shared.unit_with(name, health="offline")
    return shared


async def test_search_takes_targets_as_the_command_line_does_and_states_and_pressed_labels(plant, tab):
    names, search = card(tab, "Units").locator("td.name"), tab.get_by_role("searchbox")
    for target in (
        *("line=1", "area=east,line=1", "area = east, line=10", "area=North hall", "pump-*", "p*-[!1]"),
        *("dead-[2-4]", "?ump-1", "model=xm14dt,line=12", "site=default", "all", "line=", "*.*", "[9-0]*"),
    ):
        await search.fill(target)
        await expect(names).to_have_text([unit.name for unit in plant.fleet.units.matching(target)])
    for words, found in {
        "offline": DOWN,
        "online line=1": ["press-1", "pump-1"],
        "line=10 line=12": ["press-2", "pump-2"],
    }.items():
        await search.fill(words)
        await expect(names).to_have_text(found)
    await tab.get_by_role("link", name="area=North hall").click()
    await expect(names).to_have_text(["press-1", "press-2"])


async def test_show_all_clears_the_search_and_gives_each_unit_its_reason(plant, tab):
    await tab.get_by_role("searchbox").fill("pump")
    await button(tab, "Show all 8").click()
    await expect(card(tab, "Units").locator("td.name")).to_have_text(DOWN)
    await expect(card(tab, "Units").get_by_text("No answer since")).to_have_count(8)
    await expect(tab.get_by_role("searchbox")).to_have_value("")


async def test_events_are_found_by_target_by_actor_and_within_one_minute(plant, tab):
    token = await sign_in_as(tab, plant, "ingrid", Role.ADMIN, "/events?kind=unit")
    await plant.client(token).patch("/units/pump-2", json={"note": "seal"})
    units, search = tab.locator("td.name"), tab.get_by_label("Search messages")
    await search.fill("ingrid")
    await expect(units).to_have_text(["pump-2"])
    for box in (search, tab.get_by_label("Units:")):
        await search.fill("")
        await box.fill("area=east,line=1")
        await expect(units.filter(has_not_text="pump-1")).to_have_count(0)
        await expect(units.first).to_have_text("pump-1")

    (event,) = await plant.get("/events", actor="ingrid", kind="unit")
    minute = f"{datetime.fromisoformat(event['time']).astimezone(ZoneInfo('Asia/Kolkata')):%Y-%m-%dT%H:%M}"
    await tab.goto(f"/#/events?kind=unit&q=ingrid&since={minute}&until={minute}")
    await expect(units).to_have_text(["pump-2"])


async def test_export_follows_the_filter_before_the_list_does(plant, tab):
    for route, label, value, wanted, former in (
        ("events", "Kind", "alarm", "alarm.raised", "unit.added"),
        ("alarms", "State", "cleared", "severity", "dead-1"),
    ):
        await tab.goto(f"/#/{route}")
        await expect(tab.locator("td.name").first).to_be_visible()
        await tab.route(f"**/api/v1/{route}?limit=*", lambda _: None)  # the list never comes
        await tab.get_by_label(label).select_option(value)
        async with tab.expect_download() as export:
            await tab.get_by_role("link", name="Export CSV").click()
        text = (await (await export.value).path()).read_text()
        assert wanted in text and former not in text


async def test_second_person_to_acknowledge_is_told_and_keeps_their_note(plant, tab):
    (alarm,) = await until(lambda: plant.get("/alarms", unit="dead-3"))
    await sign_in_as(tab, plant, "omar", Role.OPERATOR, "/alarms?target=dead-3")
    await button(tab, "Acknowledge").click()
    await tab.get_by_role("dialog").get_by_label("Note").fill("cable cut")
    await plant.post(f"/alarms/{alarm['id']}/acknowledge", {"note": "fuse"})
    await button(tab.get_by_role("dialog"), "Acknowledge").click()
    told = tab.get_by_label("Outcomes")
    await expect(told).to_contain_text(re.compile("dead-3: someone was before you.*admin.*fuse"))
    await expect(told).to_contain_text("Your note was not stored. It was “cable cut”")


async def test_used_link_says_so_and_names_who_is_still_signed_in(plant, tab):
    link = (await plant.post("/session/links"))["url"]
    await plant.post("/session", {"link": link.rpartition("/")[2]})
    await sign_in_as(tab, plant, "wall", Role.VIEWER)
    await tab.goto(link)
    await expect(tab.get_by_text("You are still")).to_contain_text("wall")


async def test_orderly_stop_leaves_the_last_picture_greyed(plant, tab, monkeypatch):
    await expect(button(card(tab, "Health"), "Offline 8")).to_be_visible()
    close = plant.fleet.connections.close

    async def slowly():
        """A large site takes a while to let go of its units, and the server answers all that time."""
        await close()
        await until(tab.get_by_text("No connection to the gateway").is_visible, 10)

    monkeypatch.setattr(plant.fleet.connections, "close", slowly)
    await plant.stop()
    await expect(tab.locator("main")).to_have_css("filter", "grayscale(1)")
    await expect(button(card(tab, "Health"), "Offline 8")).to_be_visible()
    await expect(button(card(tab, "Health"), "Unknown 0")).to_be_visible()
