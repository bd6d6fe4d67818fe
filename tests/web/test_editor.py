"""The ladder editor, in Chromium."""

import asyncio
import json
import os
import re
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from playwright.async_api import expect

from compiler.load import load
from compiler.readers.source import read_source, source_from_upload
from tests.programs import example
from tests.support import XMGW, clean_environment, until
from tests.web.browser import SHARING, assert_accessible, button, page_of

pytestmark = SHARING


async def picture(page, name):
    """The manual's pictures: set XMGW_PICTURES=docs/images to renew them."""
    if folder := os.environ.get("XMGW_PICTURES"):
        await page.screenshot(path=Path(folder) / f"editor-{name}.png")


def node(page, name):
    return page.locator(".tree button", has=page.get_by_text(name, exact=True))


def rung(page, number):
    return page.locator(".canvas .row").nth(number - (number > 0))


def element(page, number, name):
    return rung(page, number).get_by_role("img", name=name, exact=True)


async def choose(page, text, offer=None):
    """Types an operand, and takes an offer with the mouse."""
    await page.locator(".completion input").fill(text)
    await page.locator(".completion").get_by_role("option", name=offer or text).first.click()


async def drop(page, tool, target, side="after"):
    """Drags from the toolbar or the palette to one side of an element."""
    await target.scroll_into_view_if_needed()
    await button(page, tool).hover()
    box = await target.bounding_box()
    across, down = {"after": (0.9, 0.5), "below": (0.5, 1), "on": (0.5, 0.5)}[side]
    await page.mouse.down()
    await page.mouse.move(box["x"] + box["width"] * across, box["y"] + box["height"] * down, steps=2)
    await page.mouse.up()


async def from_menu(page, target, *entries):
    await target.click(button="right")
    for entry in entries:
        await page.get_by_role("menuitem", name=entry, exact=True).click()


async def compiles(page):
    await expect(page.get_by_text("rows", exact=False).and_(page.locator(".used span"))).to_be_visible()
    await expect(page.locator(".saving")).to_have_text("Saved")


class Mouse:
    """Builds rungs at the cursor, with the toolbar."""

    def __init__(self, page):
        self.page, self.known = (
            page,
            {"Auto", "Pump1", "Pump2", "Pump1Overload", "Pump2Overload", "ResetButton"},
        )

    async def name(self, text, kind="flag"):
        await choose(self.page, text, None if text in self.known or text.isdigit() else f"New {kind}")
        self.known.add(text)

    async def add(self, *steps):
        for tool, text in zip(steps[::2], steps[1::2], strict=True):
            await button(self.page, tool).click()
            await self.name(text)

    async def rung(self, *steps):
        await self.page.locator(".canvas .last").click()
        await self.add(*steps)


async def draw_pumps(page):
    mouse = Mouse(page)
    await drop(page, "Contact", rung(page, 1).locator('[data-kind="wire"]'), "on")
    await mouse.name("Pump1Overload")
    await drop(page, "Contact", element(page, 1, "contact Pump1Overload"), "below")
    await page.locator(".completion input").fill("Pump1Fault")
    await picture(page, "new-tag")
    await mouse.name("Pump1Fault")
    await from_menu(page, element(page, 1, "contact Pump1Fault"), "Insert…", "Negated contact")
    await mouse.name("ResetButton")
    await element(page, 1, "coil ?").click()
    await mouse.name("Pump1Fault")
    await mouse.rung("Contact", "Pump2Overload", "Parallel contact", "Pump2Fault")
    await mouse.add("Negated contact", "ResetButton", "Coil", "Pump2Fault")
    await mouse.rung("Contact", "LeadCall", "Parallel contact", "LagCall", "Parallel contact", "Exercising")
    await mouse.add("Coil", "Demand")
    for pump, other, leads in (("Pump1", "Pump2", "Negated contact"), ("Pump2", "Pump1", "Contact")):
        await mouse.rung("Contact", "Auto", "Contact", "Demand", "Negated contact", f"{pump}Fault")
        await mouse.add(
            leads, "Pump2Leads", "Parallel contact", "LagCall", "Parallel contact", f"{other}Fault"
        )
        await mouse.add("Coil", pump)
    await mouse.rung("Falling edge", "Demand")
    await button(page, "MOV").click()
    await mouse.name("Pump2Leads")
    await mouse.name("Pump2Leads")
    await from_menu(page, rung(page, 6).locator('[data-kind="pin"]').first, "Negate")
    for number, pump in ((7, "Pump1"), (8, "Pump2")):
        await mouse.rung("Rising edge", pump)
        await drop(page, "ADD", element(page, number, "coil ?"), "on")
        for text in (f"{pump}Starts", "1", f"{pump}Starts"):
            await mouse.name(text, "DWORD")


