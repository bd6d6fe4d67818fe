"""What was shown is what is started or approved, in Chromium."""

from datetime import UTC, datetime, timedelta

from playwright.async_api import expect

from gateway.fleet.actors import Role
from tests.plant import states
from tests.programs import small
from tests.support import until
from tests.web.browser import SHARING, button, card, sign_in_as

pytestmark = SHARING

LATER = (datetime.now(UTC) + timedelta(days=4)).replace(hour=10, minute=0, second=0, microsecond=0)
WINDOW = f"{LATER:%a}".lower() + " 10:00-12:00 UTC"
SOONER = (LATER - timedelta(days=3)).isoformat()
IN_KOLKATA = f"{LATER.day} {LATER:%b}"
VALVE = 'Valve = "Q0:000.00"'


async def two_revisions(plant, project, *names):
    sims = await plant.running(*names, project=project, labels={"cell": project})
    await plant.push(small(2, tags=VALVE, logic="Valve = Idle;"), project)
    return sims


async def test_start_is_refused_with_the_difference_once_the_plan_is_another(shared, tab):
    (sim,) = await two_revisions(shared, "grown", "grown-1")
    await tab.goto("/#/rollouts/new?project=grown&to=cell=grown")
    await button(tab, "Dry run").click()
    await expect(card(tab, "Dry run")).to_contain_text("grown@1 → grown@2")
    await shared.add("grown-2", labels={"cell": "grown"})
    await button(tab, "Start grown@2 on 1 unit").click()
    await expect(tab.get_by_role("alert")).to_contain_text("grown-2: was not in the plan")
    assert not sim.history.touched


async def test_planned_time_is_the_windows_in_the_browsers_zone_and_a_held_unit_is_not_offered(shared, tab):
    await two_revisions(shared, "timed", "timed-1", "timed-2")
    await shared.add("timed-3")
    id = (await shared.start_rollout("timed", ["cell=timed"], at=SOONER, window=WINDOW))["id"]
    await tab.goto("/#/rollouts")
    for place in (tab.get_by_role("row", name=f"Rollout {id}"), card(tab, "Orders").locator("dl")):
        await expect(place).to_contain_text(IN_KOLKATA)
        await expect(place).to_contain_text("15:30:00")
        await tab.goto(f"/#/rollouts/{id}")

    await tab.goto("/#/rollouts/new?project=timed&to=timed-[23]")
    await button(tab, "Dry run").click()
    await expect(card(tab, "Dry run")).to_contain_text(f"timed-2: already part of rollout {id}")
    await expect(button(tab, "Start timed@2 on 2 units")).to_be_disabled()

    await tab.goto(f"/#/rollouts/{id}")
    await button(tab, "Cancel timed-2").click()
    await button(tab.get_by_role("dialog"), "Cancel timed-2").click()
    await expect(card(tab, "Deployments").get_by_role("row", name="timed-2")).to_contain_text("Cancelled")
    assert states(await shared.get(f"/rollouts/{id}")) == {"timed-1": "pending", "timed-2": "cancelled"}


