"""Machines under a gateway whose clock, database or process misbehaves."""

import time
from datetime import timedelta

from sqlalchemy import update

from gateway.clock import Clock
from gateway.errors import Unavailable
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from tests.deployment.oracle import hold, interrupt, on_reaching
from tests.plant import states
from tests.programs import image_of, small
from tests.support import until


class Stepped(Clock):
    def __init__(self, minutes=0, boot=None):
        self.minutes, self._boot = minutes, boot

    def now(self):
        return super().now() + timedelta(minutes=self.minutes)

    def boot(self):
        return self._boot or super().boot()


async def open_alarms(plant):
    return [(alarm["unit"], alarm["code"]) for alarm in await plant.get("/alarms")]


async def test_machine_that_a_person_stopped_after_run_was_sent_stays_stopped_with_an_alarm(idle_plant):
    plant = await idle_plant.start(xm={"timeout_scale": 20}, alarms={"clear_after": 0})
    sims = await plant.running("restarted", "resolved")
    await plant.push(small(2))
    places = [hold(sim, "run", after=True) for sim in sims]
    rollout = await plant.start_rollout(waves="100%")
    await interrupt(plant, *places)
    for sim in sims:
        sim.press_stop()
        sim.history.clear()

    await plant.start()

    rollout = await plant.settled(rollout)
    assert set(states(rollout).values()) == {"rolled_back"} and "stays stopped" in rollout["reason"]
    assert not any(sim.running or sim.history.starts for sim in sims)
    await plant.start()  # the alarm is stored

    async def alarmed(*names):
        return sorted(await open_alarms(plant)) == [(name, "left_stopped") for name in names]

    await until(lambda: alarmed("resolved", "restarted"))
    sims[0].press_run()
    await plant.post("/units/resolved/resolve", {"note": "it is being serviced"})
    await until(alarmed)


async def test_box_that_comes_back_with_its_clock_behind_starts_nothing(idle_plant):
    plant = await idle_plant.start(xm={"timeout_scale": 20})
    (sim,) = await plant.running("a")
    await plant.push(small(2))
    place = hold(sim, "announce_ccode")
    rollout = await plant.start_rollout()
    await interrupt(plant, place)

    plant.clock = Stepped(-60, boot="another")
    await plant.start()

    (deployment,) = (await plant.settled(rollout))["deployments"]
    assert not sim.running and sim.holds(image_of(small(1), sim))
    assert "cannot tell how long" in deployment["reason"] and deployment["standstill"] >= 0


async def test_clock_that_steps_forward_in_a_transfer_changes_nothing(idle_plant):
    idle_plant.clock = clock = Stepped()
    plant = await idle_plant.start()
    (sim,) = await plant.running("a")
    await plant.push(small(2))
    on_reaching(sim, ["announce_ccode"], lambda _: setattr(clock, "minutes", 15))

    (deployment,) = (await plant.roll_out())["deployments"]

    assert deployment["state"] == "deployed" and sim.running
    assert 0 < deployment["standstill"] < 15 * 60


async def test_time_that_nobody_watched_is_no_soak(plant):
    (sim,) = await plant.running("a")
    await plant.push(small(2))
    on_reaching(sim, ["run", "poll"], lambda _: time.sleep(1.5))

    rollout = await plant.roll_out(soak=1, settle=0.8, check=["Pressure > 5"])

    assert states(rollout) == {"a": "rolled_back"} and "Pressure > 5 does not hold" in rollout["reason"]


async def test_gateway_that_was_frozen_while_it_verified_asks_once_more(idle_plant):
    plant = await idle_plant.start(rollout={"restart_timeout": 1})
    (sim,) = await plant.running("a")
    await plant.push(small(2))

    def freeze(_step):
        sim.faults.inject("reset", "login")
        time.sleep(1.5)

    on_reaching(sim, ["complete", "login"], freeze)

    assert states(await plant.roll_out()) == {"a": "deployed"} and sim.running


async def test_locked_database_counts_against_no_program(plant, monkeypatch):
    *others, last = await plant.running(*"abcd")
    await plant.push(small(2))
    write, locked = plant.fleet.store.write, []

    async def lock_once(work):
        if not last.running and not locked:
            locked.append(True)
            raise Unavailable("the database cannot be written: database is locked")
        return await write(work)

    monkeypatch.setattr(plant.fleet.store, "write", lock_once)
    rollout = await plant.roll_out(waves="3,100%", on_failure="revert")

    assert locked and set(states(rollout).values()) == {"deployed"}
    assert [len(sim.history.stops) for sim in others] == [1, 1, 1]


async def test_journal_of_the_released_format_is_recovered(idle_plant):
    plant = await idle_plant.start(xm={"timeout_scale": 20})
    cut, stopped = await plant.running("cut", "stopped")
    await plant.push(small(2))
    places = hold(cut, "announce_ccode"), hold(stopped, "run", after=True)
    rollout = await plant.start_rollout(waves="100%")
    engine = plant.fleet.store.engine
    await interrupt(plant, *places)
    with engine.begin() as connection:
        connection.execute(update(DeploymentRow).values(record=None))
    engine.dispose()
    stopped.press_stop()

    await plant.start()

    assert states(await plant.settled(rollout)) == {"cut": "deployed", "stopped": "rolled_back"}
    assert cut.running and not stopped.running


async def test_rollout_from_a_later_release_is_paused_alone_and_can_be_cancelled(plant):
    await plant.running("a", "b")
    await plant.push(small(2))
    later = await plant.start_rollout(to=["a"], at="2099-01-01T00:00:00Z")

    def add_option(session):
        row = session.get_one(RolloutRow, later["id"])
        row.options = {**row.options, "blue_green": True}

    await plant.fleet.store.write(add_option)

    assert (await plant.roll_out(to=["b"]))["state"] == "succeeded"
    paused = await plant.settled(later)
    assert paused["state"] == "paused" and "cannot read its option blue_green" in paused["reason"]
    assert (await plant.post(f"/rollouts/{later['id']}/cancel"))["state"] == "cancelled"


async def test_report_does_not_claim_the_old_program_after_a_download_by_hand(plant):
    (sim,) = await plant.running("a")
    await plant.push(small(2))
    on_reaching(sim, ["run", "poll"], lambda _: sim.hand_download(image_of(small(7), sim)))

    rollout = await plant.roll_out()

    (row,) = (await plant.get(f"/rollouts/{rollout['id']}/report"))["deployments"]
    assert (row["state"], row["holds"]) == ("failed", "unknown")
    assert sim.holds(image_of(small(7), sim))