@pytest.mark.lengthy
async def test_pump_logic_is_drawn_with_the_mouse_simulated_and_rolled_out(shared, tab):
    sim, page = await shared.add("well-1"), tab
    await page.goto("/#/drafts")
    await button(page, "New project").click()
    await page.get_by_label("Project").last.fill("well")
    await button(page, "Start").click()
    await node(page, "I/O modules").click()
    names = {"DI0": "Auto", "DI5": "Pump1Overload", "DI6": "Pump2Overload", "DI7": "ResetButton"}
    for channel, name in (names | {"DO0": "Pump1", "DO1": "Pump2"}).items():
        await page.get_by_label(f"Tag of {channel}").fill(name)
    await from_menu(page, node(page, "Logic"), "Rename")
    await page.get_by_role("dialog").get_by_label("Name").fill("Pumps")
    await button(page, "Rename").click()
    await node(page, "Pumps").click()
    await page.locator(".canvas .last").click()
    await button(page, "Download").click()
    await expect(page.locator(".message")).to_contain_text("The program has 1 error")

    await draw_pumps(page)
    await compiles(page)
    await element(page, 4, "contact Demand").click()
    await picture(page, "rungs")
    (draft,) = [one for one in await shared.get("/drafts") if one["project"] == "well"]
    source = source_from_upload("a.zip", (await shared.http.get(f"/drafts/{draft['id']}/source")).content)
    wanted = next(block for block in load(example()).project.blocks if block.name == "Pumps")
    assert load(source).project.blocks[0].rungs == wanted.rungs

    await button(page, "Simulate").click()
    await page.get_by_label("Chart LeadCall").check()
    await page.locator(".ladder li").nth(3).scroll_into_view_if_needed()
    for name in ("Auto", "LeadCall"):
        await page.get_by_role("switch", name=name).click()
    await expect(page.get_by_role("switch", name="Pump1", exact=True)).to_be_checked()
    await expect(
        page.get_by_role("img", name="coil Pump1", exact=True).locator(".wire").first
    ).to_have_attribute("data-on", "true")
    await expect(page.get_by_label("Pump1Starts", exact=True)).to_have_value("1")
    await picture(page, "simulation")
    await button(page, "Save as a scenario").click()
    await page.get_by_role("dialog").get_by_label("Name").fill("The lead pump runs")
    await button(page, "Save").click()
    await expect(page.locator("textarea")).to_have_value(re.compile("Pump1 = true"))

    await button(page, "Download").click()
    await page.get_by_label("Note").fill("First program")
    await page.get_by_label("Afterwards").select_option("run")
    await button(page, "Store and plan").click()
    await expect(button(page, "Start the rollout")).to_be_visible()
    await expect(page.get_by_label("Overwrite programs that cannot be restored")).not_to_be_checked()
    await picture(page, "download")
    assert await shared.get("/rollouts") == []
    async with page.expect_request(lambda request: request.url.endswith("/rollouts")) as started:
        await button(page, "Start the rollout").click()
    await shared.unit_with("well-1", mode="run")
    (rollout,) = await shared.get("/rollouts")
    assert (await started.value).post_data_json["plan"] == (await shared.get(f"/rollouts/{rollout['id']}"))[
        "plan"
    ]["digest"]
    sim.write("I1:000.00", True)
    sim.write(str(load(source).project.find_tag("LeadCall").address), True)
    await until(lambda: sim.read("Q0:000.00"))


