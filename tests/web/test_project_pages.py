"""Choosing a project's files, and what the page then says, in Chromium."""

from playwright.async_api import expect

from gateway.fleet.actors import Role
from tests.compiler.samples import BROKER
from tests.programs import image_of, small, write_files
from tests.web.browser import SHARING, button, card, sign_in_as

pytestmark = SHARING

FAILING = """[[scenario]]
name = "The mark is set"  # step = [ {
step = [
    { expect = { Mark = 1 }, note = "a { in a text" },

    { expect = { Mark = 2 } },
]
"""


async def choose(page, text, paths):
    async with page.expect_file_chooser() as chooser:
        await button(page, text).click()
    await (await chooser.value).set_files(paths)


async def test_scenarios_that_are_chosen_singly_run_and_fail_in_sight_at_their_line(shared, tab, tmp_path):
    await tab.set_viewport_size({"width": 1280, "height": 500})
    write_files(tmp_path, {**small(), "mark.toml": FAILING})
    program, scenario = [tmp_path / name for name in small()], [tmp_path / "mark.toml"]
    for choices in ([program + scenario], [program, scenario]):
        await tab.goto("/#/projects")
        for paths in choices:
            await choose(tab, "Choose files", paths)
        await expect(tab.locator(".drop")).to_contain_text("3 files, with 1 scenario file")
        await tab.get_by_label("Project name").fill("singly")
        await button(tab, "Check and upload").click()
        await expect(tab.locator(".diagnostics p")).to_contain_text(
            "scenarios/mark.toml:6 Scenario “The mark is set”: step 2"
        )
        await expect(tab.locator(".source .at")).to_contain_text("Mark = 2")
        await expect(tab.get_by_text("1 of 1 scenarios failed")).to_be_in_viewport()
    await shared.get("/projects/singly", 404)


async def test_name_follows_the_folder_and_the_page_says_which_project_gets_a_revision(shared, tab, tmp_path):
    await shared.push(small(), "lift")
    await tab.goto("/#/projects")
    upload = card(tab, "Upload a project")
    await choose(tab, "Choose a folder", write_files(tmp_path / "lift", small(2)))
    await expect(upload).to_contain_text("The project lift gets a new revision")
    await choose(tab, "Choose a folder", write_files(tmp_path / "mixer", small(3)))
    await expect(upload).to_contain_text("This makes a new project, mixer")
    await button(tab, "Check and upload").click()
    await expect(tab.get_by_role("heading", name="mixer")).to_be_visible()
    assert (await shared.get("/projects/lift"))["revision"] == 1
    await choose(tab, "Choose a folder", tmp_path / "lift")
    await expect(tab.locator(".notice.warning")).to_contain_text("mixer gets a new revision. You chose lift")


async def test_revision_that_does_not_exist_is_not_replaced_by_the_latest(shared, tab):
    await shared.push(small(), "known")
    await tab.goto("/#/projects/known?revision=99")
    await expect(tab.get_by_text("known has no revision 99")).to_be_visible()
    await expect(card(tab, "Revision 1")).to_have_count(0)
    await tab.goto("/#/rollouts/new?project=known&revision=99")
    await expect(tab.get_by_label("Revision")).to_have_value("")


async def test_viewer_is_told_why_a_source_with_secrets_is_not_downloaded(shared, tab):
    files = image_of(small(), await shared.simulate("spare")).files
    await shared.push({**files, "MQTT_CNF.txt": BROKER}, "secret")
    await sign_in_as(tab, shared, "visitor", Role.VIEWER, "/projects/secret")
    await tab.get_by_role("link", name="Source").click()
    await expect(tab.get_by_label("Outcomes")).to_contain_text("secret@1 holds MQTT settings")


async def test_ladder_finds_an_address_as_it_is_typed_and_its_units_follow_a_rollout(shared, tab):
    await shared.running("follower", project="moving")
    await shared.push(small(2, logic="Sum = 3;"), "moving")
    await tab.goto("/#/projects/moving/2/program")
    await tab.get_by_label("Find a tag").fill("w4:1")
    await expect(tab.get_by_text("1 of 2 rungs")).to_be_visible()
    units = tab.get_by_label("Live values from").locator("option")
    await expect(units).to_have_text(["No unit holds it"])
    await shared.roll_out("moving", ["follower"], soak=0)
    await expect(units).to_have_text(["No unit", "follower"])
