"""The seven steps and the safety rules, against units on sockets."""

import socket

from sqlalchemy import update

from compiler.codes.image import flip_toggle
from compiler.model.settings import Network
from gateway.deployment.states import PROGRESSED
from gateway.errors import Unavailable
from gateway.store.tables.projects import FileRow
from tests.deployment.oracle import on_reaching
from tests.plant import states
from tests.programs import image_of, overflowing, small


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


async def test_each_unit_gets_its_own_address_in_every_dialect(plant):
    forms = {
        "nat": ({}, "checksum"),
        "srs": ({"dialect": "srs"}, "transfer"),
        "packed": ({"dialect": "xmps1000", "binary": True, "transport": "modbus"}, "read_back"),
    }
    for number, (name, (config, _)) in enumerate(forms.items()):
        network = Network(f"10.1.2.{number + 1}", "255.255.255.0", "10.1.2.254")
        await plant.register(await plant.simulate(name, network=network), **config)
    await plant.push(small())

    rollout = await plant.roll_out(waves="100%")

    assert {one["unit"]: one["verified"] for one in rollout["deployments"]} == {
        n: v for n, (_, v) in forms.items()
    }
    for number, sim in enumerate(plant.sims.values()):
        assert sim.network == Network(f"10.1.2.{number + 1}", "255.255.255.0", "10.1.2.254")
        assert sim.answering and not sim.history.starts  # a blank unit is stopped, and stays so
        await plant.unit_with(sim.name, state="in_sync", mode="stop")


async def test_program_that_cannot_be_restored_is_overwritten_only_on_request(plant):
    (drifted,) = await plant.running("drifted")
    unknown = await plant.add("unknown")
    for sim in (drifted, unknown):
        sim.hand_download(image_of(small(7), sim))
    await plant.push(small(2))
    await plant.push(overflowing())

    refused = await plant.roll_out("small@2", waves="100%", on_failure="continue")
    assert states(refused) == {"drifted": "failed", "unknown": "failed"}
    assert "--allow-no-rollback" in refused["reason"]
    assert not drifted.history.touched and not unknown.history.touched

    assert (await plant.roll_out("small@2", ["unknown"], allow_no_rollback=True))["state"] == "succeeded"
    failed = await plant.roll_out("small@3", ["drifted"], allow_no_rollback=True, tolerate=1)
    assert (failed["state"], states(failed)) == ("halted", {"drifted": "stranded"})
    assert not drifted.running
    assert (await plant.unit("drifted"))["faults"][0]["code"] == "stranded"

    assert (await plant.settled(await plant.post("/units/drifted/restore", {"soak": 0})))[
        "state"
    ] == "succeeded"
    assert drifted.holds(image_of(small(1), drifted)) and not drifted.running
    await plant.unit_with("drifted", state="in_sync", revision=1, faults=[])


async def test_revisions_that_share_a_checksum_are_still_told_apart(plant):
    old, new = small(logic="Sum = 5;\nTotal = 6;"), small(logic="Sum = 6;\nTotal = 5;")
    (sim,) = await plant.running("a", source=old)
    assert image_of(old, sim).checksum == image_of(new, sim).checksum
    await plant.push(new)

    assert states(await plant.roll_out()) == {"a": "deployed"}

    assert sim.holds(flip_toggle(image_of(new, sim)))
    sim.hand_download(image_of(old, sim))
    await plant.unit_with("a", state="drifted")


async def test_unit_that_holds_the_image_is_not_stopped(plant):
    (sim,) = await plant.running("a")
    await plant.push(small(logic="# only a comment"))

    rollout = await plant.roll_out()

    assert (rollout["state"], states(rollout)) == ("succeeded", {"a": "unchanged"})
    assert not sim.history.touched
    await plant.unit_with("a", state="in_sync", revision=2)


