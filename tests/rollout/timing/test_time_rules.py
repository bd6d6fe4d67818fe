"""When the engine stops a unit, with the calendar moved by hand."""

import json

import pytest

from tests.plant import states
from tests.programs import small

pytestmark = pytest.mark.lengthy

SATURDAYS = "sat 22:00-04:00 Europe/Berlin"


async def waits(plant, rollout, time):
    """At this time the rollout has not begun. Returns why."""
    await plant.clock.go_to(time)
    now = await plant.get(f"/rollouts/{rollout['id']}")
    assert now["state"] == "scheduled" and not plant.sims["a"].history.touched
    return now["reason"]


async def goes(plant, rollout, time):
    await plant.clock.go_to(time)
    assert (await plant.settled(rollout))["state"] == "succeeded"
    plant.sims["a"].history.clear()


async def next_revision(plant, mark, **options):
    await plant.push(small(mark))
    return await plant.start_rollout(soak=0, **options)


async def test_start_time_and_windows_hold_on_both_nights_when_the_clocks_change(plant):
    await plant.running("a")
    rollout = await next_revision(plant, 2, at="2027-03-02T22:00+01:00")
    await waits(plant, rollout, "2027-03-02T21:59+01:00")
    await goes(plant, rollout, "2027-03-02T22:00+01:00")

    # 02:30 never comes, and the window opens as the clocks jump.
    rollout = await next_revision(plant, 3, at="2027-03-27T12:00Z", window="sun 02:30-03:15 Europe/Berlin")
    assert "2027-03-28T01:00+00:00" in await waits(plant, rollout, "2027-03-28T01:59+01:00")
    await goes(plant, rollout, "2027-03-28T03:00+02:00")

    # The night is an hour short.
    rollout = await next_revision(plant, 4, at="2027-03-28T04:00+02:00", window=SATURDAYS)
    assert "2027-04-03T20:00+00:00" in await waits(plant, rollout, "2027-03-28T04:01+02:00")
    # This one is an hour long.
    await goes(plant, rollout, "2027-10-31T03:58+01:00")

    # 02:30 comes twice, and the window opens once.
    plant.clock.set("2028-10-28T12:00Z")
    rollout = await next_revision(plant, 5, window="sun 02:15-02:45 Europe/Berlin")
    assert "2028-10-29T00:15+00:00" in await waits(plant, rollout, "2028-10-29T02:14+02:00")
    assert "2028-11-05T01:15+00:00" in await waits(plant, rollout, "2028-10-29T02:30+01:00")


async def test_deployment_that_no_longer_fits_waits_for_the_next_window(plant):
    _, second = await plant.running("a", "b")
    rollout = await next_revision(plant, 2, window=SATURDAYS, approval="waves")
    path = f"/rollouts/{rollout['id']}"
    await plant.post(f"{path}/approve")
    await plant.clock.go_to("2027-03-07T03:50+01:00")
    assert states(await plant.settled(rollout)) == {"a": "deployed", "b": "pending"}

    plant.clock.set("2027-03-07T03:59:50+01:00")  # open, but not for long enough to roll back
    await plant.post(f"{path}/approve")
    await plant.rollout_when(rollout["id"], lambda now: "2027-03-13T21:00" in now["deployments"][1]["reason"])
    assert not second.history.touched

    await goes(plant, rollout, "2027-03-13T22:00+01:00")

    # The window may also close during the preflight.
    second.history.clear()
    rollout = await next_revision(plant, 3, to=["b"], window=SATURDAYS, at="2027-03-14T03:00+01:00")
    async with plant.fleet.units.get("b").lock:
        await plant.clock.go_to("2027-03-14T03:50+01:00")
        assert states(await plant.get(f"/rollouts/{rollout['id']}")) == {"b": "running"}
        plant.clock.set("2027-03-14T03:59:55+01:00")

    await plant.rollout_when(rollout["id"], lambda now: "2027-03-20T21:00" in now["deployments"][0]["reason"])
    assert second.running and not second.history.touched


async def test_start_missed_while_the_gateway_was_down_happens_only_in_an_open_window(plant):
    await plant.running("a", "b", "c")
    await plant.post("/windows", {"window": "sat 22:00-23:00 Europe/Berlin", "target": "a"})
    await plant.push(small(2))
    at = "2027-03-06T22:00+01:00"
    closed = await plant.start_rollout(to=["a"], at=at)
    still_open = await plant.start_rollout(to=["b"], at=at, window=SATURDAYS)
    without_window = await plant.start_rollout(to=["c"], at=at)

    await plant.stop()
    plant.clock.set("2027-03-07T01:00+01:00")
    await plant.start()

    assert (await plant.settled(still_open))["state"] == "succeeded"
    assert "2027-03-13T21:00" in await waits(plant, closed, "2027-03-07T01:05+01:00")
    missed = await plant.settled(without_window)
    assert (missed["state"], states(missed)) == ("paused", {"c": "pending"})
    assert "missed by 3h" in missed["reason"]


