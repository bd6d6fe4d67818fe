"""Set points and counters across a download and onto a spare, whether or not a download keeps them."""

import pytest

from compiler.model.addresses import DataType
from tests.parameters.lift import apply, lift, values_of, want
from tests.plant import states
from tests.programs import image_of
from tests.support import until

pytestmark = pytest.mark.lengthy

both_ways = pytest.mark.parametrize("keeps", [True, False], ids=["kept", "lost"])
MAPPED = '[[modbus.server]]\ntable = "holding_registers"\nstart = 10\naddress = "Starts"'
HOURS = 'Hours = { address = "W4:006", retentive = true }'


async def lift_running(plant, keeps, source, *names, **quirks):
    return await plant.running(*names, source=source, quirks={"download_keeps_retained": keeps, **quirks})


def starts(sim):
    return sim.read("W4:004", DataType.DWORD)


def count_at_each_start(sim):
    seen = []
    sim.steps.before = lambda step: seen.append((starts(sim), sim.read("W4:006"))) if step == "run" else None
    return seen


@both_ways
async def test_a_retentive_set_point_takes_or_stays_pending_with_the_reason(plant, keeps):
    await plant.start()
    sim, other = await lift_running(plant, keeps, lift("retentive"), "a", "b")
    await plant.post("/parameters", {"to": ["all"], "values": {"start_level": 250}})

    dry = await apply(plant, dry_run=True)
    assert "cannot be relied on to change start_level" in dry["plan"]["warnings"][0]
    rollout = await apply(plant, plan=dry["plan"]["digest"])

    unit = await plant.unit_with("a", state="in_sync")
    if not keeps:
        assert rollout["state"] == "succeeded" and sim.read("W4:001") == 250 and unit["pending"] == []
        return
    assert states(rollout) == {"a": "failed", "b": "skipped"} and sim.running and not other.history
    [pending] = unit["pending"]
    assert (pending["held"], pending["wanted"]) == (180, 250) and "kept the retained value" in pending[
        "reason"
    ]
    sim.history.clear()
    assert "--retry" in (await apply(plant, ["a"]))["warnings"][0]
    assert states(await plant.roll_out(to=["a"])) == {"a": "unchanged"} and not sim.history
    await plant.post("/units/a/reset", {"kind": "cold"})
    await plant.unit_with("a", pending=[])


@both_ways
async def test_an_online_value_goes_with_a_download_and_a_rollback_brings_back_the_one_written_last(
    plant, keeps
):
    await plant.start(parameters={"online": True})
    [sim] = await lift_running(plant, keeps, lift("online"), "a")
    await want(plant, "a", start_level="250")
    await apply(plant)
    await want(plant, "a", start_level="300", stop_level="70")

    assert states(await apply(plant, check=["StopLevel < 70"])) == {"a": "rolled_back"}
    assert (sim.read("W4:001"), sim.read("W4:002"), sim.running) == (250, 60, True)
    assert await values_of(plant, "a") == (300, 250, 250, "pending")

    assert states(await apply(plant)) == {"a": "deployed"}
    assert (sim.read("W4:001"), sim.read("W4:002")) == (300, 70) and (await plant.unit("a"))["pending"] == []


@both_ways
async def test_lost_values_are_reported_and_carried_ones_are_back_before_the_unit_runs(plant, keeps):
    await plant.start(parameters={"online": True})
    [sim] = await lift_running(plant, keeps, lift(tags=HOURS, more=MAPPED), "a")
    sim.write("W4:004", 70000, DataType.DWORD)
    sim.write("W4:006", 12)
    sim.steps.after = lambda step: sim.write("W4:006", 13) if step == "stop" else None  # counted to the last
    seen = count_at_each_start(sim)
    await plant.push(second := lift(tags=HOURS, more=MAPPED, logic="Hours = Hours;"))

    [rolled_back] = (await plant.roll_out(carry_retained=True, check=["Level > 1"]))["deployments"]
    [carried] = (await plant.roll_out(carry_retained=True))["deployments"]

    assert (rolled_back["state"], carried["state"]) == ("rolled_back", "deployed") and seen == [
        (70000, 13)
    ] * 3
    assert [one.detail for one in sim.history.writes] == ([] if keeps else ["10=4464,1"] * 2)
    assert carried["retained_lost"] == rolled_back["retained_lost"] == {}
    assert states(await plant.roll_out()) == {"a": "unchanged"}

    await want(plant, "a", stop_level="70")
    [plain] = (await apply(plant))["deployments"]

    assert (
        sim.files["Ccode.bin"].split()[3:]
        == image_of(second, sim, parameters={"stop_level": 70}).ccode.split()[3:]
    )
    lost = {"Starts": {"before": 70000, "after": 0}, "Hours": {"before": 13, "after": 0}}
    assert plain["retained_lost"] == ({} if keeps else lost)
    assert (
        ("Starts 70000 -> 0" in plain["reason"])
        == ("retained.lost" in [e.kind for e in await plant.events()])
        != keeps
    )


