"""The pages with forms, on a phone's screen."""

import io
import re

import pytest
from openpyxl import Workbook, load_workbook
from playwright.async_api import expect

from tests.api.callers import caller
from tests.programs import small
from tests.support import until
from tests.web.browser import button, card, page_of, sign_in, usable

LONG = "pump-" + "w" * 58


@pytest.fixture
async def page(idle_plant, browser):
    plant = await idle_plant.start(forcing={"enabled": True})
    size = {"width": 390, "height": 800}
    async with page_of(browser, plant.url, viewport=size, timezone_id="Asia/Kolkata") as page:
        yield page


async def fill(page, opener, verb, **fields):
    """Open a dialog, fill it in by its labels, and send it."""
    dialog = page.get_by_role("dialog")
    if opener:
        await button(page, opener).click()
    for label, text in fields.items():
        await dialog.get_by_label(label.replace("_", " "), exact=True).fill(text)
    await button(dialog, verb).click()
    return dialog


async def downloaded(page, control):
    async with page.expect_download() as download:
        await control.click()
    return (await (await download.value).path()).read_bytes()


async def test_first_run_leads_from_a_spreadsheet_and_a_search_to_a_rollout(idle_plant, page):
    plant = idle_plant
    (held,) = await plant.running("old")
    await plant.call("DELETE", "/units/old")
    blank = await plant.simulate("blank")
    await sign_in(page, plant, "/add")

    async def choose(model):
        rows = (
            f"Name;Host;Model;port;tftp_port\r\n{LONG};{held.host};{model};{held.port};{held.tftp_port}\r\n"
        )
        file = {"name": "units.csv", "mimeType": "text/csv", "buffer": rows.encode("utf-8-sig")}
        await page.locator("input[type=file]").set_input_files(file)

    await choose("XM-99")
    await expect(page.get_by_role("cell")).to_contain_text("units.csv:2: ")
    await choose("xm14dt")
    await expect(page.get_by_text("1 added, 0 changed, 0 unchanged. Nothing is stored yet")).to_be_visible()
    assert await plant.get("/units") == []
    await usable(page, "import")
    await button(page, "Import 1 unit").click()

    await page.get_by_label("Addresses").fill(f"{blank.host}/32")
    await page.get_by_text("More options").click()
    await page.get_by_label("Port", exact=True).fill(str(blank.port))
    await page.get_by_label("TFTP port").fill(str(blank.tftp_port))
    await page.keyboard.press("Enter")
    await page.get_by_label(f"Name for {blank.host}").fill("spare")
    await usable(page, "discovery")
    await page.keyboard.press("Enter")
    await expect(page.get_by_text("The gateway has 2 units")).to_be_visible()

    dialog = await fill(page, "Adopt 1 unit", f"Adopt {LONG}")
    await expect(dialog.get_by_role("status")).to_have_text("Adopted: 1.")
    await usable(page, "adoption")
    await page.keyboard.press("Escape")
    await expect(page.get_by_text("Each PLC is adopted or blank")).to_be_visible()
    await page.get_by_role("link", name="Plan a rollout").click()
    await expect(page.locator("textarea[name=to]")).to_have_value("all")
    await button(page, "Dry run").click()
    await page.get_by_role("button", name=re.compile("^Start small@1")).click()
    await until(lambda: plant.get("/rollouts"))
    await page.goto("/#/")
    await expect(card(page, "Units")).to_be_visible()
    await expect(card(page, "First steps")).to_have_count(0)