async def test_preflight_refuses_without_touching_the_unit(plant):
    replaced, moved, dhcp, parameter = await plant.running("replaced", "moved", "dhcp", "parameter")
    wrong = await plant.simulate("wrong", "XM-17-ADT")
    await plant.register(wrong, model="xm14dt")
    replaced.replace_hardware()
    firewall = plant.stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    firewall.bind(("127.0.0.1", 0))
    await plant.add("firewalled", tftp_port=firewall.getsockname()[1])
    cases = {
        "replaced": (small(2), "its MAC is"),
        "wrong": (small(3), "the unit is an XM-17-ADT"),
        "moved": (small(tags='First = { address = "W4:003", retentive = true }'), "--allow-retain-change"),
        "dhcp": (small(more="[network]\ndhcp = true"), "asks for DHCP"),
        "parameter": (
            small(tags='Limit = { address = "W4:005", initial = "$limit" }', more="[parameters.limit]"),
            "limit",
        ),
        "firewalled": (small(4), "UDP is let through"),
    }
    for name, (source, reason) in cases.items():
        await plant.push(source)
        (deployment,) = (await plant.roll_out(to=[name]))["deployments"]
        assert (deployment["state"], reason in deployment["reason"]) == ("failed", True), deployment["reason"]
        assert not plant.sims[name].history.touched

    await plant.call("PATCH", "/units/parameter", json={"parameters": {"limit": 40}})
    await plant.call("PATCH", "/units/dhcp", json={"dhcp": False})
    ends = [
        await plant.start_rollout("small@4", ["moved"], allow_retain_change=True),
        await plant.start_rollout("small@5", ["dhcp"]),
        await plant.start_rollout("small@6", ["parameter"]),
    ]
    assert [(await plant.settled(rollout))["state"] for rollout in ends] == ["succeeded"] * 3
    assert (parameter.read("W4:005"), dhcp.network.dhcp, moved.running) == (40, False, True)


async def test_unit_that_a_person_stops_in_its_soak_gets_its_baseline_and_stays_stopped(plant):
    first, second = await plant.running("a", "b")
    before = first.files
    await plant.push(small(2))
    on_reaching(first, ["run", "poll"], lambda _: first.press_stop())

    rollout = await plant.roll_out(tolerate="100%")

    assert (rollout["state"], states(rollout)) == ("halted", {"a": "rolled_back", "b": "skipped"})
    assert first.files == before and not first.running
    assert not second.history.touched


async def test_canary_that_never_ran_proves_nothing(plant):
    first, *others = await plant.running("a", "b", "c", "d")
    first.press_stop()
    await plant.push(overflowing())

    rollout = await plant.roll_out(waves="1,100%")

    assert states(rollout) == {"a": "deployed", "b": "rolled_back", "c": "skipped", "d": "skipped"}
    assert not first.history.starts
    assert [sim.history.touched for sim in others] == [True, False, False]


async def test_interlock_defers_and_check_rolls_back(plant):
    good, bad = await plant.running("good", "bad")
    await plant.push(small(2, tags='Level = "I1:000.01"'))
    good.write("I1:000.01", True)
    gates = {"require": ["Idle == 1"], "check": ["Level and scan_time < 50"], "waves": "100%", "tolerate": 1}

    rollout = await plant.start_rollout(**gates)
    waiting = await plant.rollout_when(rollout["id"], lambda now: now["counts"] == {"deferred": 2})
    assert waiting["deployments"][0]["reason"] == "interlocked: Idle == 1 does not hold: Idle is 0"
    assert not good.history.touched
    for sim in (good, bad):
        sim.write("I1:000.00", True)

    rollout = await plant.settled(rollout)
    assert (rollout["state"], states(rollout)) == ("succeeded", {"bad": "rolled_back", "good": "deployed"})
    assert "Level is 0" in rollout["deployments"][0]["reason"]