async def test_online_locks_the_editing_and_shows_and_stops_the_unit(shared, tab):
    sim, page = await shared.add("well-2"), tab
    await shared.push(example(), "station")
    assert (await shared.roll_out("station", ["well-2"], mode="run", soak=0))["state"] == "succeeded"
    await page.goto("/#/projects/station")
    await page.get_by_role("link", name="Edit", exact=True).click()
    await button(page, "Online").click()
    await page.get_by_role("dialog").get_by_label("Unit").select_option("well-2")
    await button(page, "Go online").click()
    await expect(page.get_by_text("This draft is the same")).to_be_visible()
    sim.write("I1:000.04", True)
    await expect(page.get_by_role("img", name="set coil LagCall").first.locator(".value")).to_have_text("1")
    await button(page, "Stop").click()
    await button(page.get_by_role("dialog"), "Stop").click()
    await shared.unit_with("well-2", mode="stop")
    await node(page, "Tags").click()
    await expect(page.get_by_label("Name of Auto")).to_be_disabled()


@asynccontextmanager
async def editing(browser, folder):
    """A real `xmgw edit`, and a page that has followed its link."""
    command = [*XMGW, "edit", str(folder), "--port", "0", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=clean_environment(), text=True) as process:
        try:
            printed = ""
            while not printed.rstrip().endswith("}"):
                printed += await asyncio.to_thread(process.stdout.readline) or "}"
            link = json.loads(printed)["url"]
            async with page_of(browser, link.partition("/#")[0]) as page:
                await page.goto(link)
                await expect(page.locator(".canvas")).to_be_focused()
                yield page, link
        finally:
            process.terminate()


async def keys(page, *presses):
    """A tuple is typed into the field that has opened."""
    for press in presses:
        if isinstance(press, tuple):
            await expect(page.locator("input:focus, textarea:focus")).to_be_editable()
            await page.keyboard.press("Control+a")
            await page.keyboard.insert_text(press[0])
        else:
            await page.keyboard.press(press)


async def holds(file, text):
    try:
        await until(lambda: file.exists() and file.read_text() == text, 15)
    except AssertionError:
        assert file.read_text() == text


