"""Adoption, drift and archives, with units that a technician loaded by hand."""

import json
from dataclasses import replace

import pytest

from compiler.codes.image import build_image, flip_toggle
from compiler.load import load
from compiler.model.project import Network
from compiler.readers.source import pack_source
from gateway.errors import Forbidden
from gateway.fleet.actors import Actor, Role
from tests.compiler.xmprj_builder import SEAL_IN, device, project_zip, small_xmprj
from tests.plant import states
from tests.programs import image_of, overflowing, small
from tests.support import free_port, until

LAMP = " ( DigitalOutput_DO1 ) = (DigitalInput_DI2);"


def vendor_image(xmprj, network=None):
    return build_image(load({"Line3.xmprj": xmprj}).project, network)


def load_by_hand(sim, rungs=(SEAL_IN,), **root):
    xmprj = small_xmprj(rungs, address=sim.network.address, mask=sim.network.mask, **root)
    sim.hand_download(vendor_image(xmprj), archive=project_zip(xmprj))
    return xmprj


async def adopt(plant, *to, **options):
    return {one["unit"]: one for one in await plant.post("/units/adopt", {"to": list(to), **options})}


def outcomes(results):
    return {name: one["outcome"] for name, one in results.items()}


async def test_selection_is_adopted_from_its_archives_and_a_bad_rollout_brings_that_program_back(plant):
    sims = {
        name: await plant.add(name) for name in ("own", "twin", "moved", "stale", "bare", "blank", "junk")
    }
    for name in ("own", "twin", "stale", "junk"):
        load_by_hand(sims[name], MCodeChangeCRC=1, MQTTCRC=0x4400)
    template = small_xmprj()
    sims["moved"].hand_download(vendor_image(template, sims["moved"].network), archive=project_zip(template))
    for name in ("stale", "bare"):
        sims[name].hand_download(image_of(small(5), sims[name]))
    sims["junk"].archive = b"not a ZIP"

    assert outcomes(await adopt(plant, "own", dry_run=True)) == {"own": "would_adopt"}
    assert await plant.get("/projects") == await plant.get("/units/own/archives") == []
    results = await adopt(plant, "all")

    assert outcomes(results) == {
        **dict.fromkeys(("own", "twin", "moved"), "adopted"),
        "stale": "no_match",
        "bare": "no_match",
        "blank": "blank",
        "junk": "failed",
    }
    assert "XOR" in results["own"]["proof"] and results["own"]["project"] == results["twin"]["project"]
    assert "stale, and was kept as backup 1" in results["stale"]["reason"]
    assert (await plant.http.get("/units/stale/archives/latest/source")).content == sims["stale"].archive
    assert (await plant.unit("stale"))["program"]["project"] is None
    assert outcomes(await adopt(plant, "own")) == {"own": "unchanged"}
    assert not any(sim.history.touched for sim in sims.values())

    await plant.push(small(5))
    printed = await plant.cli("unit", "adopt", "bare", "junk", "--project", "small@1")
    assert printed.returncode == 1 and "1 adopted, 1 no match" in printed.stdout and "XOR" in printed.stdout

    before = sims["own"].files
    await plant.push(overflowing())
    assert states(await plant.roll_out(to=["own"])) == {"own": "rolled_back"}
    assert sims["own"].files == before and sims["own"].running


async def test_match_that_leaves_doubt_needs_a_persons_word(plant):
    (twin,) = await plant.running("twin", source=small(logic="Sum = 2;"))
    flipped, next_door, mixed = [await plant.add(name) for name in ("flipped", "next-door", "mixed")]
    credulous = await plant.add("credulous", quirks={"checksum_bits": 0})
    reordered = {**small(), "Work.logic": b"Sum = 2;\nMark = 1;\n"}
    await plant.push(reordered)
    flipped.hand_download(flip_toggle(image_of(reordered, flipped)))
    credulous.hand_download(image_of(small(7), credulous))
    mixed.hand_download(image_of(reordered, mixed))
    unit = plant.fleet.units.get("mixed")
    plant.fleet.programs.apply(unit, replace(unit.program, mixed=True, stranded="a test"))
    assert image_of(reordered, twin).checksum == plant.fleet.units.get("twin").program.baseline.checksum
    # This source's address differs from the unit's by the toggle's bit, which hides the hot fix.
    xmprj = small_xmprj(address="127.0.0.0", mask="255.0.0.0")
    next_door.hand_download(flip_toggle(vendor_image(xmprj, next_door.network)), archive=project_zip(xmprj))

    results = await adopt(plant, "twin", "flipped", "mixed", "credulous", project="small") | await adopt(
        plant, "next-door"
    )

    assert set(outcomes(results).values()) == {"needs_confirmation"}
    causes = {
        "twin": "same checksum",
        "flipped": "hot fix",
        "next-door": "hot fix",
        "mixed": "interrupted",
        "credulous": "cannot hold",
    }
    assert all(cause in results[name]["reason"] for name, cause in causes.items())
    await plant.post("/units/mixed/run", status=409)

    results = await adopt(plant, "flipped", "mixed", project="small", confirm=True)

    assert "on the word of admin" in results["flipped"]["reason"]
    await plant.unit_with("flipped", state="in_sync", sha256=flip_toggle(image_of(reordered, flipped)).digest)
    await plant.unit_with("mixed", state="in_sync", mixed=False, stranded=None)
    await plant.post("/units/mixed/run")