async def test_a_value_that_cannot_be_put_back_rolls_the_unit_back_with_it(plant):
    await plant.start(parameters={"online": True})
    [sim] = await lift_running(plant, False, lift(more=MAPPED), "a", modbus_ignores_writes=True)
    sim.write("W4:004", 41, DataType.DWORD)
    await want(plant, "a", stop_level="70")

    [deployment] = (await apply(plant, carry_retained=True))["deployments"]

    assert deployment["state"] == "rolled_back" and "Starts reads 0, not 41" in deployment["reason"]
    assert starts(sim) == 41 and len(sim.history.starts) == 1


@both_ways
@pytest.mark.parametrize(
    "elsewhere",
    [
        pytest.param(False, id="in its place", marks=pytest.mark.lengthy),
        pytest.param(True, id="on the bench"),
    ],
)
async def test_a_spare_takes_a_units_place_with_one_download(plant, keeps, elsewhere):
    await plant.start(parameters={"online": True}, retained={"interval": 0.1})
    quirks = {"download_keeps_retained": keeps}
    old = await plant.simulate("a", quirks=quirks, host="127.15.0.1")
    await plant.register(old)
    await plant.push(lift("online"))
    await plant.roll_out(mode="run")
    await want(plant, "a", start_level="250")
    await apply(plant)
    await want(plant, "a", stop_level="70")
    old.write("W4:004", 41, DataType.DWORD)

    async def snapshot():
        found = await plant.get("/units/a/retained")
        return found if found["values"] == {"StartLevel": 250, "Starts": 41} else None

    assert (await until(snapshot))["changes"][0]["values"].keys() >= {"Starts"}
    ports = {"port": old.port, "tftp_port": old.tftp_port, "modbus_port": old.modbus_port}
    spare = await plant.simulate("spare", quirks=quirks, host="127.15.0.2", **ports) if elsewhere else old
    request, mac = {"mode": "run", "soak": 0.1, **({"host": spare.host} if elsewhere else {})}, old.mac
    assert "still answers" in (await plant.post("/units/a/replace", request, 409))["detail"]
    await old.stop() if elsewhere else old.replace_hardware()
    await plant.unit_with("a", state="unknown")
    spare.history.clear()

    dry = await plant.post("/units/a/replace", request, dry_run=True)
    assert dry["ok"] and "snapshot that is" in dry["plan"]["warnings"][0] and not spare.history
    rollout = await plant.post("/units/a/replace", {**request, "approval": "start"})
    await plant.post(f"/rollouts/{rollout['id']}/approve", {"plan": rollout["plan"]["digest"]})
    rollout = await plant.settled(rollout)

    assert rollout["state"] == "succeeded", rollout["deployments"]
    assert (spare.host, spare.running, len(spare.history.starts)) == ("127.15.0.1", True, 1)
    assert len([one for one in spare.history if one.kind == "file"]) == 3
    assert (spare.read("W4:001"), spare.read("W4:002"), starts(spare)) == (250, 60, 41)
    unit = await plant.unit_with("a", state="in_sync", faults=[], host="127.15.0.1")
    assert unit["mac"] == spare.mac != mac and [one["name"] for one in unit["pending"]] == ["stop_level"]
    assert len(await plant.get("/units/a/deployments")) == 3


async def test_the_plan_counts_a_spares_start_though_the_old_device_was_last_seen_running(plant):
    await plant.start(poll={"offline_after": 100})
    old = await plant.simulate("a", host="127.15.0.1")
    await plant.register(old)
    await plant.push(lift())
    await plant.roll_out(mode="run")
    await plant.unit_with("a", mode="run")
    spare = await plant.simulate("spare", host="127.15.0.2", port=old.port, tftp_port=old.tftp_port)
    await old.stop()

    dry = await plant.post("/units/a/replace", {"host": spare.host, "mode": "run"}, dry_run=True)
    assert dry["ok"] and dry["plan"]["counts"]["starts"] == 1
