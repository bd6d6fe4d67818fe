"""The seven steps and the safety rules, against units on sockets."""

from tests.plant import states
from tests.programs import overflowing, small


async def test_revision_goes_out_in_waves_and_each_unit_keeps_its_mode(plant):
    sims = await plant.running("a", "b", "c", "d", "e")
    sims[4].press_stop()
    await plant.push(small(2))

    rollout = await plant.roll_out()

    assert rollout["state"] == "succeeded"
    assert [one["wave"] for one in rollout["deployments"]] == [1, 2, 3, 3, 3]
    assert set(states(rollout).values()) == {"deployed"}
    assert [sim.running for sim in sims] == [True, True, True, True, False]
    assert [sim.read("W4:000") for sim in sims[:4]] == [2] * 4
    first = rollout["deployments"][0]
    steps = ["preflight", "stop", "transfer", "verify", "resume", "soak", "commit"]
    assert [step["step"] for step in first["steps"]] == steps
    assert (first["verified"], first["requested_by"], first["retained"]) == (
        "checksum",
        "admin",
        {"Total": 0},
    )
    assert first["standstill"] > 0 and rollout["deployments"][4]["standstill"] == 0
    await plant.unit_with("a", state="in_sync", revision=2, mode="run", health="ok")


async def test_overflow_in_the_canary_is_rolled_back_and_the_rest_are_never_touched(plant):
    first, second = await plant.running("a", "b")
    before = first.files
    await plant.push(overflowing())

    rollout = await plant.roll_out()

    assert (rollout["state"], states(rollout)) == ("halted", {"a": "rolled_back", "b": "skipped"})
    assert "integer overflow (S3:016)" in rollout["reason"]
    assert first.files == before and first.running
    assert not second.history.touched
    await plant.unit_with("a", state="in_sync", revision=1, health="ok")
