"""Values that are written while the machine runs."""

import math
from contextlib import suppress
from dataclasses import replace

import httpx
import pytest

from compiler.model.addresses import DataType
from tests.deployment.oracle import on_reaching
from tests.parameters.lift import apply, lift, values_of, want
from tests.plant import ProcessPlant, states
from tests.support import until

ALLOWED = {"parameters": {"online": True}}
WIDE = {
    "tags": """Gain = { address = "P5:000", initial = "$gain", retentive = true }
Limit = { address = "W4:010", type = "DINT", initial = "$limit", retentive = true }
Boost = { address = "F2:010", initial = "$boost", retentive = true }
Trim = { address = "W4:012", type = "INT", initial = "$trim", retentive = true }""",
    "more": "\n".join(
        f"[parameters.{name}]\ndefault = {default}\nonline = true"
        for name, default in (("gain", 1.5), ("limit", 0), ("boost", "false"), ("trim", 5))
    ),
}


def only_written(sim):
    return sim.running and {entry.kind for entry in sim.history} <= {"write"} and not sim.forces


async def kinds(plant):
    return [event.kind for event in await plant.events()]


async def test_values_reach_running_units_in_waves_and_a_revert_writes_the_old_ones(idle_plant, database_url):
    plant = await idle_plant.start(**ALLOWED, database_url=database_url)
    sims = await plant.running("a", "b", "c", source=lift("online", **WIDE))
    values = {"start_level": 250, "gain": "0.1", "limit": -70000, "boost": True, "trim": -3}
    await plant.post("/parameters", {"to": ["a", "b"], "values": values})

    dry = await apply(plant, dry_run=True)
    assert [(one["unit"], one["would_stop"]) for one in dry["deployments"]] == [("a", False), ("b", False)]
    assert dry["plan"]["counts"]["stops"] == 0 and not dry["plan"]["warnings"]
    assert {"name": "start_level", "held": 180, "wanted": 250} in dry["plan"]["units"][0]["parameters"]
    assert not any(sim.history for sim in sims)
    rollout = await apply(plant, plan=dry["plan"]["digest"])

    assert rollout["state"] == "succeeded" and [one["wave"] for one in rollout["deployments"]] == [1, 2]
    cells = (
        ("W4:001", None),
        ("P5:000", None),
        ("W4:010", DataType.DINT),
        ("F2:010", None),
        ("W4:012", DataType.INT),
    )
    assert [sims[1].read(*cell) for cell in cells] == [250, 0.1, -70000, True, -3]
    assert all(map(only_written, sims)) and not sims[2].history
    assert await values_of(plant, "a") == (250, 250, 250, "in_sync")
    await plant.start()
    assert (await plant.unit_with("a", state="in_sync"))["pending"] == []
    assert (await plant.start_rollout(dry_run=True))["plan"]["counts"]["stops"] == 0
    assert set(states(await plant.roll_out(to=["a", "b"])).values()) == {"unchanged"}
    assert (await apply(plant))["id"] is None

    revert = await plant.settled(await plant.post(f"/rollouts/{rollout['id']}/revert"))

    assert revert["state"] == "succeeded" and all(map(only_written, sims))
    assert [sims[1].read(*cell) for cell in cells] == [180, 1.5, 0, False, 5]
    assert await values_of(plant, "a") == (250, 180, 180, "pending")


async def test_interlocks_hold_a_write_back_and_a_failed_check_puts_the_old_value_back(plant):
    await plant.start(**ALLOWED)
    first, second = await plant.running("a", "b", source=lift("online"))
    await plant.post("/parameters", {"to": ["all"], "values": {"start_level": 100}})
    options = {"to": ["all"], "require": ["Auto == 1"], "check": ["Pump == 0"], "soak": 5}
    rollout = await plant.post("/parameters/apply", options)

    await plant.rollout_when(rollout["id"], lambda now: states(now)["a"] == "deferred")
    assert not first.history
    first.write("W4:000", 150)
    first.write("I1:000.00", True)
    rollout = await plant.settled(rollout)

    assert rollout["state"] == "halted" and states(rollout) == {"a": "rolled_back", "b": "skipped"}
    assert [one.detail for one in first.history] == ["8000=100", "8000=180"] and not second.history
    assert await values_of(plant, "a") == (100, 180, 180, "pending")


async def test_nothing_is_written_unless_both_ports_agree_and_a_write_counts_only_once_it_is_read_back(plant):
    await plant.start(**ALLOWED)
    crossed, deaf, swapped, other = await plant.running("a", "b", "c", "d", source=lift("online", **WIDE))
    other.write("W4:001", 111)
    await plant.call("PATCH", "/units/a", json={"modbus_port": other.modbus_port})
    deaf.quirks = replace(deaf.quirks, modbus_ignores_writes=True)
    swapped.quirks = replace(swapped.quirks, modbus_high_word_first=True)
    await plant.post("/parameters", {"to": ["a", "b"], "values": {"start_level": 250}})
    await want(plant, "c", limit="7")

    rollout = await apply(plant, ["a", "b", "c"], waves="100%", on_failure="continue")

    a, b, c = (one["reason"] for one in rollout["deployments"])
    assert states(rollout) == {"a": "failed", "b": "rolled_back", "c": "failed"}
    assert (
        "reads 111 over Modbus, but 180" in a and "read 180 after 250 was written" in b and "Gain reads" in c
    )
    assert not (crossed.history or other.history or swapped.history)
    assert len(await plant.get("/units", pending=True)) == 3