@pytest.mark.lengthy
async def test_units_are_added_edited_exported_and_retired_with_errors_at_their_fields(idle_plant, page):
    plant = idle_plant
    await sign_in(page, plant)
    await usable(page, "empty")
    await page.get_by_role("link", name="Add units").first.click()
    dialog = await fill(page, "Add one by hand", "Add the unit", Name="a" * 64, Labels="east")
    await expect(dialog.locator(".field-error:visible")).to_have_text(
        ["Use at most 63 characters. This has 64.", *["Fill this in."] * 2, "Write “east” as name=value."]
    )
    await expect(dialog.get_by_label("Name", exact=True)).to_be_focused()
    await dialog.get_by_text("More options").click()
    await dialog.get_by_label("Enabled").uncheck()
    await expect(dialog.get_by_label("Port", exact=True)).to_have_attribute("placeholder", "1169")
    await fill(page, None, "Add the unit", Name=LONG, Host="127.0.0.1:1", Model="XM-14-DT", Labels="a=1\nb=2")
    await expect(dialog.get_by_label("Host")).to_have_accessible_description(re.compile("without a port"))
    await usable(page, "add")
    await fill(page, None, "Add the unit", Host="127.0.0.1")
    await expect(dialog).to_have_count(0)

    await page.goto(f"/#/units/{LONG}")
    await button(page, "Edit").click()
    await dialog.get_by_label("Labels").fill("a=<b>")
    await plant.call("PATCH", f"/units/{LONG}", json={"note": "from elsewhere"})
    await fill(page, None, "Save")
    await plant.unit_with(LONG, labels={"a": "<b>"}, note="from elsewhere", enabled=False)
    await expect(dialog).to_have_count(0)
    await usable(page, "unit")

    await plant.running("held", "other")
    await plant.push(small(2))
    await plant.start_rollout(to=["held"], approval="start")
    await page.goto("/#/")
    await page.get_by_label("Select all that match").press("Space")
    await page.get_by_label("Select other").uncheck()
    await usable(page, "selection")
    await fill(page, "Edit", "Change 2 units", Labels="area=east\na=")
    await expect(dialog.get_by_role("status")).to_have_text("Changed: 2.")
    await page.keyboard.press("Escape")
    assert [unit["labels"] for unit in await plant.get("/units")] == [{"area": "east"}, {}, {"area": "east"}]

    await button(page, "Export").click()
    await dialog.get_by_label("Format").select_option("xlsx")
    sheet = load_workbook(io.BytesIO(await downloaded(page, button(dialog, "Download")))).active
    assert [cell.value for cell in sheet["A"]] == ["name", "held", LONG]
    await fill(page, "Retire", "Retire 2 units")
    await expect(dialog.get_by_role("status")).to_have_text("Failed: 1. Retired: 1.")
    assert [unit["name"] for unit in await plant.get("/units")] == ["held", "other"]


@pytest.mark.lengthy
async def test_forces_rules_windows_schedules_tokens_and_the_audit_log(idle_plant, page):
    plant = idle_plant
    await plant.running(LONG)
    await sign_in(page, plant, f"/units/{LONG}")
    dialog = await fill(page, "Force values", f"Force on {LONG}", Values="Sum=25", For_how_long="soon")
    await expect(dialog.locator(".field-error:visible")).to_contain_text("is not a duration")
    await fill(page, None, f"Force on {LONG}", For_how_long="5m")
    await expect(card(page, "Forces")).to_contain_text("25")
    await page.get_by_role("link", name="Manage").click()
    await usable(page, "forces")
    await fill(page, f"Release Sum on {LONG}", "Release")
    await expect(page.get_by_text("The gateway holds no force")).to_be_visible()

    await page.get_by_role("link", name="Tag rules").click()
    await fill(page, "Add a rule", "Save the rule", Tag="Mark", High_limit="7,5", Low_limit="0")
    await expect(dialog.locator(".field-error:visible")).to_contain_text("without a comma")
    await fill(page, None, "Save the rule", High_limit="7.5")
    await fill(page, "Edit Mark on all", "Save the rule", Unit_of_measure="bar")
    await expect(card(page, "Rules").locator(".chip")).to_have_text(["unit=bar", "low=0", "high=7.5"])
    await usable(page, "tags")

    await page.get_by_role("link", name="Profiles").click()
    file = {"name": "meter.toml", "mimeType": "text/plain", "buffer": b"name = "}
    await page.locator("input[type=file]").set_input_files(file)
    await expect((await fill(page, None, "Store the profile")).get_by_role("alert")).to_contain_text(
        "meter.toml"
    )
    await page.keyboard.press("Escape")
    await usable(page, "profiles")

    await page.goto("/#/rollouts/windows")
    await fill(page, "Add a window", "Add the window", Window="sat 22:00-04:00 UTC")
    await fill(page, "Add a blackout", "Add the blackout", First_day="2099-01-01", Units=LONG)
    await expect(card(page, "Blackouts")).to_contain_text("2099-01-01")
    event = b"BEGIN:VEVENT\nDTSTART;VALUE=DATE:20990501\nSUMMARY:May Day\nEND:VEVENT"
    file = {
        "name": "a.ics",
        "mimeType": "text/calendar",
        "buffer": b"BEGIN:VCALENDAR\n%b\nEND:VCALENDAR" % event,
    }
    await page.locator("input[type=file]").set_input_files(file)
    await fill(page, None, "Preview", Until="2099-12-31")
    await button(page, "Add 1 blackout").click()
    await expect(card(page, "Blackouts")).to_contain_text("May Day")
    await usable(page, "windows")
    await page.get_by_role("link", name="Schedules").click()
    schedule = {"Name": LONG, "Project": "small", "Units": "all", "Window": "sat 22:00-02:00 UTC"}
    await fill(page, "Add a schedule", "Add the schedule", **schedule)
    await fill(page, f"Pause {LONG}", "Pause")
    await expect(card(page, "Schedules")).to_contain_text("Paused")
    await usable(page, "schedules")

    await page.goto("/#/access")
    await button(page, "Create a token").click()
    for role in ("Operator:", "Auditor:"):
        await dialog.get_by_label(role).check()
    await usable(page, "token")
    await fill(page, None, "Create the token", Name=LONG, Person="ana", Expires="2099-01-01T12:00")
    ana = plant.client(await page.get_by_label("The token").input_value())
    rights = (await ana.get("/whoami")).json()
    assert (rights["roles"], rights["expires_at"]) == (["operator", "auditor"], "2099-01-01T06:30:00+00:00")
    await ana.post(
        "/schedules", json={"name": "hers", "project": "small@1", "to": ["all"], "window": schedule["Window"]}
    )
    await page.keyboard.press("Escape")
    await usable(page, "access")
    await fill(page, "Revoke ana", "Revoke")
    await expect(dialog.get_by_role("link")).to_have_text("Schedule hers")
    await page.keyboard.press("Escape")

    await page.get_by_role("link", name="Audit log").click()
    await page.get_by_label("Action").fill("person.")
    exported = await downloaded(page, button(page, "Export CSV"))
    assert len(exported.splitlines()) == 2 and b"ana was revoked" in exported
    await expect(card(page, "Entries").locator("tbody tr")).to_have_count(1)
    await usable(page, "audit")
    await fill(page, "Verify the log", "Verify")
    await expect(page.get_by_text("The chain is whole")).to_be_visible()
    await page.goto("/#/gateway")
    await button(page, "Download a backup").click()
    await downloaded(page, button(dialog, "Download"))
    await until(lambda: plant.get("/audit", action="data.backed_up"))


