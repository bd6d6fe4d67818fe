from gateway.clock import Clock
from gateway.store.tables.units import StateRow
from tests.programs import image_of, small
from tests.support import until


async def test_offline_unit_shows_nothing_as_live_and_keeps_its_last_seen_time(plant):
    (sim,) = await plant.running("a")
    sim.write("S3:015", 1)
    await plant.unit_with("a", health="fault")

    await sim.stop()

    unit = await plant.unit_with("a", health="offline")
    assert (unit["online"], unit["mode"], unit["faults"], unit["scan_time"]) == (False, "unknown", [], None)
    assert (unit["program"]["state"], unit["program"]["since"]) == ("unknown", unit["offline_since"])
    assert "cannot connect" in unit["error"]
    for _ in range(2):
        await plant.start()
        again = await plant.unit_with("a", health="offline")
        assert (again["read_at"], again["offline_since"]) == (unit["read_at"], unit["offline_since"])
    await sim.start()
    await plant.unit_with("a", online=True, mode="run", state="in_sync", error=None)


async def test_end_of_an_outage_is_stored_at_once_so_that_a_crash_cannot_join_two(plant):
    sim = await plant.add("a")

    def stored_since():
        return plant.fleet.store.read(lambda s: (row := s.get(StateRow, 1)) and row.state["offline_since"])

    async def ended():
        return not await stored_since()

    await sim.stop()
    await until(stored_since)
    await sim.start()
    await until(ended)


async def test_silent_unit_delays_no_other(idle_plant):
    plant = await idle_plant.start(xm={"timeout_scale": 50})
    silent, lively = await plant.add("silent"), await plant.add("lively")
    silent.faults.silent = True
    polls = []
    lively.steps.before = polls.append

    await until(lambda: polls.count("poll") >= 5)

    assert plant.fleet.units.get("silent").lock.locked()  # still in its one unanswered poll


async def test_drift_is_found_after_a_reconnect_without_waiting_for_its_interval(idle_plant):
    plant = await idle_plant.start(poll={"drift_interval": 3600})
    (sim,) = await plant.running("a")
    await until(lambda: plant.fleet.units.get("a").project)

    sim.hand_download(image_of(small(7), sim))
    sim.power_cut()

    await plant.unit_with("a", state="drifted", revision=1)
    await plant.fleet.store.flush()
    assert [event.unit for event in await plant.events() if event.kind == "program.drifted"] == ["a"]
    assert not sim.history.touched


async def test_wrong_model_is_a_named_fault(plant):
    await plant.register(await plant.simulate("a", "XM-17-ADT"), model="XM-14-DT")

    unit = await plant.unit_with("a", health="fault")

    assert unit["faults"][0]["message"] == "the device is not an XM-14-DT"
    assert unit["program"]["state"] == "unknown"


class Overloaded(Clock):
    late = 0

    async def sleep(self, seconds):
        await super().sleep(max(seconds, 0) + self.late)


async def test_overloaded_gateway_puts_off_first_contacts_and_keeps_polling_the_rest(idle_plant):
    idle_plant.clock = Overloaded()
    plant = await idle_plant.start(poll={"backoff_cap": 0.05})
    known = await plant.add("known")
    idle_plant.clock.late = 0.06
    absent = [await plant.simulate(f"absent{n}") for n in range(10)]
    for sim in absent:
        await sim.stop()
        await plant.register(sim)
    polls, errors = [], plant.fleet.poller.errors
    known.steps.before = polls.append
    errors.clear()

    await until(lambda: polls.count("poll") >= 10 and errors)

    # Each of the ten would otherwise be tried about as often as the known one is polled.
    assert errors.total() < 3 * polls.count("poll")


async def test_clock_that_stops_showing_a_date_has_no_offset(plant):
    sim = await plant.add("a")
    await until(lambda: plant.fleet.units.get("a").clock_offset is not None)

    sim.clock_offset = 1e12  # a year of five digits, which is no date

    await plant.unit_with("a", online=True, clock_offset=None)
