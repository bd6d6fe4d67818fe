"""Set points, spares, withdrawals, silences and reports, in Chromium."""

from playwright.async_api import expect

from compiler.model.addresses import DataType
from tests.parameters.lift import lift, values_of
from tests.programs import small
from tests.support import until
from tests.web.browser import SHARING, button, card

pytestmark = SHARING


async def paste(page, field, text):
    await page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    await page.evaluate("(text) => navigator.clipboard.writeText(text)", text)
    await page.get_by_label(field, exact=True).press("Control+V")


async def test_paste_from_a_spreadsheet_is_saved_whole_or_not_at_all_and_ends_in_a_plan(shared, tab):
    first, second = await shared.running("lift-1", "lift-2", source=lift(), project="lift")
    await tab.goto("/#/parameters?target=lift-*")
    dialog, at = tab.get_by_role("dialog"), "start_level of lift-1"

    async def grid_is(*values):
        for index, value in enumerate(values):
            await expect(tab.locator(".cell input").nth(index)).to_have_value(value)

    await expect(tab.locator(".cell").first).to_contain_text("held 180 · live 180")
    for text, complaint in {
        "1\n2\n3": "more rows than units",
        "1\t2\t3": "more columns than parameters",
        "unit\tstart_level\nlift-1\t99\nlift-7\t99": "Row 3: the grid has no unit “lift-7”",
        "lift-1\t99\nlift-1\t98": "lift-1 has two values for start_level",
    }.items():
        await paste(tab, at, text)
        await expect(tab.locator(".notice.fault")).to_contain_text(complaint)
        await grid_is("180", "60", "180", "60")
    for text, values in {
        "201\t61\r\n202\t62\r\n": ("201", "61", "202", "62"),
        "unit\tname\twanted\theld\nlift-2\tstop_level\t63\t60": ("201", "61", "202", "63"),
        "Name\tStop level\tArea\tstart_level\nlift-2\t\teast\t999\nlift-1\t60,5\teast\t250": (
            "250",
            "60.5",
            "999",
            "63",
        ),
    }.items():
        await paste(tab, at, text)
        await grid_is(*values)
    await expect(tab.get_by_text("were left out: Area")).to_be_visible()
    await expect(tab.get_by_text("The most is 400")).to_be_visible()
    await expect(button(tab, "Review and save")).to_be_disabled()

    await tab.get_by_label("start_level of lift-2").fill("300")
    await button(tab, "Review and save").click()
    await expect(tab.get_by_role("alert")).to_contain_text("lift-1: stop_level")
    assert await values_of(shared, "lift-2") == (180, 180, 180, "in_sync")
    await tab.get_by_label("stop_level of lift-1").fill("60")
    await button(tab, "Review and save").click()
    await button(dialog, "Save and show the plan").click()
    await expect(dialog.locator(".digest")).to_be_visible()
    await expect(dialog.get_by_role("row", name="lift-2")).to_contain_text(
        "start_level 180 → 300stop_level 60 → 63"
    )
    await button(dialog, "Go back").click()
    assert not first.history.touched

    await tab.goto("/#/?q=pending")
    await expect(card(tab, "Units").get_by_role("row", name="lift-1")).to_contain_text(
        "start_level 180 → 250"
    )
    await tab.goto("/#/units/lift-2")
    await expect(tab.get_by_text("Pending: start_level 180 → 300, stop_level 60 → 63")).to_be_visible()
    await button(card(tab, "Parameters"), "Send pending values").click()
    await dialog.get_by_text("More options").click()
    await dialog.get_by_label("Soak", exact=True).fill("0s")
    await button(dialog, "Plan again").click()
    await button(dialog, "Send the values").click()
    await expect(tab.locator(".about")).to_contain_text("Succeeded")
    assert (second.read("W4:001"), second.read("W4:002")) == (300, 63) and not first.history.touched

    await tab.goto("/#/units/lift-2")
    await tab.get_by_role("link", name="Whole history").click()
    await expect(card(tab, "Report").get_by_role("row", name="deployment.deployed").first).to_contain_text(
        "180 → 300"
    )
    await tab.get_by_role("link", name="What each unit held").click()
    await expect(card(tab, "Report").get_by_role("row", name="lift-1")).to_contain_text("start_level 180")
    await tab.get_by_label("Units").fill("lift-2")
    await button(tab, "Show the report").click()
    await expect(card(tab, "Report")).to_contain_text("1 row")
    async with tab.expect_download() as export:
        await tab.get_by_role("link", name="CSV").click()
    text = (await (await export.value).path()).read_text()
    assert "lift-2" in text and "lift-1" not in text