@pytest.mark.lengthy
async def test_upkeep_of_a_unit_a_dropped_workbook_and_what_each_role_is_offered(idle_plant, page):
    plant = idle_plant
    await plant.running("press")
    await page.set_viewport_size({"width": 1280, "height": 900})
    await sign_in(page, plant, "/units/press")
    for opener, verb, shown in [
        ("Diagnose", "Diagnose", "Diagnosis of press"),
        ("Set the clock", "Set the clock", "Outcome"),
        ("Fetch its archive", "Fetch the archive", "Outcome"),
    ]:
        dialog = await fill(page, opener, verb)
        await expect(dialog.last).to_contain_text(shown)
        await usable(page, opener)
        await page.keyboard.press("Escape")
    await fill(page, "Change its address", "Show the plan", Address="127.0.0.999")
    await expect(dialog.locator(".field-error:visible")).to_contain_text("127.0.0.999")
    await fill(page, None, "Show the plan", Address="127.0.0.1")
    await expect(page.get_by_role("heading", name="Move press to 127.0.0.1?")).to_be_visible()
    await usable(page, "address")
    await page.keyboard.press("Escape")
    await fill(page, "Reset", "Reset press")
    await expect(dialog.locator(".field-error:visible")).to_have_text("Choose one.")
    await dialog.get_by_label("Kind").select_option("warm")
    await fill(page, None, "Reset press")
    await until(lambda: plant.get("/audit", action="unit.reset", outcome="done"))

    book, data = Workbook(), io.BytesIO()
    for sheet, name in [(book.active, "first"), (book.create_sheet("West"), "second")]:
        sheet.append(["name", "host", "model", "enabled"])
        sheet.append([name, "127.0.0.1", "XM-14-DT", False])
    book.save(data)
    await page.goto("/#/add")
    await page.get_by_text("Drop a CSV or Excel file here").wait_for()
    await page.evaluate(
        """(bytes) => {
          const dataTransfer = new DataTransfer();
          dataTransfer.items.add(new File([new Uint8Array(bytes)], "units.xlsx"));
          document.dispatchEvent(new DragEvent("drop", { dataTransfer }));
        }""",
        list(data.getvalue()),
    )
    await page.get_by_label("Sheet", exact=False).and_(page.locator("input")).fill("West")
    await page.keyboard.press("Enter")
    await button(page, "Import 1 unit").wait_for()
    await plant.post(
        "/units", {"name": "second", "host": "127.0.0.1", "model": "XM-17-ADT", "enabled": False}
    )
    await button(page, "Import 1 unit").click()
    await expect(page.get_by_text("The fleet has changed since the preview")).to_be_visible()
    assert (await plant.unit("second"))["model"] == "XM-17-ADT"
    await usable(page, "workbook")

    await plant.post("/windows", {"window": "sat 22:00-04:00 UTC"})
    for role, offered in [("auditor", []), ("publisher", []), ("operator", ["Add a window", "Add a rule"])]:
        link = await (await caller(plant, role, role)).post("/session/links")
        await page.goto(link.json()["url"])
        await expect(page.locator(".who")).to_have_text(role)
        seen = []
        for route, title in [
            ("/rollouts/windows", "Windows"),
            ("/tags", "Rules"),
            ("/profiles", "Modbus devices"),
        ]:
            await page.goto(f"/#{route}")
            await card(page, title).wait_for()
            seen += await card(page, title).locator("header button").all_inner_texts()
        assert seen == offered
        await expect(page.get_by_role("link", name="Audit log")).to_have_count(int(role == "auditor"))
