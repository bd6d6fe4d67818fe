import asyncio
from datetime import datetime, timedelta

import pytest

from compiler.model.addresses import DataType
from compiler.model.project import Model
from gateway.clock import Clock
from gateway.devices.addressing import AllowList
from gateway.devices.protocols import BadReply, Guards, Mode, Point, Refused, Unreachable, Unreadable
from gateway.devices.xm import frames
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.endpoint import Endpoint
from gateway.devices.xm.frames import Reset
from gateway.errors import Forbidden, Invalid
from gateway.simulator.xm.unit import SimUnit
from tests.devices.xm.images import OLD
from tests.support import free_port, until

WORD, REAL, FLAG = Point("W4:010", "INT"), Point("P5:003", "REAL"), Point("F2:700", "BOOL")


class SetClock(Clock):
    seconds = 0.0

    def monotonic(self):
        return self.seconds


def record_requests(client):
    sent = []
    client.trace = lambda direction, data: direction == "sent" and sent.append(data)
    return sent


@pytest.mark.parametrize("old_firmware", [False, True])
async def test_healthy_unit_with_split_replies(bench, old_firmware):
    unit, client = await bench(OLD, old_module_codes=old_firmware, two_digit_year=old_firmware)
    unit.faults.split_replies = True
    unit.write("W4:010", -5, DataType.INT)
    unit.write("P5:003", 2.5)
    unit.write("F2:700", True)
    reading = await client.poll((WORD, REAL, FLAG, WORD))
    assert (reading.mode, reading.faults, reading.program_present) == (Mode.RUN, (), True)
    assert reading.values == [-5, 2.5, True, -5]
    assert (reading.diagnostics["firmware"], reading.diagnostics["power_on_status"]) == ("SIM-1.0.0", 0)
    details = await client.network_details()
    assert (details.address, details.mask, details.mac) == ("127.0.0.1", "255.0.0.0", unit.mac)
    assert (await client.login(OLD.checksum)).program_matches
    assert not (await client.login(OLD.checksum ^ 1)).program_matches
    assert not unit.history.touched


async def test_blank_unit_has_no_program_and_will_not_run(bench):
    _, client = await bench()
    reading = await client.poll()
    assert (reading.program_present, [fault.code for fault in reading.faults]) == (False, ["no_program"])
    assert await client.run() is Mode.STOP


async def test_steady_poll_is_one_request_and_hands_back_the_same_objects(bench):
    unit, client = await bench(OLD)
    unit.write("S3:012", 0x40)
    first = await client.poll((WORD,))
    sent = record_requests(client)
    second = await client.poll((WORD,))
    assert [fault.message for fault in first.faults] == ["expansion 2: wrong module type"]
    assert (len(sent), unit.connections_accepted) == (1, 1)
    assert second.faults is first.faults
    assert second.diagnostics is first.diagnostics
    unit.trip_watchdog()
    assert "watchdog" in [fault.code for fault in (await client.poll()).faults]


async def test_slow_words_and_the_connection_are_renewed_in_time(bench):
    unit, client = await bench(OLD)
    client.clock = SetClock()
    await client.poll()
    unit.write("S3:101", 12)
    assert "expansion_1_firmware" not in (await client.poll()).diagnostics
    client.clock.seconds = 31
    assert (await client.poll()).diagnostics["expansion_1_firmware"] == 12
    client.clock.seconds = 301
    await client.poll()
    assert (unit.connections_accepted, client.connections) == (2, 0)


@pytest.mark.parametrize("limit", [45, 38])
async def test_many_points_keep_their_order_and_a_bad_one_spoils_no_other(bench, limit):
    unit, client = await bench(OLD, max_poll_items=limit)
    for n in range(100):
        unit.write(f"W4:{n * 10}", n)
    points = (Point("Z10:000", "DWORD"), *(Point(f"W4:{n * 10}", "WORD") for n in range(100)))
    for values in ((await client.poll(points)).values, await client.read(points)):
        assert isinstance(values[0], Unreadable)
        assert values[1:] == list(range(100))
    assert client.connections == 0


async def test_point_that_the_unit_refuses_is_singled_out(scripted, stack):
    def answer(request):
        if b"\x04\x0e\x05" in request:
            return bytes.fromhex("FC 02 EA EF 92 FA")
        return frames.enclose(0xFC, bytes(sum(request[2:-2:3])), 0xFA)

    client = XmClient(Endpoint("127.0.0.1", await scripted(answer)), Model.XM14DT)
    stack.callback(client.close)
    reading = await client.poll((WORD, REAL, FLAG))
    assert reading.values == [0, Unreadable("the unit refused to read P5:003"), False]


async def test_refused_status_is_an_error_and_never_a_reading(bench):
    _, client = await bench(OLD, max_poll_items=2)
    with pytest.raises(Refused, match="read of its status"):
        await client.poll()


@pytest.mark.parametrize("meanwhile", ["nothing", "login", "failed poll"])
async def test_restart_is_counted_once(bench, meanwhile):
    unit, client = await bench(OLD)
    await client.poll()
    unit.power_cut(float("inf"))
    if meanwhile == "failed poll":
        with pytest.raises(Unreachable):
            await client.poll()
    unit.power_on()
    await until(lambda: unit.answering)
    if meanwhile == "login":
        await client.login()
    await client.poll()
    await client.poll()
    assert client.connections == 1