async def test_what_can_be_known_to_be_wrong_is_refused_at_creation(plant):
    await plant.add("a")
    await plant.push(small())
    wrong = {
        "'Mars/Olympus' is not a time zone": {"window": "sat 22:00-04:00 Mars/Olympus"},
        "no coming window is long enough": {"window": "sat 22:00-22:05 UTC", "soak": "5m"},
        "matches no unit": {"to": ["line=9"]},
        "Nothing": {"check": ["Nothing > 1"]},
    }
    for why, options in wrong.items():
        assert why in (await plant.start_rollout(status=422, **options))["detail"]
        schedule = {"name": "s", "project": "small", "to": ["all"], "window": SATURDAYS, **options}
        assert why in (await plant.post("/schedules", schedule, 422))["detail"]
    assert "in the past" in (await plant.start_rollout(at="2027-03-01T11:00Z", status=422))["detail"]

    for why, path, body in [
        ("not a time zone", "/windows", {"window": "sat 22:00-04:00 Berlin"}),
        ("matches no unit", "/windows", {"window": SATURDAYS, "target": "line=9"}),
        ("matches no unit", "/blackouts", {"first": "2027-12-24", "target": "line=9"}),
        ("in the past", "/blackouts", {"first": "2026-12-24"}),
        ("before the first", "/blackouts", {"first": "2027-12-24", "last": "2027-01-02"}),
        ("up to a year", "/blackouts", {"first": "2027-12-24", "last": "9999-12-31"}),
        ("out of range", "/blackouts", {"first": "9999-12-31"}),
    ]:
        assert why in json.dumps(await plant.post(path, body, 422))
    for span in (
        {"from": "9999-12-31T23:00-12:00"},
        {"to": "2030-01-01T00:00Z"},
        {"to": "2027-01-01T00:00Z"},
    ):
        await plant.get("/calendar", 422, **span)
    settings = plant.fleet.settings
    slow = settings.rollout.model_copy(update={"restart_timeout": 60})
    plant.fleet.settings = settings.model_copy(update={"rollout": slow})
    assert "too short" in (await plant.post("/windows", {"window": "sat 22:00-22:01 UTC"}, 422))["detail"]

    for path in ("/rollouts", "/schedules", "/windows", "/blackouts"):
        assert await plant.get(path) == []


async def test_standing_window_and_blackout_hold_a_rollout_and_show_in_the_calendar(plant):
    await plant.running("a", labels={"line": "3"})
    window = await plant.post("/windows", {"window": SATURDAYS, "target": "line=3"})
    await plant.post("/windows", {"window": SATURDAYS, "target": "line = 3"}, 409)
    rollout = await next_revision(plant, 2)
    assert "2027-03-06T21:00" in await waits(plant, rollout, "2027-03-02T12:00Z")
    assert (await plant.cli("window", "blackout", "add", "2027-03-06", "2027-03-07")).returncode == 0
    assert "2027-03-13T21:00" in await waits(plant, rollout, "2027-03-06T23:00+01:00")

    agenda = await plant.get("/calendar", to="2027-03-15T00:00Z")
    start, end = "2027-03-13T21:00:00+00:00", "2027-03-14T03:00:00+00:00"
    assert agenda["openings"] == [{"start": start, "end": end, "targets": ["line=3"], "units": 1}]
    assert [(one["start"][:16], one["end"][:16]) for one in agenda["blackouts"]] == [
        ("2027-03-05T23:00", "2027-03-07T23:00")
    ]
    assert [(one["rollout"], one["start"]) for one in agenda["rollouts"]] == [(rollout["id"], start)]
    urgent = await plant.start_rollout(dry_run=True, ignore_windows=True)
    assert urgent["deployments"][0]["earliest"].startswith("2027-03-06T22:00")

    never = await plant.post("/windows", {"window": "wed 10:00-12:00 UTC", "target": "a"})
    assert never["shut_out"] == ["a"]
    assert "no coming window" in (await plant.settled(rollout))["reason"]
    await plant.call("DELETE", f"/windows/{never['id']}")
    await plant.post(f"/rollouts/{rollout['id']}/resume")
    refused = await plant.call("DELETE", f"/windows/{window['id']}", 409)
    assert "might stop machines at once" in refused["detail"]
    assert await plant.get("/windows") == [window]

    await plant.call("DELETE", f"/blackouts/{agenda['blackouts'][0]['id']}")
    assert (await plant.settled(rollout))["state"] == "succeeded"
    told = [(one.kind, one.actor) for one in await plant.events() if one.kind.startswith("blackout")]
    assert told == [("blackout.added", "admin"), ("blackout.removed", "admin")]