async def test_folder_is_edited_with_the_keyboard_alone_and_no_edit_is_lost(shared_browser, tmp_path):
    folder = tmp_path / "fan"
    logic = folder / "Logic.logic"
    async with editing(shared_browser, folder) as (page, link):
        await expect(page.locator(".used")).to_contain_text("0 of")
        await keys(
            page, "c", ("Start",), "ArrowDown", "Enter", "p", ("Motor",), "ArrowDown", "ArrowDown", "Enter"
        )
        await keys(page, "ArrowRight", "n", ("Stop",), "ArrowDown", "Enter", "o", ("mo",), "Enter")
        await keys(page, "m", ("Seal-in",), "Enter", "Control+Enter", "c", ("Motor",), "Enter")
        await keys(page, "f", ("tof1s",), "Enter", ("5",), "Enter", "o", ("Fan",), "Enter")
        text = "# Seal-in\nMotor = (Start OR Motor) AND NOT Stop;\nFan = TOF1S(Motor, 5);\n"
        await holds(logic, text)
        addresses = [str(tag.address) for tag in load(read_source(folder)).project.tags]
        assert addresses == ["I1:000.00", "Q0:000.00", "I1:000.01", "F2:000"]

        await keys(page, "t", ("Fan = TOF1S(Motr, 7)",), "Enter")
        await expect(rung(page, 2).locator('.spot[data-problem="error"]')).to_contain_text("Motr")
        await keys(page, "PageUp", "F8", "Enter", ("Motor",), "Enter", "F2", ("Drive",), "Enter")
        text = text.replace("Motor", "Drive").replace("5", "7")
        await holds(logic, text)

        await page.route("**/changes?*", lambda route: route.abort())
        await keys(page, "Escape", "Control+c", "Control+v", "Control+z", "Control+y")
        await expect(page.get_by_role("alert")).to_contain_text("kept in this browser")
        page.on("dialog", lambda dialog: dialog.accept())
        await page.goto("about:blank")
        await page.unroute("**/changes?*")
        await page.goto(link)
        await expect(page.locator(".canvas .rung")).to_have_count(3)
        await holds(logic, text + "Fan = TOF1S(Drive, 7);\n")

        await page.route("**/changes?*", lambda route: route.abort())
        await keys(page, "Delete")
        await expect(page.get_by_role("alert")).to_contain_text("kept in this browser")
        logic.write_text(text)
        await page.unroute("**/changes?*")
        await keys(page, "Control+s")
        await expect(page.get_by_role("alert")).to_contain_text("changed by another program")
        assert logic.read_text() == text
        await button(page, "Take their version, and drop my edits").press("Enter")
        await expect(page.locator(".canvas .comment")).to_have_text("Seal-in")
        logic.write_text(text.replace("Seal-in", "From Git"))
        await expect(page.locator(".canvas .comment")).to_have_text("From Git")

        stranger = await shared_browser.new_page()
        await stranger.goto(link)
        await expect(stranger.get_by_role("alert")).to_contain_text("Open the link")
        await stranger.close()
        await assert_accessible(page)


async def test_every_screen_edits_its_own_lines_and_a_failing_scenario_is_replayed(shared, tab):
    page, source = tab, example()
    await shared.push(source, "screens")
    draft = await shared.post("/drafts", {"project": "screens", "revision": "screens"})
    await page.goto(f"/#/drafts/{draft['id']}")
    await element(page, 1, "block TON0.1S").locator(".title").hover()
    await expect(page.get_by_role("tooltip")).to_contain_text("IN2 : W4:010 : WORD : 20 : ;")

    await page.locator(".canvas .title").first.click(button="right")
    await expect(page.get_by_role("menuitem", name="Negate")).to_be_visible()
    await expect(page.get_by_role("menuitem", name="Rename the tag")).to_have_count(0)
    await page.keyboard.press("Escape")

    await node(page, "Modbus RTU master").click()
    await button(page, "Add a row").click()
    await page.get_by_label("Tag of row 1").fill("RestLimit")
    await button(page, "Menu of row 1").click()
    await expect(page.get_by_role("menuitem").nth(1)).to_have_text("Generate Disabling Variable")
    await page.get_by_role("menuitem").nth(1).click()
    choice = page.get_by_label("Disabling variable of row 1")
    await expect(choice).not_to_contain_text("RestLimit")
    await choice.select_option("New tag…")
    await page.get_by_role("dialog").get_by_label("Name").fill("Quiet")
    await button(page, "Add").click()
    await expect(page.get_by_label("Disabling variable of row 1")).to_have_value("Quiet")
    await node(page, "RS-485").click()
    await page.get_by_label("Retries").fill("99")
    await node(page, "Main").click()
    await page.get_by_label("Condition 1 of Exercise").fill("Auto")
    await page.keyboard.press("Enter")
    await page.locator(".lines button", has_text="retries").click()
    await page.get_by_label("Retries").fill("2")
    await node(page, "I/O modules").click()
    await button(page, "Add an expansion").click()
    await page.get_by_role("dialog").get_by_label("Module").select_option("XM-AI2-AO-2")
    await button(page, "Add").click()
    await page.get_by_label("Mode of AI0 of expansion 1").select_option("4-20mA")
    await button(page, "Add a function block").click()
    await button(page, "Add").click()
    await button(page, "Add an input").click()
    await expect(
        page.locator(".instructions").get_by_role("button", name="Function", exact=True)
    ).to_be_visible()
    await node(page, "Function").press("Delete")
    await node(page, "Parameters").click()
    await page.get_by_label("Default of start_delay").fill("50")
    await node(page, "Scenarios").click()
    await button(page, "Replay to the failure").first.click()
    await expect(page.locator(".watched")).to_contain_text("step 1: at 3s, Pump1 is false")
    await expect(page.get_by_label("Simulated time")).to_have_text("3.00 s")
    await button(page, "One scan").click()
    await expect(page.get_by_label("Simulated time")).to_have_text("3.02 s")
    await button(page, "Edit").last.click()

    edited = source_from_upload("a.zip", (await shared.http.get(f"/drafts/{draft['id']}/source")).content)
    assert {path for path in edited if edited[path] != source.get(path)} == {"project.toml", "main.logic"}
    assert edited["main.logic"] == source["main.logic"].replace(
        b"CALL Exercise", b"IF Auto THEN CALL Exercise"
    )
    before, after = (set(files["project.toml"].decode().splitlines()) for files in (source, edited))
    assert before - after == {"default = 20"}
    assert {'disabled_by = "Quiet"', 'Quiet = "F2:010"', "retries = 2", 'modes = { AI0 = "4-20mA" }'} <= after

    await page.evaluate("dispatchEvent(new Event('beforeprint'))")
    await expect(page.locator(".paper .rung")).to_have_count(19)
    await expect(page.locator(".paper")).to_contain_text("serial retries")
    await page.evaluate("dispatchEvent(new Event('afterprint'))")
    await node(page, "Tags").click()
    await assert_accessible(page)


