"""The ladder, in Chromium."""

import re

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
        for symbol, text, stays in (
            (coil, "F2:000 : BOOL : 1 : RET;", 3000),
            (block.locator(".title"), pins, 5000),
        ):
            await symbol.hover()
            await expect(page.locator(".symbol:hover")).to_have_attribute("data-tip", text)
            for wait, shown in ((1990, False), (20, True), (stays - 20, True), (20, False)):
                await page.clock.run_for(wait)
                assert await tip.is_visible() == shown
                assert not shown or await tip.text_content() == text

        for show in (coil.focus, block.locator(".title").tap):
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

        for text, count in (("high", 2), ("P5:000", 1), ("w4:0", 1), ("nothing", 0), ("", 3)):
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


async def test_live_ladder_is_true_to_types_skipped_blocks_forces_and_on_paper(plant, page):
    tags = 'Temp = { address = "W4:010", type = "INT" }\nBig = { address = "W4:012", type = "DWORD" }'
    logic = "F2:000 = Temp < 0 AND Big > 70000 AND Pressure > 1.0;"
    logic += "".join(f"F2:001 = NOT F2:{100 + n};" for n in range(30))
    source = small(tags=tags, logic=logic) | {
        "main.logic": b"IF Idle THEN CALL Rare; CALL Work;",
        "Rare.logic": b"Q0:000.00 = NOT F2:009;",
    }
    await plant.start(forcing={"enabled": True})
    sim = await plant.add("press-1")
    image = image_of(source, sim)
    await plant.push({"Mcode.bin": image.mcode, "Ccode.bin": image.ccode})
    await sign_in(page, plant, "/projects/small/1/program")
    await expect(page.get_by_label("Live values from")).to_be_disabled()
    assert (await plant.roll_out(mode="run", soak=0))["state"] == "succeeded"
    for address, value in (("W4:010", 65531), ("W4:012", 34464), ("W4:013", 1), ("P5:000", 1234567.5)):
        sim.write(address, value)
    await plant.post("/units/press-1/force", {"values": {"Q0:000.00": True}})
    await page.get_by_label("Live values from").select_option("press-1")

    skipped, _, compared = (page.locator(".ladder li").nth(number) for number in range(3))
    await expect(compared.locator(".value")).to_have_text(["-5", "100000", "1234567.5", "1"])
    await expect(compared.get_by_role("img", name="coil").locator(".wire").first).to_have_attribute(
        "data-on", "true"
    )
    await expect(skipped.locator(".forced")).to_have_text("1 forced")
    await expect(skipped.locator('.wire[data-on="true"]')).to_have_count(0)

    await page.get_by_label("Find a tag").fill("F2:001")
    await page.evaluate("""() => { window.print = () => {
        dispatchEvent(new Event("beforeprint"));
        const last = document.querySelector(".card:last-child .ladder li:last-child .body");
        window.paper = [document.querySelector(".printed").textContent, last.dataset.on];
    }}""")
    await page.get_by_role("button", name="Print").click()
    caption, lit = await (await page.wait_for_function("() => window.paper")).json_value()
    assert re.fullmatch(
        r'Values read from press-1 at .+\. Only 30 of 33 rungs: those with "F2:001"\.', caption
    )
    assert lit == "true"