async def test_unit_with_room_for_one_connection_does_not_seem_to_restart_at_every_login(bench):
    _, client = await bench(OLD, max_connections=1)
    for _ in range(5):
        await client.poll()
        await client.login()
    assert client.connections == 1


async def test_damaged_reply_is_read_again(bench):
    unit, client = await bench(OLD)
    await client.poll()
    damage = unit.faults.inject("corrupt", "poll")
    assert ((await client.poll()).faults, damage.fired) == ((), 1)


async def test_damaged_network_details_are_never_believed(bench):
    unit, client = await bench(OLD)
    sound = await client.network_details()

    damage = unit.faults.inject("corrupt", "details", times=2)
    assert (await client.network_details(), damage.fired) == (sound, 2)
    unit.faults.inject("corrupt", "details", times=3)
    with pytest.raises(BadReply, match="do not agree"):
        await client.network_details()


async def test_late_reply_never_answers_the_next_request(bench):
    unit, client = await bench(OLD, timeout_scale=0.05)
    unit.write("W4:010", 1)
    unit.faults.delay = 5
    with pytest.raises(Unreachable, match=r"read: no reply within 0\.6 s"):
        await client.read((WORD,))
    unit.faults.clear()
    unit.write("W4:010", 2)
    assert await client.read((WORD,)) == [2]


async def test_cancelled_poll_leaves_the_client_usable(bench):
    unit, client = await bench(OLD)
    lost = unit.faults.inject("drop", "poll")
    task = asyncio.create_task(client.poll())
    await until(lambda: lost.fired)
    task.cancel()
    await until(task.done)
    assert (await client.poll()).mode is Mode.RUN


async def test_unreachable_unit_gives_one_clear_line():
    client = XmClient(Endpoint("127.0.0.1", free_port()), Model.XM14DT)
    with pytest.raises(Unreachable, match=r"^127\.0\.0\.1:\d+: cannot connect: connection refused\. Check"):
        await client.poll()


@pytest.mark.parametrize(
    ("model", "code", "kilobytes"), [("XM-17-ADT", 2, 255), ("XM-14-DT-E", 8, 511), ("XM-17-ADT-E", 10, 511)]
)
async def test_each_model_answers_to_its_own_code(model, code, kilobytes):
    assert frames.login(0, model).frame[9] == code
    async with SimUnit("press", Model(model)) as unit:
        client = XmClient(Endpoint("127.0.0.1", unit.port), Model.XM14DT)
        assert await client.identify() is Model(model)
        assert (await client.poll()).diagnostics["program_memory_total_kb"] == kilobytes
        client.close()


async def test_wrong_model_is_named(bench):
    _, client = await bench()
    client.model = Model.XM17ADT
    with pytest.raises(Refused, match="is an XM-14-DT, not an XM-17-ADT"):
        await client.require_model()


@pytest.mark.parametrize(("code", "name"), [(9, "XM-14-DT-HIO-E"), (6, "XBLD-14E"), (77, None)])
async def test_unsupported_model_is_identified(scripted, code, name):
    def answer(request):
        body = bytes([1, 0, 0, 0, 0, request[9] != code])
        return bytes([0xDB, *body, frames.check_byte(body), 0xDA])

    assert await XmClient(Endpoint("127.0.0.1", await scripted(answer)), Model.XM14DT).identify() == name


@pytest.mark.parametrize("other_forms", [False, True])
async def test_operating_a_unit(bench, other_forms):
    unit, client = await bench(
        OLD, documented_replies=other_forms, echoes_mode=other_forms, needs_padding=True
    )
    assert (await client.stop(), unit.running) == (Mode.STOP, False)
    assert (await client.run(), unit.running) == (Mode.RUN, True)

    wanted = datetime.fromisoformat("2031-03-09 14:56:31")
    await client.set_clock(wanted)
    assert abs((await client.poll()).clock - wanted) < timedelta(seconds=30)

    await client.force({WORD: -2, REAL: "2.5", **{Point(f"F2:{n}", "BOOL"): True for n in range(500, 512)}})
    assert (len(unit.forces), await client.read((WORD, REAL))) == (14, [-2, 2.5])
    await client.unforce([WORD])
    assert "W4:010" not in unit.forces
    await client.unforce_all()
    assert not unit.forces

    await client.reset(Reset.ORIGIN)
    await until(lambda: not unit.files)


async def test_one_bad_value_forces_nothing(bench):
    unit, client = await bench(OLD)
    with pytest.raises(Invalid, match="W4:010"):
        await client.force({**{Point(f"F2:{n}", "BOOL"): True for n in range(10)}, WORD: 40_000})
    assert not unit.forces


async def test_run_whose_reply_is_lost_is_not_repeated(bench):
    unit, client = await bench(OLD)
    await client.poll()
    unit.faults.inject("reset", "run", after=True)
    with pytest.raises(Unreachable):
        await client.run()
    assert sum(start.commanded for start in unit.history.starts) == 1


async def test_guards_come_before_contact_and_before_each_change(bench):
    def forbid():
        raise Forbidden("no longer the leader")

    unit, client = await bench(OLD)
    client.guards = Guards(before_contact=AllowList(["127.0.0.2"]).check)
    with pytest.raises(Forbidden):
        await client.poll()
    assert unit.connections_accepted == 0
    client.guards = Guards(before_write=forbid)
    with pytest.raises(Forbidden):
        await client.stop()
    assert (await client.poll()).mode is Mode.RUN
