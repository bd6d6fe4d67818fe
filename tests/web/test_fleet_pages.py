"""The fleet, a unit, alarms and events, in Chromium."""

import re

from playwright.async_api import expect

from gateway.fleet.actors import GATEWAY, Role
from tests.programs import image_of, small
from tests.support import until
from tests.web.browser import button, card, sign_in

MARKUP = "<img src=x onerror=alert(1)>"


async def test_viewer_signs_in_watches_the_fleet_and_is_told_when_the_gateway_is_lost(plant, page):
    _, token = await plant.services.tokens.create("wall", Role.VIEWER, GATEWAY)
    await page.goto("/")
    await page.get_by_label("Access token").fill("mistyped")
    await page.keyboard.press("Enter")
    await expect(page.get_by_role("alert")).to_contain_text("The token is not known")
    await page.get_by_label("Access token").fill(token)
    await page.keyboard.press("Enter")
    await expect(page.get_by_text("No units yet")).to_be_visible()

    _, second, _ = await plant.running("press-1", "press-2", "press-10", labels={"line": MARKUP})
    names = card(page, "Units").locator("td.name")
    await expect(names).to_have_text(["press-1", "press-2", "press-10"])
    await expect(page.get_by_text("Nothing needs attention")).to_be_visible()
    await expect(card(page, "Map").get_by_role("heading", level=3)).to_contain_text(MARKUP)
    await expect(card(page, "Units").get_by_text(f"line={MARKUP}")).to_have_count(3)
    assert await page.locator("main img").count() == 0

    tiles = page.locator(".tile")
    await tiles.first.focus()
    await page.keyboard.press("ArrowRight")
    second.trip_watchdog()
    await expect(card(page, "1 unit needs attention")).to_contain_text("press-2Watchdog tripped")
    await expect(tiles.nth(1)).to_have_attribute("title", "press-2: Fault")
    await expect(tiles.nth(1)).to_be_focused()  # a live update keeps the keyboard's place

    await button(card(page, "Units"), "Unit").click()
    await expect(names).to_have_text(["press-10", "press-2", "press-1"])
    await button(card(page, "Health"), "OK 2").click()
    await page.get_by_role("searchbox").fill("press-1 onerror")
    await expect(page).to_have_url(re.compile("q=press-1"))
    await page.reload()
    await expect(names).to_have_text(["press-10", "press-1"])

    await plant.stop()
    await expect(page.get_by_role("alert")).to_contain_text("No connection to the gateway")
    await expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
    await expect(page.get_by_text("Nothing needs attention")).to_have_count(0)
    await plant.start()
    await plant.call("DELETE", "/units/press-10")
    await expect(names).to_have_text(["press-1"])
    await expect(page.get_by_role("alert")).to_have_count(0)

    await names.get_by_role("link").click()
    await expect(card(page, "Program")).to_contain_text("small@1")
    await expect(button(page, "Stop")).to_have_count(0)
    await plant.sims["press-1"].stop()
    offline = page.locator(".notice", has_text="Offline since")
    await expect(offline).to_contain_text("cannot connect")
    assert (await offline.inner_text()).count("Check ") == 1
    await plant.services.tokens.revoke("wall", GATEWAY)
    await expect(page.get_by_role("alert")).to_contain_text("Your session has ended")

    await page.goto("/docs")
    await page.get_by_text("/api/v1/rollouts/{id}/revert").click()
    await expect(page.locator("details[open]")).to_contain_text("ignore_windows")


async def test_operator_reads_stops_adopts_and_restores_a_unit_and_acknowledges_its_alarm(plant, page):
    (sim,) = await plant.running("press-1")
    await plant.post("/tags", {"target": "all", "name": "Mark", "record": True})
    await plant.push(small(2))
    await sign_in(page, plant, "/units/press-1")
    dialog = page.get_by_role("dialog")

    lamp = page.locator(".lamp", has_text="Idle").locator("b")
    await expect(lamp).to_have_text("0")
    sim.write("I1:000.00", True)
    sim.write("P5:000", 6.5)
    await page.get_by_label("Tag or address").fill("Pressure")
    await page.keyboard.press("Enter")
    await expect(lamp).to_have_text("1")
    await expect(card(page, "Watch list").get_by_role("row", name="Pressure")).to_contain_text("6.5")
    await card(page, "Charts").get_by_role("combobox").select_option("15")
    await expect(page.get_by_role("img", name="Mark: from 1 to 1")).to_be_visible()

    await button(page, "Stop").click()
    await page.keyboard.press("Enter")  # the focus is on the way out
    await expect(dialog).to_have_count(0)
    assert sim.running
    await button(page, "Stop").click()
    await button(dialog, "Stop press-1").click()
    await until(lambda: not sim.running)
    await button(page, "Run").click()
    await button(dialog, "Run press-1").click()
    await until(lambda: sim.running)

    sim.hand_download(image_of(small(2), sim))
    await expect(page.get_by_text("Its program is no longer small@1")).to_be_visible()
    await button(page, "Adopt").click()
    await dialog.get_by_role("combobox").fill("small@1")
    await button(dialog, "Adopt press-1").click()
    await expect(dialog.get_by_role("alert")).to_contain_text("It does not hold small@1")
    await dialog.get_by_role("combobox").fill("small@2")
    await button(dialog, "Adopt press-1").click()
    await button(page.get_by_role("dialog", name="press-1 is adopted"), "Close").click()
    await expect(card(page, "Program history")).to_contain_text("adopted with the baseline small@2")

    sim.hand_download(image_of(small(7), sim))
    await page.get_by_role("link", name="Alarms").click()
    row = page.get_by_role("row", name="Drifted: it holds another program, not small@2")
    await button(row, "Acknowledge").click()
    await dialog.get_by_label("Note").fill(MARKUP)
    await button(dialog, "Acknowledge").click()
    await expect(row).to_contain_text(MARKUP)
    await page.get_by_role("link", name="Events").click()
    await page.get_by_label("Kind").select_option("program")
    await expect(page.get_by_role("row", name="program.drifted")).to_have_count(2)
    await expect(page.get_by_role("row", name="unit.added")).to_have_count(0)
    async with page.expect_download() as export:
        await page.get_by_role("link", name="Export CSV").click()
    text = (await (await export.value).path()).read_text()
    assert text.count("program.drifted") == 2 and "unit.added" not in text

    await page.goto("/#/units/press-1")
    await button(page, "Restore").click()
    await button(dialog, "Restore press-1").click()  # not without the tick
    await dialog.get_by_label("Overwrite the program").check()
    await button(dialog, "Restore press-1").click()
    await expect(page.get_by_role("heading", name="Rollout 2")).to_be_visible()
    await until(lambda: sim.running and sim.read("W4:000") == 2)
    await button(page, "Sign out").click()
    await expect(page.get_by_label("Access token")).to_be_visible()
    assert await page.context.cookies() == []
