"""A unit's page never misleads, in Chromium."""

import pytest
from playwright.async_api import expect

from tests.programs import image_of, small
from tests.support import until
from tests.web.browser import SHARING, button, card

pytestmark = SHARING


@pytest.mark.parametrize("way_out", ["button", "escape", "another page"])
async def test_outcome_of_run_and_stop_is_shown_after_the_dialog_is_left(shared, tab, way_out):
    name = f"slow-{way_out[0]}"
    (sim,) = await shared.running(name)
    dialog, told, held = tab.get_by_role("dialog"), tab.get_by_label("Outcomes"), []
    for verb in ("run", "stop"):
        await tab.route(f"**/units/{name}/{verb}", lambda route: held.append(route))

    async def send_and_leave(verb):
        await tab.goto(f"/#/units/{name}")
        await button(tab, verb).click()
        await button(dialog, f"{verb} {name}").click()
        await expect(dialog).to_contain_text("Closing this does not take it back")
        if way_out == "button":
            await button(dialog, "Close").click()
        else:
            await (tab.keyboard.press("Escape") if way_out == "escape" else tab.goto("/#/events"))
        await expect(told).to_contain_text(f"{verb} {name} was sent, and goes on")
        return (await until(lambda: held)).pop()

    await (await send_and_leave("Stop")).continue_()
    await expect(told).to_contain_text(f"{name} was stopped")
    assert not sim.running
    request = await send_and_leave("Run")
    await sim.stop()
    await request.continue_()
    await expect(told).to_contain_text(f"Run {name} failed")
    await expect(told).not_to_contain_text("goes on")


async def test_watch_list_is_shared_by_tabs_and_outlasts_a_new_name(shared, tab):
    (sim,) = await shared.running("watched")
    sim.write("P5:000", 1234567.5)
    await tab.evaluate("localStorage.setItem('watch:watched', '[\"Mark\"]')")  # as the release kept it
    other = await tab.context.new_page()
    for page in (tab, other):
        await page.goto("/#/units/watched")
        await expect(card(page, "Watch list")).to_contain_text("Mark")
    for page, tag in ((tab, "Pressure"), (other, "Sum")):
        await page.get_by_label("Tag or address").fill(tag)
        await page.keyboard.press("Enter")
    await other.close()
    await shared.call("PATCH", "/units/watched", json={"name": "renamed"})
    await expect(tab.get_by_role("heading", name="renamed", exact=True)).to_be_visible()
    await expect(card(tab, "Watch list").locator("td.name")).to_have_text(["Sum", "Pressure", "Mark"])
    await expect(card(tab, "Watch list").get_by_role("row", name="Pressure")).to_contain_text("1234567.5")


async def test_drifted_unit_loses_its_tag_names_and_a_disabled_one_is_called_so(shared, tab):
    (sim,) = await shared.running("changed")
    await tab.goto("/#/units/changed")
    lamps = card(tab, "Inputs and outputs")
    await expect(lamps).to_contain_text("Idle")
    sim.hand_download(image_of(small(7), sim))
    await expect(lamps).to_contain_text("It no longer holds small@1")
    await expect(lamps).not_to_contain_text("Idle")
    await shared.call("PATCH", "/units/changed", json={"enabled": False})
    await expect(lamps).to_contain_text("Not live: The unit is disabled")
