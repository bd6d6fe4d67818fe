"""A stranded unit is kept stopped, and its record is not undone."""

from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from gateway.fleet.events import Event
from gateway.fleet.programs import read_programs
from gateway.fleet.unit import ProgramState
from tests.programs import image_of, small
from tests.support import free_port, until


async def stranded(plant, **config):
    sim = await plant.simulate("a", quirks={"mode_after_power_cut": "run"})
    sim.hand_download(image_of(small(), sim))
    sim.press_stop()
    await plant.register(sim, drift_interval=3600, **config)
    unit = plant.fleet.units.get("a")
    await until(lambda: unit.online or unit.offline_since)
    async with unit.exclusive():
        program = replace(unit.program, mixed=True, stranded="a test", mac=sim.mac)
        await plant.fleet.programs.record(unit, program, Event("deployment.stranded", "", unit=unit))
    return sim


async def told(plant, kind):
    await plant.fleet.store.flush()
    return [event.message for event in await plant.events() if event.kind == kind]


@pytest.mark.parametrize("way", ["xm", "modbus", "modbus that does not answer"])
async def test_stranded_unit_is_stopped_each_time_that_it_runs(plant, way):
    closed = {"modbus_port": free_port()} if "not" in way else {}
    sim = await stranded(plant, poll_via=way.split()[0], **closed)

    for count, start in enumerate((lambda: sim.power_cut(0.02), sim.press_run, sim.press_run), 1):
        sim.history.clear()
        start()
        await until(lambda: any(stop.commanded for stop in sim.history.stops))

        async with plant.fleet.units.get("a").lock:
            assert not sim.running
            assert len(await told(plant, "unit.stopped")) == count


@pytest.mark.parametrize("way", ["xm", "modbus"])
async def test_failed_stop_is_told_once_and_tried_at_each_poll(plant, way):
    sim = await stranded(plant, poll_via=way)
    refusal = sim.faults.inject("reset", "stop", times=None)

    with capture_logs() as logs:
        sim.press_run()
        await until(lambda: refusal.fired >= 4)

    (message,) = await told(plant, "unit.stop_failed")
    assert "was found running" in message
    assert [entry["event"] for entry in logs].count("a stranded unit cannot be stopped") == 1
    sim.faults.clear()
    await until(lambda: told(plant, "unit.stopped"))
    assert not sim.running


async def test_other_machine_at_a_stranded_units_address_is_left_running(plant):
    sim = await stranded(plant, poll_via="modbus")
    unit, steps = plant.fleet.units.get("a"), []
    async with unit.lock:
        plant.fleet.programs.apply(unit, replace(unit.program, mac="8C:1F:64:FF:FF:FF"))
        sim.press_run()
        sim.steps.before = steps.append

    await until(lambda: steps.count("login") >= 6)

    assert sim.running and "stop" not in steps


@pytest.mark.parametrize("applied", [True, False])
async def test_finding_that_is_written_late_does_not_undo_a_later_record(plant, monkeypatch, applied):
    (sim,) = await plant.running("a")
    fleet, unit, late = plant.fleet, plant.fleet.units.get("a"), []
    async with unit.lock:
        sim.hand_download(image_of(small(7), sim))
        with monkeypatch.context() as patch:
            patch.setattr(fleet.store, "defer", late.append)
            await fleet.programs.check(unit, unit.reading)
        assert unit.program.state is ProgramState.DRIFTED
        later = replace(unit.program, state=ProgramState.UNKNOWN, mixed=True, stranded="a test")
        await fleet.store.write(lambda session: fleet.programs.save(session, unit, later))
        if applied:
            fleet.programs.apply(unit, later)

        await fleet.store.write(lambda session: [work(session) for work in late])

        assert (await fleet.store.read(read_programs))[unit.id] == later