async def test_value_from_the_machine_is_taken_as_wanted_and_a_spare_gets_it(shared, tab):
    (sim,) = await shared.running("well", source=lift("retentive"), project="well")
    sim.write("W4:001", 222)
    sim.write("W4:004", 41, DataType.DWORD)
    await tab.goto("/#/units/well")
    dialog, row = tab.get_by_role("dialog"), card(tab, "Parameters").get_by_role("row", name="start_level")
    await expect(row).to_contain_text("222Changed at the machine")
    await button(tab, "Take live values").click()
    await expect(dialog).to_contain_text("start_level 180 → 222")
    await button(dialog, "Take the live values").click()
    await button(tab.get_by_role("dialog", name="now wanted"), "Close").click()
    assert (await values_of(shared, "well"))[0] == 222
    await button(tab, "Take a snapshot").click()
    await expect(card(tab, "Retained values")).to_contain_text("Starts41")

    await button(tab, "Replace").click()
    await button(dialog, "Show the plan").click()
    await expect(dialog.get_by_role("alert")).to_contain_text("still answers")
    sim.replace_hardware()
    await shared.unit_with("well", state="unknown")
    await dialog.get_by_label("Afterwards").select_option("run")
    await dialog.get_by_text("More options").click()
    await dialog.get_by_label("Soak", exact=True).fill("0s")
    await button(dialog, "Show the plan").click()
    await expect(dialog.get_by_role("row", name="well")).to_contain_text("Will be started")
    await button(dialog, "Replace well").click()
    await expect(tab.locator(".about")).to_contain_text("Succeeded")
    assert sim.running and (sim.read("W4:001"), sim.read("W4:004", DataType.DWORD)) == (222, 41)


async def test_withdrawn_revision_is_marked_and_not_offered_until_it_is_reinstated(shared, tab):
    await shared.push(small(), "faulty")
    await tab.goto("/#/projects/faulty")
    dialog, offer = tab.get_by_role("dialog"), tab.get_by_role("link", name="Roll out revision 1")
    await button(tab, "Withdraw").click()
    await dialog.get_by_label("Reason").fill("it trips the pump")
    await button(dialog, "Withdraw faulty@1").click()
    await expect(tab.locator(".notice.warning")).to_contain_text("it trips the pump")
    await expect(offer).to_have_count(0)
    await button(tab, "Reinstate").click()
    await button(dialog, "Reinstate faulty@1").click()
    await expect(offer).to_be_visible()


async def test_alarm_is_silenced_and_the_silence_ended(shared, tab):
    await (await shared.add("noisy")).stop()
    await until(lambda: shared.get("/alarms", unit="noisy", severity="fault"))
    await tab.goto("/#/alarms?target=noisy&severity=fault")
    dialog = tab.get_by_role("dialog")
    await button(tab, "Silence").first.click()
    await dialog.get_by_label("For", exact=True).fill("2h")
    await dialog.get_by_label("Note").fill("new cable")
    await button(dialog, "Silence").click()
    await tab.get_by_role("link", name="Silences and routes").click()
    await expect(card(tab, "Silences")).to_contain_text("new cable")
    await card(tab, "Silences").get_by_role("button", name="End").click()
    await button(dialog, "End").click()
    await expect(card(tab, "Silences")).to_contain_text("Nothing is silenced")
    assert await shared.get("/silences") == []