async def test_elements_and_blocks_are_moved_copied_and_replaced_and_another_editor_is_noticed(shared, tab):
    page = tab
    await shared.push(example("conveyor"), "belts")
    draft = await shared.post("/drafts", {"project": "belts", "revision": "belts"})
    route = f"/drafts/{draft['id']}"

    async def saved(path):
        await expect(page.locator(".saving")).to_have_text("Saved")
        return source_from_upload("a.zip", (await shared.http.get(f"{route}/source")).content)[path].decode()

    await page.goto(f"/#{route}")
    await node(page, "Belt").click()
    await element(page, -1, "negated contact Jam").hover()
    await page.mouse.down()
    await element(page, -1, "contact Wanted").scroll_into_view_if_needed()
    box = await element(page, -1, "contact Wanted").bounding_box()
    await page.mouse.move(box["x"] + 8, box["y"] + box["height"] / 2, steps=2)
    await page.mouse.up()
    assert "Motor = NOT Jam AND Wanted;" in await saved("Belt.logic")

    await keys(page, "Control+f", ("Wanted",))
    await page.get_by_label("Whole names").check()
    await page.get_by_label("Replace with").fill("Eye")
    await button(page, "Replace in this rung").click()
    assert "Motor = NOT Jam AND Eye;" in await saved("Belt.logic")
    await button(page, "Undo").click()
    await from_menu(page, node(page, "Belt"), "Copy")
    await from_menu(page, node(page, "Function blocks"), "Paste")
    assert await saved("Belt2.logic") == await saved("Belt.logic")
    await button(page, "Cross-reference").click()
    await page.get_by_label("Tag or address").fill("InfeedMotor")
    await page.locator(".panel td button").first.click()
    await expect(page.locator(".canvas .spot.chosen")).to_contain_text("InfeedMotor")
    await expect(page.locator(".canvas .spot.chosen")).to_be_in_viewport()

    await node(page, "project.toml").click()
    await expect(page.get_by_label("project.toml").last).to_be_editable()
    settings = (await saved("project.toml")).replace("[tags]\n", '[tags]\nTyped = "F2:100"\n')
    await page.get_by_label("project.toml").last.fill(settings)
    await node(page, "Tags").click()
    await page.get_by_label("Retentive of Typed").check()
    assert await saved("project.toml") == settings.replace(
        '"F2:100"', '{ address = "F2:100", retentive = true }'
    )

    version = (await shared.get(route))["version"]
    await shared.post(f"{route}/changes", {"files": {"Belt2.logic": None}}, version=version)
    await expect(page.locator(".message")).to_contain_text("changed by admin")
    await expect(node(page, "Belt2")).to_have_count(0)

    await node(page, "Belt").click()
    await keys(page, "F1")
    await expect(page.get_by_role("dialog")).to_contain_text("Parallel contact")
    await keys(page, "Escape")
    await page.set_viewport_size({"width": 390, "height": 800})
    await picture(page, "phone")
    assert await page.evaluate("document.documentElement.scrollWidth") <= 390
    await assert_accessible(page)