async def test_without_the_setting_a_value_goes_by_download_and_a_planned_write_is_refused(plant):
    await plant.start(**ALLOWED)
    [sim] = await plant.running("a", source=lift("online"))
    await want(plant, "a", start_level="250")
    rollout = await plant.post("/parameters/apply", {"to": ["a"], "approval": "start"})

    await plant.start(parameters={"online": False})
    await plant.post(f"/rollouts/{rollout['id']}/approve")

    [deployment] = (await plant.rollout_when(rollout["id"], lambda now: now["state"] == "halted"))[
        "deployments"
    ]
    assert "switched off" in deployment["reason"] and not sim.history
    dry = await apply(plant, dry_run=True)
    assert dry["deployments"][0]["would_stop"] and "switched off" in " ".join(dry["plan"]["warnings"])


async def test_a_machine_that_a_person_stops_gets_its_old_value_and_stays_stopped(plant):
    await plant.start(**ALLOWED)
    [sim] = await plant.running("a", source=lift("online"))
    await want(plant, "a", start_level="250")
    on_reaching(sim, ["modbus_write"], lambda _: sim.press_stop(), after=True)

    rollout = await apply(plant, soak=5)

    assert states(rollout) == {"a": "rolled_back"} and sim.read("W4:001") == 180
    assert not sim.running and not sim.history.starts


async def test_a_unit_that_vanishes_after_a_write_has_an_unknown_value_until_it_is_read(plant):
    await plant.start(**ALLOWED, rollout={"restart_timeout": 0.3})
    [sim] = await plant.running("a", source=lift("online"))
    await want(plant, "a", start_level="250")
    on_reaching(sim, ["modbus_write"], lambda _: sim.power_cut(math.inf), after=True)

    rollout = await apply(plant)

    assert (
        states(rollout) == {"a": "failed"}
        and "the old values or the new" in rollout["deployments"][0]["reason"]
    )
    assert await values_of(plant, "a") == (250, None, None, "pending")
    sim.power_on()
    await plant.unit_with("a", pending=[])
    assert sim.running and not sim.history.stops and "value.settled" in await kinds(plant)


async def test_a_change_at_the_machine_is_told_and_can_be_accepted_or_undone(plant):
    await plant.start(**ALLOWED)
    kept, undone = await plant.running("a", "b", source=lift("online"))
    await plant.post("/tags", {"target": "a", "name": "Level", "high": "$start_level"})
    kept.write("W4:000", 200)
    await until(lambda: plant.fleet.units.get("a").faults)
    assert [one["message"] for one in (await plant.unit("a"))["faults"]] == [
        "Level is above start_level, 180"
    ]
    kept.write("W4:001", 210)
    undone.write("W4:001", 999)

    for name, live in (("a", 210), ("b", 999)):
        await plant.unit_with(
            name, value_drift=[{"name": "start_level", "held": 180, "wanted": 180, "live": live}]
        )
    await plant.unit_with("a", faults=[], state="in_sync", pending=[])
    assert await values_of(plant, "a") == (180, 180, 210, "drifted")
    assert "--overwrite-drift" in (await apply(plant))["warnings"][0]

    accepted = await plant.cli("param", "accept", "all")

    assert accepted.returncode == 1 and "b: start_level: 999 is above its maximum" in accepted.stderr
    assert await values_of(plant, "a") == (210, 210, 210, "in_sync") and not kept.history
    assert states(await apply(plant, overwrite_drift=True)) == {"b": "deployed"}
    assert undone.read("W4:001") == 180 and (await kinds(plant)).count("value.drifted") == 2


@pytest.mark.lengthy
@pytest.mark.parametrize(
    ("writes", "after", "check", "ending"),
    [
        (1, False, [], "rolled_back"),  # the first value arrives with the kill, and the second never
        (2, True, [], "deployed"),
        (3, True, ["StartLevel < 200"], "rolled_back"),
    ],
)
async def test_a_gateway_that_is_killed_in_a_write_leaves_all_values_or_none(
    tmp_path, writes, after, check, ending
):
    async with ProcessPlant(tmp_path) as plant:
        await plant.start(**ALLOWED)
        [sim] = await plant.running("a", source=lift("online", **WIDE))
        await want(plant, "a", start_level="250", trim="9")
        left = on_reaching(sim, ["modbus_write"] * writes, lambda _: plant.kill(), after=after)
        with suppress(httpx.TransportError):  # the kill can come before the reply
            await plant.post("/parameters/apply", {"to": ["a"], "soak": 0.1, "check": check})
        await until(lambda: not left)

        await plant.start()
        rollout = await plant.get("/rollouts/2")
        state = states(await plant.settled(rollout))["a"]

        assert state == ending and only_written(sim)
        values = (250, 9) if state == "deployed" else (180, 5)
        assert (sim.read("W4:001"), sim.read("W4:012")) == values
        assert ((await values_of(plant, "a"))[1], (await values_of(plant, "a", "trim"))[1]) == values
