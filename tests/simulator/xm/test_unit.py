"""Programs that run, faults that strike, and what a person does at the unit."""

import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from compiler.model.settings import Network
from gateway.simulator.xm import processor
from gateway.simulator.xm.faults import Faults
from gateway.simulator.xm.switches import parse_quirks, plan_fault
from gateway.simulator.xm.unit import SimUnit
from tests.simulator.xm.bench import (
    CONFIRMS,
    MODE,
    RUNNING,
    STOP,
    STOPPED,
    ask,
    download,
    image,
    line_to,
    send_file,
)
from tests.support import until


async def test_logic_timers_and_overflow_follow_the_inputs(unit):
    results = ("Q0:000.00", "Q0:000.01", "S3:016")
    assert not any(map(unit.read, results))
    unit.write("I1:000", 0b1111)
    await until(lambda: all(map(unit.read, results)))


async def test_timer_keeps_time_when_the_process_can_afford_few_scans(unit, monkeypatch):
    monkeypatch.setattr(processor.ALLOWANCE, "scans", lambda cost: 0)
    unit.write("I1:000.02", 1)
    await until(lambda: unit.read("Q0:000.01"))


async def test_restart_clears_the_programs_flags_but_not_the_hardwares(unit):
    unit.write("S3:015", 1)
    unit.write("I1:000.05", 1)
    unit.write("S3:016", 1)
    unit.trip_watchdog()
    assert (unit.running, unit.read("S3:079")) == (False, True)
    await download(unit, image(2))
    assert [unit.read(address) for address in ("S3:015", "I1:000.05", "S3:016", "S3:079")] == [1, 1, 0, 0]


@pytest.mark.parametrize(("after", "mixed"), [(False, False), (True, True)])
async def test_power_cut_strikes_before_or_after_its_step(unit, after, mixed):
    fault = unit.faults.inject("power_cut", "confirm_mcode", after=after, seconds=math.inf)
    with pytest.raises(ConnectionError):
        await send_file(unit, "Mcode.bin", image(2).mcode)
    assert (fault.fired, unit.answering, unit.running, unit.mixed) == (1, False, False, mixed)
    unit.power_on()
    assert unit.running and not unit.history.mixed_runs  # it started itself
    assert await ask(unit, CONFIRMS["Mcode.bin"]) != CONFIRMS["Mcode.bin"]


async def test_corrupted_block_is_refused_once(unit):
    unit.faults.inject("corrupt", "block_mcode", nth=2)
    assert [await send_file(unit, "Mcode.bin", image(2).mcode) for _ in range(2)] == [False, True]


async def test_reset_after_a_step_loses_only_the_reply(unit):
    unit.faults.inject("reset", "stop", after=True)
    with pytest.raises(ConnectionError):
        await ask(unit, STOP)
    assert await ask(unit, MODE) == STOPPED


async def test_dropped_request_is_not_carried_out(unit):
    unit.faults.inject("drop", "stop")
    assert await ask(unit, f"{STOP} {MODE}") == RUNNING


async def test_late_and_split_replies_keep_their_order(unit):
    unit.faults.delay, unit.faults.split_replies = 0.01, True
    async with line_to(unit) as line:
        assert await line.ask(f"{MODE} {STOP}", 10) == f"{RUNNING} {STOPPED}"


def test_loss_follows_its_seed():
    def losses(seed):
        faults = Faults(seed)
        plan_fault(faults, "loss=10%")
        return [faults.loses_packet() for _ in range(1000)]

    assert losses(1) == losses(1) != losses(2)
    assert 60 < sum(losses(1)) < 140


async def test_hooks_see_every_step(unit):
    steps = []
    unit.steps.after = steps.append
    await send_file(unit, "MQTT_CNF.txt", image().mqtt)
    assert steps == ["announce_mqtt", "open_mqtt", "block_mqtt", "confirm_mqtt"]


async def test_hand_download_breaks_connections_and_leaves_a_stale_archive(unit):
    plant = Network("10.1.2.3", "255.255.0.0", "10.1.0.1")
    unit.archive = b"old"
    async with line_to(unit) as line:
        await line.ask(MODE)
        unit.hand_download(image(2, plant))
        with pytest.raises(ConnectionError):
            await line.receive()
    assert (await ask(unit, MODE), unit.network, unit.archive) == (RUNNING, plant, b"old")
    assert unit.holds(image(2, plant)) and not unit.history.touched


async def test_replaced_unit_is_blank_and_has_another_mac(unit):
    mac = unit.mac
    unit.replace_hardware()
    assert (await ask(unit, MODE), unit.files, unit.mac == mac) == (STOPPED, {}, False)


async def test_unplugged_unit_comes_back_on_its_ports(unit):
    port = unit.port
    await unit.stop()
    await unit.start()
    assert (unit.port, await ask(unit, MODE)) == (port, RUNNING)


def test_switches_are_read_as_people_write_them():
    quirks = parse_quirks(["acks-last-block", "restart_seconds=500ms", "checksum_bits=16", "refusal=silence"])
    assert (quirks.acks_last_block, quirks.restart_seconds, quirks.checksum_bits) == (True, 0.5, 16)
    plan_fault(faults := Faults(), "power_cut@block_*,nth=3,after,seconds=2s,times=always,chance=5%")
    [one] = faults.injections
    assert (one.at, one.nth, one.after, one.seconds, one.times, one.chance) == (
        "block_*",
        3,
        1,
        2,
        None,
        0.05,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [("acks_last_blok=1", "Did you mean"), ("refusal=no", "frame, silence"), ("checksum_bits=-1", "whole")],
)
def test_bad_quirk_is_explained(text, message):
    with pytest.raises(ValueError, match=message):
        parse_quirks([text])


@pytest.mark.parametrize(
    ("text", "message"),
    [("loss=nan", "share"), ("fire@run", "no fault"), ("drop@walk", "no step"), ("drop@run,x", "option")],
)
def test_bad_fault_is_explained(text, message):
    with pytest.raises(ValueError, match=message):
        plan_fault(Faults(), text)


@given(st.sampled_from(["Mcode.bin", "Ccode.bin"]), st.integers(0, 200), st.integers(0, 31))
def test_damage_that_goes_unnoticed_gives_another_program_or_none(name, place, bit):
    files = image().files
    lines = files[name].split()
    lines[place % len(lines)] = b"%d" % (int(lines[place % len(lines)]) ^ 1 << bit)
    unit = SimUnit()
    unit.hand_download(SimpleNamespace(files={**files, name: b"\r\n".join(lines) + b"\r\n"}))
    assert unit.running == unit.read("S3:008") != unit.read("S3:097")