@pytest.mark.parametrize("field", ["comment", "table"])
async def test_what_is_being_typed_outlasts_the_save_of_another(shared, tab, field):
    page = tab
    draft = await shared.post("/drafts", {"project": f"typing-{field}", "model": "XM-14-DT"})
    route = f"/drafts/{draft['id']}"

    async def other_saves(logic):
        changes = {"files": {"Logic.logic": {"items": [{"text": logic}]}}}
        await shared.post(f"{route}/changes", changes, version=(await shared.get(route))["version"])

    await other_saves("F2:000 = F2:001;")
    await page.goto(f"/#{route}")
    await rung(page, 1).wait_for()
    if field == "comment":
        await page.locator(".canvas").press("m")
    else:
        await node(page, "Ethernet").click()
        await page.locator(".screen input:not([type])").first.fill("")
    await page.keyboard.type("127.0.")
    await other_saves("F2:000 = F2:002;")
    await expect(page.locator(".message")).to_contain_text("you do not see that version yet")
    await page.keyboard.type("0.9")
    await page.keyboard.press("Enter")
    await button(page, "Save the files that I edited over theirs").click()
    await expect(page.locator(".saving")).to_have_text("Saved")
    source = source_from_upload("a.zip", (await shared.http.get(f"{route}/source")).content)
    assert b"127.0.0.9" in source["Logic.logic" if field == "comment" else "project.toml"]

    await shared.call("DELETE", route, 204)
    await expect(page.locator(".message")).to_contain_text("Edits cannot be saved: there is no draft")


async def test_uploaded_source_is_simulated_at_speed_and_keeps_its_counter_through_a_power_cut(shared, tab):
    await shared.add("well-3")
    await shared.push(example(), "quick")
    assert (await shared.roll_out("quick", ["well-3"], soak=0, store_source=True))["state"] == "succeeded"
    page = tab
    await page.goto("/#/drafts")
    await button(page, "Upload from a unit").click()
    dialog = page.get_by_role("dialog")
    await dialog.locator("[name=unit]").select_option("well-3")
    await dialog.locator("[name=project]").fill("uploaded")
    await button(dialog, "Upload").click()
    await button(page, "Simulate").click()
    starts = page.get_by_label("Pump1Starts", exact=True)
    await starts.fill("7")
    await starts.press("Enter")

    async def an_hour_has_passed():
        return re.search(r"\d{4}|h", await page.get_by_label("Simulated time").inner_text())

    await page.get_by_label("Speed").select_option("3600")
    await until(an_hour_has_passed)
    await button(page, "Pause").click()
    async with page.expect_response(lambda reply: "power_cycle" in (reply.request.post_data or "")) as cut:
        await button(page, "Cut the power").click()

    assert (await cut.value).ok
    await button(page, "One scan").click()
    await expect(starts).to_have_value("7")
