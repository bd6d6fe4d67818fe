"""Uploading and rolling out, in Chromium."""

from datetime import timedelta

from playwright.async_api import expect

from tests.programs import overflowing, small
from tests.web.browser import button, card, sign_in


async def drop(page, folder, source):
    """Drag a folder from the disk onto the page, as a file manager does."""
    folder.mkdir(exist_ok=True)
    for name, content in source.items():
        (folder / name).write_bytes(content)
    await expect(page.locator(".drop")).to_be_visible()
    browser = await page.context.new_cdp_session(page)
    data = {"items": [], "files": [str(folder)], "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        await browser.send("Input.dispatchDragEvent", {"type": step, "x": 400, "y": 300, "data": data})


async def test_upload_shows_errors_at_their_lines_and_its_rollout_is_rolled_back(plant, page, tmp_path):
    first, second = await plant.running("press-1", "press-2")
    await sign_in(page, plant, "/projects")

    await drop(page, tmp_path / "small", small(9, logic="# größer\nSum = Mrak * 2;"))
    await button(page, "Check and upload").click()
    await expect(page.locator(".diagnostics")).to_contain_text("Work.logic:3 no tag is named Mrak")
    await expect(page.locator(".source code")).to_have_text(["Mark = 9;", "# größer", "Sum = Mrak * 2;"])
    await expect(page.locator(".source mark")).to_have_text("Mrak")
    await drop(page, tmp_path / "small", overflowing())
    await expect(page.locator(".diagnostics")).to_have_count(0)
    await button(page, "Check and upload").click()
    await expect(card(page, "Revision 2")).to_be_visible()
    await expect(card(page, "Memory")).to_contain_text("2 of 3,847 rows")

    await page.get_by_role("link", name="Changes").click()
    await expect(page.locator(".after code")).to_have_text(["Mark = 9;", "Sum = Mark * 60000;"])
    await expect(page.locator(".rung-changes li").first.locator(".differs")).to_have_text(["1", "9"])
    await page.go_back()

    await page.get_by_role("link", name="Roll out revision 2").click()
    await page.get_by_label("Add a target").select_option("all")
    await button(page, "Dry run").click()
    await expect(card(page, "Dry run").get_by_text("Will be stopped")).to_have_count(2)
    await page.get_by_label("Note").fill("ticket 7")
    await expect(card(page, "Dry run")).to_have_count(0)  # an edit needs a new dry run
    await button(page, "Dry run").click()
    start = button(page, "Start small@2 on 2 units")
    await expect(start).to_be_visible()
    assert not first.history.touched

    await start.click()
    row = card(page, "Deployments").get_by_role("row", name="press-1")
    await expect(row).to_contain_text("Rolled back")
    await expect(row).to_contain_text("integer overflow")
    await expect(page.locator(".about")).to_contain_text("Halted")
    assert first.running and first.read("W4:000") == 1 and not second.history.touched


async def test_rollout_is_approved_paused_resumed_cancelled_and_reverted(plant, page):
    first, second = await plant.running("press-1", "press-2")
    await plant.push(small(2))
    await plant.start_rollout(approval="waves")
    await sign_in(page, plant, "/rollouts")
    await page.get_by_role("link", name="Rollout 2").click()
    dialog, state = page.get_by_role("dialog"), page.locator(".about")

    async def do(verb, id, outcome):
        await button(page, verb).click()
        await button(dialog, f"{verb} rollout {id}").click()
        await expect(dialog).to_have_count(0)
        await expect(state).to_contain_text(outcome)

    await page.get_by_role("link", name="Review and approve").click()
    await button(page, "Approve wave 1, 1 unit").click()
    await expect(page.locator(".tile").first).to_have_attribute("title", "press-1: Deployed")
    await expect(state).to_contain_text("Awaiting approval")
    await do("Cancel", 2, "Cancelled")
    assert first.read("W4:000") == 2 and not second.history.touched
    await do("Revert", 2, "Revert of rollout 2")
    await expect(state).to_contain_text("Succeeded")
    assert first.read("W4:000") == 1

    day = (plant.fleet.clock.now() + timedelta(days=3)).strftime("%a").lower()
    await plant.post("/windows", {"window": f"{day} 10:00-12:00 UTC"})
    await plant.start_rollout()
    await page.goto("/#/rollouts/calendar")
    planned = page.locator(".calendar li", has_text="Rollout 4")
    await expect(planned).to_contain_text("Window 10:00\N{EN DASH}12:00")
    await planned.get_by_role("link").click()
    await do("Pause", 4, "Paused")
    await do("Resume", 4, "Scheduled")
