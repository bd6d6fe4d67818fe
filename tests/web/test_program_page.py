"""The ladder, in Chromium."""

from playwright.async_api import expect

from tests.programs import example, image_of, small
from tests.web.browser import page_of, sign_in

SOURCE = small(
    tags='Flag = { address = "F2:000", initial = true, retentive = true }\nHigh = "F2:001"',
    logic="# <b>bold</b>\nFlag = Idle OR NOT (Idle OR High);\nHigh = Idle AND Pressure > 5.0;",
)


async def test_ladder_is_live_searchable_and_has_the_specified_tool_tips(plant, browser):
    (sim,) = await plant.running("press-1", source=SOURCE)
    await plant.push(example("vendor-csv"), "tank")
    async with page_of(browser, plant.url, has_touch=True) as page:
        await page.clock.install()
        await sign_in(page, plant, "/projects/small/1/program")
        tip, rungs = page.get_by_role("tooltip"), page.locator(".ladder li:visible")
        coil, block = page.get_by_role("img", name="coil Flag"), page.get_by_role("img", name="block GT")
        await expect(rungs.nth(1)).to_contain_text("<b>bold</b>")

        # A cut cable: no socket closes, and only the silence tells.
        await page.route("**/api/v1/session", lambda route: route.abort())
        await page.clock.pause_at(await page.evaluate("Date.now()") / 1000 + 60)
        await expect(page.get_by_role("alert")).to_contain_text("No connection to the gateway")
        pins = "(IN1 : P5:000 : REAL : : ;\nIN2 : : REAL : 5.0 : ;\nOP1 : : BOOL : : ;)"
        for symbol, text, stays in ((coil, "F2:000 : BOOL : 1 : RET;", 3000), (block, pins, 5000)):
            await symbol.hover()
            await expect(page.locator(".symbol:hover")).to_have_attribute("data-tip", text)
            for wait, shown in ((1990, False), (20, True), (stays - 20, True), (20, False)):
                await page.clock.run_for(wait)
                assert await tip.is_visible() == shown
                assert not shown or await tip.text_content() == text

        for show in (coil.focus, block.locator("rect").tap):
            await show()
            assert await tip.is_visible()
            await page.clock.run_for(6000)
            await expect(tip).to_have_css("font-style", "italic")
            assert await tip.is_visible()
            await page.keyboard.press("Escape")
            assert not await tip.is_visible()
        await page.unroute("**/api/v1/session")
        await page.clock.resume()

        await page.get_by_label("Live values from").select_option("press-1")
        high = page.get_by_role("img", name="coil High")
        await expect(high.locator(".value")).to_have_text("0")
        await expect(high.locator(".wire").first).to_have_attribute("data-on", "false")
        await expect(coil.locator(".wire").first).to_have_attribute("data-on", "true")
        sim.write("I1:000.00", True)
        sim.write("P5:000", 6.25)
        await expect(block.locator(".value")).to_have_text("6.25")
        await expect(high.locator(".body")).to_have_attribute("data-on", "true")
        await expect(high.locator(".wire").first).to_have_attribute("data-on", "true")

        for text, count in (("high", 2), ("P5:000", 1), ("nothing", 0), ("", 3)):
            await page.get_by_label("Find a tag").fill(text)
            await expect(rungs).to_have_count(count)

        sim.hand_download(image_of(small(2), sim))
        await expect(page.get_by_text("Not live: It is not known to hold small@1")).to_be_visible()
        await expect(page.locator(".rung .value")).to_have_count(0)

        await page.goto("/#/projects/tank/1/program")
        await expect(page.get_by_role("heading", name="tank@1")).to_be_visible()
        await page.emulate_media(media="print")
        await expect(rungs.first.get_by_role("img").first).to_be_visible()
        await expect(page.get_by_role("navigation", name="Sections")).to_be_hidden()
