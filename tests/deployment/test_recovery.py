"""What a restart does beyond the fault table: late, repeated and orderly interruptions."""

from datetime import timedelta

from gateway.clock import Clock
from tests.deployment.oracle import hold, interrupt, on_reaching
from tests.plant import ProcessPlant, states
from tests.programs import image_of, small
from tests.support import until


class Later(Clock):
    def now(self):
        return super().now() + timedelta(minutes=11)


async def test_late_recovery_restores_programs_and_starts_nothing(idle_plant):
    plant = await idle_plant.start(xm={"timeout_scale": 20})
    stopped, cut, verified, soaking, repaired, restarted = sims = await plant.running(*"abcdef")
    old = cut.files
    await plant.push(small(2))
    places = [
        hold(stopped, "stop", after=True),
        hold(verified, "complete", "login"),
        hold(soaking, "run", "poll"),
    ]
    places += [hold(sim, "announce_ccode") for sim in (cut, repaired, restarted)]
    rollout = await plant.start_rollout(waves="100%")
    await interrupt(plant, *places)
    repaired.hand_download(repair := image_of(small(7), repaired))
    restarted.press_run()
    for sim in sims:
        sim.history.clear()

    plant.clock = Later()
    await plant.start()

    rollout = await plant.settled(rollout)
    assert list(states(rollout).values()) == [
        "failed",
        "rolled_back",
        "rolled_back",
        "deployed",
        "stranded",
        "rolled_back",
    ]
    assert [sim.files for sim in (stopped, cut, verified, restarted)] == [old] * 4
    assert [sim.running for sim in sims] == [False, False, False, True, False, False]
    assert repaired.holds(repair)
    assert not any(sim.history.starts for sim in sims)
    assert "left stopped" in rollout["deployments"][1]["reason"]


async def test_crash_loop_ends_stranded(idle_plant):
    plant = await idle_plant.start(xm={"timeout_scale": 20}, rollout={"max_recoveries": 2})
    (sim,) = await plant.running("a")
    await plant.push(small(2))
    place = hold(sim, "announce_ccode")
    rollout = await plant.start_rollout()
    for _ in range(3):
        await interrupt(plant, place)
        place = hold(sim, "announce_ccode")
        await plant.start()

    rollout = await plant.settled(rollout)

    assert states(rollout) == {"a": "stranded"} and "interrupted 3 times" in rollout["reason"]
    sim.press_run()
    sim.power_cut()
    await until(
        lambda: sim.history.stops[-1].commanded and sim.history[-1].kind == "stop" and not sim.running
    )
    assert not sim.history.mixed_runs
    resolved = await plant.post("/units/a/resolve", {"note": "sent for repair"})
    assert (resolved["program"]["state"], resolved["program"]["stranded"]) == ("unknown", None)


async def test_sigterm_finishes_the_transfer_and_leaves_the_soak_for_the_next_start(tmp_path):
    async with ProcessPlant(tmp_path) as plant:
        await plant.start(xm={"timeout_scale": 1})
        first, second = await plant.running("a", "b")
        await plant.push(small(2))
        on_reaching(first, ["announce_ccode"], lambda _: plant.process.terminate())
        rollout = await plant.start_rollout(soak="1h")

        await until(lambda: plant.process.poll() is not None)

        assert plant.process.returncode == 0
        assert first.holds(image_of(small(2), first)) and first.running
        assert not second.history.touched
        await plant.start()
        await plant.rollout_when(rollout["id"], lambda now: len(now["deployments"][0]["steps"]) == 7)
        first.trip_watchdog()
        rollout = await plant.settled(rollout)
        assert states(rollout) == {"a": "rolled_back", "b": "skipped"}
        assert first.holds(image_of(small(1), first)) and first.running


async def test_recovery_overwrites_no_repair_and_waits_for_a_slow_network(idle_plant):
    plant = await idle_plant.start(xm={"timeout_scale": 20})
    fixed, unplugged, unknown = await plant.running("fixed", "unplugged", "unknown")
    unknown.hand_download(original := image_of(small(7), unknown))
    await plant.push(small(2))
    places = [hold(fixed, "run", "poll"), hold(unplugged, "run", "poll"), hold(unknown, "announce_ccode")]
    rollout = await plant.start_rollout(waves="100%", allow_no_rollback=True)
    await interrupt(plant, *places)
    fixed.hand_download(hot_fix := image_of(small(8), fixed), run=False)
    unknown.hand_download(original)
    unplugged.history.clear()
    attempts = unplugged.faults.inject("reset", "details", times=None)

    plant.clock = Later()
    await plant.start(rollout={"restart_timeout": 0.5})
    await until(lambda: attempts.fired > 15)  # several restart time-outs
    unplugged.faults.clear()

    rollout = await plant.settled(rollout)
    assert states(rollout) == {"fixed": "failed", "unknown": "stranded", "unplugged": "deployed"}
    assert fixed.holds(hot_fix) and unknown.holds(original)
    assert unplugged.running and not unplugged.history.touched
    await plant.unit_with("fixed", state="drifted")


async def test_machine_that_was_left_stopped_halts_the_rollout_whatever_the_tolerance(idle_plant):
    plant = await idle_plant.start(xm={"timeout_scale": 20})
    first, second = await plant.running("pump-1", "pump-2", labels={"station": "mill"})
    await plant.push(small(2))
    place = hold(first, "announce_ccode")
    rollout = await plant.start_rollout(waves="100%", max_per={"station": 1}, tolerate=1)
    await interrupt(plant, place)

    plant.clock = Later()
    await plant.start()

    assert states(await plant.settled(rollout)) == {"pump-1": "rolled_back", "pump-2": "skipped"}
    assert not first.running and not second.history.touched
