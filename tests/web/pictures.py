"""`python -m tests.web.pictures` renews docs/images from a simulated plant."""

import asyncio
import tempfile
from pathlib import Path

from playwright.async_api import expect

from gateway.fleet.actors import Role
from tests.parameters.lift import want
from tests.plant import Plant
from tests.programs import example, image_of
from tests.support import ROOT, until
from tests.web.browser import card, chromium, page_of, sign_in_as

PROJECT = "pump-station"
AREAS = ("east", "north", "south", "west")


def edited(old, new):
    source = example()
    return source | {"Pumps.logic": source["Pumps.logic"].replace(old, new)}


async def furnish(plant):
    """Returns the rollout that waits for an approval."""
    sims = [await plant.add(f"pump-{n + 1:02}", labels={"area": AREAS[n // 6]}) for n in range(24)]
    await plant.push(example(), PROJECT)
    await plant.roll_out(PROJECT, mode="run", waves="100%", soak=0)
    await plant.push(edited(b"Pump1 = Auto AND", b"Pump1 = Auto AND NOT FloatFault AND"), PROJECT)
    for address in ("I1:000.00", "I1:000.01", "I1:000.02"):
        sims[0].write(address, True)
    sims[7].trip_watchdog()
    sims[20].hand_download(image_of(edited(b"Pump1Starts + 1", b"Pump1Starts + 2"), sims[20]))
    await sims[13].stop()
    await want(plant, "pump-02", start_delay="35")
    await plant.unit_with("pump-21", state="drifted")
    await plant.unit_with("pump-14", health="offline")
    await until(lambda: sims[0].read("Q0:000.00"))
    options = {
        "approval": "waves",
        "soak": 30,
        "ignore_windows": True,
        "note": "Keep pump 1 off on a float fault",
    }
    return await plant.start_rollout(PROJECT, ["pump-0[1-3]"], **options)


async def save(page, name, height):
    await page.set_viewport_size({"width": 1280, "height": height})
    await page.screenshot(path=ROOT / "docs/images" / f"{name}.png")


async def main(folder):
    async with Plant(Path(folder)) as plant, chromium() as browser:
        await plant.start(poll={"interval": 0.5, "drift_interval": 2})
        rollout = await furnish(plant)
        async with page_of(browser, plant.url) as page:
            await sign_in_as(page, plant, "ana", Role.ENGINEER)
            await expect(card(page, "3 units need attention")).to_be_visible()
            await expect(page.get_by_text("1 to approve")).to_be_visible()
            await save(page, "fleet", 1000)

            await page.goto(f"/#/approvals/{rollout['id']}")
            await expect(page.locator(".after svg")).to_be_visible()
            await save(page, "approval", await page.evaluate("document.body.scrollHeight"))

            await page.goto("/#/parameters?target=area=east")
            await page.get_by_label("exercise_hours of pump-04").fill("48")
            await save(page, "parameters", 880)

            await page.goto(f"/#/projects/{PROJECT}/1/program?unit=pump-01&q=Demand")
            await expect(page.locator(".status")).to_contain_text("Live")
            await page.locator("svg [tabindex]:visible", has_text="Pump2Leads").first.focus()
            await expect(page.get_by_role("tooltip")).to_be_visible()
            await save(page, "ladder", 720)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        asyncio.run(main(temporary))