async def test_source_that_the_vendors_tool_compiles_otherwise_is_never_adopted_unasked(plant):
    sims = {name: await plant.add(name) for name in ("same-sum", "other-sum")}
    a, b = "DigitalInput_DI0", "DigitalInput_DI1"
    for sim in sims.values():
        xmprj = load_by_hand(sim, (f" ( DigitalOutput_DO0 ) = ( ({a} OR {b} ) AND  (~{a} OR {b} ) );",))
    sims["other-sum"].hand_download(image_of(small(5), sims["other-sum"]))
    await plant.push({"Line3.xmprj": xmprj}, "line")

    for named in ({}, {"project": "line"}):
        results = await adopt(plant, "all", **named)

        assert outcomes(results) == {"same-sum": "needs_confirmation", "other-sum": "no_match"}
        for reason in (one["reason"] for one in results.values()):
            assert "rung 1" in reason and "the tool's compiled files" in reason and "stale" not in reason


async def test_dialect_without_a_checksum_is_proven_only_over_modbus(plant):
    await plant.push(small())
    for transport in ("tftp", "modbus"):
        sim = await plant.add(transport, dialect="srs", transport=transport)
        sim.hand_download(image_of(small(), sim, dialect="srs"))

    results = await adopt(plant, "all", project="small", confirm=True)

    assert (results["modbus"]["outcome"], results["modbus"]["verified"]) == ("adopted", "read_back")
    assert results["tftp"]["outcome"] == "failed" and "no program checksum" in results["tftp"]["reason"]


async def test_drift_is_seen_after_a_reconnect_and_undone_only_when_asked(plant):
    (sim,) = await plant.running("a", drift_interval=3600)
    baseline = sim.files

    sim.hand_download(image_of(small(2), sim))
    sim.power_cut()

    await plant.unit_with("a", state="drifted")
    await until(lambda: kinds_include(plant, "program.drifted"))
    assert (await plant.settled(await plant.post("/units/a/restore", {"soak": 0})))["state"] == "halted"
    assert not sim.history.touched
    restored = await plant.cli("unit", "restore", "a", "--soak", "0", "--allow-no-rollback", "--wait")
    assert restored.returncode == 0, restored.stderr
    assert sim.files == baseline and sim.running
    await plant.unit_with("a", state="in_sync")


async def kinds_include(plant, kind):
    return kind in [event.kind for event in await plant.events()]


async def test_schedule_stores_only_changed_archives_and_they_can_be_compared(idle_plant):
    plant = await idle_plant.start(archives={"interval": 0.1})
    sim = await plant.add("a")
    xmprj = load_by_hand(sim)

    async def newest(condition):
        async def fits():
            return next(filter(condition, (await plant.get("/units/a/archives"))[:1]), None)

        return await until(fits)

    await newest(lambda one: one["number"] == 1)
    sim.archive = pack_source({"project.xmprj": xmprj})  # the same file, packed anew
    assert sim.archive != project_zip(xmprj)
    assert (await plant.post("/units/back-up", {"to": ["a"]}))[0]["outcome"] == "unchanged"
    load_by_hand(sim, (SEAL_IN, LAMP))
    await newest(lambda one: one["number"] == 2 and one["seen_at"] > one["created_at"])

    diff = await plant.cli("project", "diff", "archive:a@1", "archive:a")
    assert "DigitalOutput_DO1" in diff.stdout, diff.stderr
    await plant.get("/units/a/archives/3/source", 404)

    sim.archive = project_zip(small_xmprj(devices=[device("MQTTForm", Password="hunter2")]))
    secret = await newest(lambda one: one["holds_secrets"])
    archives, unit = plant.services.tools.archives, plant.fleet.units.get("a")
    assert (await archives.pull(unit, 1, Actor("vera", Role.VIEWER)))[1] == project_zip(xmprj)
    with pytest.raises(Forbidden):
        await archives.pull(unit, secret["number"], Actor("olga", Role.OPERATOR))


async def test_unit_moves_to_its_new_address_and_its_stored_source_builds_what_it_holds(plant):
    sim = await plant.simulate(
        "a", host="127.7.2.1", port=free_port(), tftp_port=free_port(), modbus_port=free_port()
    )
    await plant.register(sim)
    await plant.push({"Line3.xmprj": small_xmprj()})
    assert (await plant.roll_out(store_source=True, soak=0))["state"] == "succeeded"
    assert sim.holds(build_image(load({"project.zip": sim.archive}).project))

    moved = await plant.cli("unit", "set-address", "a", "127.7.2.2", "--soak", "0", "--wait", "--json")

    assert json.loads(moved.stdout)["state"] == "succeeded", moved.stdout
    assert sim.network == Network("127.7.2.2", "255.0.0.0", "0.0.0.0")
    await plant.unit_with("a", host="127.7.2.2", state="in_sync")