async def test_interlock_that_drops_after_preflight_still_keeps_the_unit_running(plant):
    (sim,) = await plant.running("a")
    sim.write("I1:000.00", True)
    await plant.push(small(2))

    async def machine_starts(_ids):
        (deployment,) = (await plant.services.rollouts.records.show(2))["deployments"]
        if deployment["step"] == "stop":
            sim.write("I1:000.00", False)

    plant.fleet.store.changes.subscribe(PROGRESSED, machine_starts)
    rollout = await plant.roll_out(require=["Idle"], defer_for=0.3)

    assert states(rollout) == {"a": "failed"} and "still interlocked" in rollout["reason"]
    assert not sim.history.touched


async def test_fault_that_was_there_before_is_not_blamed_but_a_new_one_is(plant):
    old, new = await plant.running("old", "new")
    old.write("S3:012", 0x40)
    on_reaching(new, ["run"], lambda _: new.write("S3:012", 0x40))
    await plant.push(small(2))

    rollout = await plant.roll_out(waves="100%", on_failure="continue")

    assert states(rollout) == {"new": "rolled_back", "old": "deployed"}
    assert "expansion 2: wrong module type" in rollout["reason"]


async def test_transfer_that_keeps_failing_is_tried_three_times_and_rolled_back(plant):
    (tftp,), (modbus,) = await plant.running("tftp"), await plant.running("modbus", transport="modbus")
    before = tftp.files, modbus.files
    faults = [
        tftp.faults.inject("corrupt", "block_ccode", times=3),
        modbus.faults.inject("reset", "begin", times=None),
    ]
    await plant.push(small(2))

    rollout = await plant.roll_out(waves="100%", on_failure="continue")

    assert states(rollout) == {"modbus": "rolled_back", "tftp": "rolled_back"}
    assert [fault.fired for fault in faults] == [3, 3]
    assert (tftp.files, modbus.files) == before and tftp.running and modbus.running


async def test_damaged_baseline_is_found_before_the_unit_is_stopped(plant):
    (sim,) = await plant.running("a")
    await plant.push(small(2))
    damage = update(FileRow).where(FileRow.content == sim.files["Mcode.bin"]).values(content=b"35\r\n")
    await plant.fleet.store.write(lambda session: session.exec(damage))

    rollout = await plant.roll_out()

    assert states(rollout) == {"a": "failed"} and "is damaged" in rollout["reason"]
    assert not sim.history.touched


async def test_no_other_unit_gets_the_program_while_one_is_rolling_back(plant):
    first, waiting = await plant.running("a", "b")
    first.write("I1:000.00", True)
    await plant.push(overflowing())

    def slow_rollback(_step):
        first.faults.delay = 0.1
        waiting.write("I1:000.00", True)

    on_reaching(first, ["run", "announce_mcode"], slow_rollback)
    rollout = await plant.roll_out(waves="100%", require=["Idle"])

    assert states(rollout) == {"a": "rolled_back", "b": "skipped"}
    assert not waiting.history.touched


async def test_database_that_fails_just_after_the_stop_holds_the_machine_only_until_it_is_back(
    plant, monkeypatch
):
    (sim,) = await plant.running("a")
    before, write, refused = sim.files, plant.fleet.store.write, []
    await plant.push(small(2))

    async def fail_for_a_while(work):
        if not sim.running and len(refused) < 3:
            refused.append(sim.files)
            raise Unavailable("the database cannot be written: disk I/O error")
        return await write(work)

    monkeypatch.setattr(plant.fleet.store, "write", fail_for_a_while)
    rollout = await plant.roll_out()

    assert refused == [before] * 3
    assert rollout["state"] == "succeeded" and sim.running
    await plant.unit_with("a", state="in_sync", revision=2)


async def test_address_that_does_not_take_effect_is_rolled_back(plant):
    (sim,) = await plant.running("a", quirks={"address_applies": "power_on"})
    before = sim.files

    moving = await plant.post(
        "/units/a/address", {"network": {"address": "127.0.0.77"}, "options": {"soak": 0}}
    )

    assert "still has the address 127.0.0.1" in (await plant.settled(moving))["reason"]
    assert sim.files == before and sim.running