async def test_approver_sees_the_plan_and_what_it_releases_and_its_author_gets_no_button(shared, tab):
    first, second = await two_revisions(shared, "signed", "signed-1", "signed-2")
    options = {"approval": "start", "second_person": True, "ignore_windows": True}
    id = (await shared.start_rollout("signed", ["cell=signed"], **options))["id"]
    await tab.goto(f"/#/rollouts/{id}")
    await tab.get_by_role("link", name="See what waits").click()
    await expect(tab.get_by_text("needs the approval of someone other than admin")).to_be_visible()
    await expect(tab.get_by_role("button", name="Approve")).to_have_count(0)

    await sign_in_as(tab, shared, "astrid", Role.APPROVER)
    await tab.get_by_role("link", name="1 to approve").click()
    await card(tab, "Waiting for you").get_by_role("link", name=f"Review rollout {id}").click()
    plan = card(tab, "Plan")
    await expect(plan.locator(".notice").first).to_contain_text("Override. Standing windows")
    await expect(plan).to_contain_text("Valve (Q0:000.00)")
    await expect(plan.locator(".before code")).to_have_text(["Mark = 1;"])
    await expect(plan.locator(".after svg")).to_have_count(2)
    await expect(card(tab, "Your approval")).to_contain_text("Nobody is asked again")

    # The news of a change is lost, so only the digest stands between the old page and the machines.
    held = []
    await tab.route(f"**/rollouts/{id}?deployments=false", lambda route: held.append(route), times=1)
    await shared.post(f"/rollouts/{id}/cancel", {"units": ["signed-2"]})
    await shared.call("PATCH", "/units/signed-1", json={"dhcp": False})
    await button(tab, "Approve all that is left, 2 units").click()
    await expect(tab.get_by_role("alert")).to_contain_text("Nothing was approved")
    assert not first.history.touched
    await (await until(lambda: held))[0].continue_()
    await button(tab, "Show it as it is now").click()
    await expect(plan).to_contain_text("signed-1: dhcp none → no")
    await button(tab, "Approve all that is left, 1 unit").click()
    await expect(tab.locator(".about")).to_contain_text("signed@2 to 2 units")
    assert states(await shared.settled({"id": id}))["signed-1"] == "deployed" and not second.history.touched


async def test_retry_says_that_it_goes_at_once_and_starts_the_machine(shared, tab):
    (sim,) = await two_revisions(shared, "again", "again-1")
    await shared.post("/units/again-1/stop")
    id = (await shared.start_rollout("again", ["again-1"], at=LATER.isoformat(), mode="run"))["id"]
    await shared.post(f"/rollouts/{id}/cancel")
    await tab.goto(f"/#/rollouts/{id}")
    await button(tab, "Retry").click()
    row = tab.get_by_role("dialog").get_by_role("row", name="again-1")
    for text in ("again@1 → again@2", "Will be started", "At once"):
        await expect(row).to_contain_text(text)
    await expect(tab.get_by_role("dialog").get_by_text("had the start time")).to_contain_text("15:30:00")
    async with tab.expect_request(f"**/rollouts/{id}/retry?dry_run=false") as sent:
        digest = await tab.get_by_role("dialog").locator(".digest").inner_text()
        await button(tab, f"Retry rollout {id}").click()
    assert (await sent.value).post_data_json == {"plan": digest}
    await expect(tab.locator(".about")).to_contain_text("Succeeded")
    assert sim.running


async def test_revert_can_ignore_windows_and_an_emergency_goes_at_once(shared, tab):
    first, second = await two_revisions(shared, "back", "back-1", "back-2")
    id = (await shared.roll_out("back", ["cell=back"], waves="100%", soak=0))["id"]
    await shared.post("/windows", {"target": "cell=back", "window": WINDOW})
    dialog = tab.get_by_role("dialog")
    for unit, option in (("back-1", "Ignore standing windows"), ("back-2", "Emergency")):
        await tab.goto(f"/#/rollouts/{id}")
        await button(tab, f"Revert {unit}").click()
        await expect(dialog.get_by_role("row", name=unit)).to_contain_text("15:30:00")
        control = dialog.get_by_label(option)
        await (control.fill("the line stands") if option == "Emergency" else control.check())
        await expect(button(dialog, f"Revert {unit}")).to_be_disabled()  # that plan was not shown
        await button(dialog, "Plan again").click()
        await expect(dialog.get_by_role("row", name=unit)).to_contain_text("At once")
        await button(dialog, f"Revert {unit}").click()
        await expect(tab.locator(".about")).to_contain_text(f"SucceededRevert of rollout {id}")
    assert first.read("W4:000") == second.read("W4:000") == 1
    (alarm,) = await shared.get("/alarms", unit="back-2")
    assert "the line stands" in alarm["message"]
