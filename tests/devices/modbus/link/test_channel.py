import asyncio
from datetime import datetime

import pytest

from gateway.devices.protocols import BadReply, Guards, Unreachable
from gateway.errors import Forbidden
from gateway.simulator.modbus.generic import SimDevice
from gateway.simulator.modbus.xlogic import SimXLogic
from tests.devices.modbus.support import read, registers
from tests.support import until

NOON = datetime.fromisoformat("2027-01-05 12:00")


@pytest.fixture
async def unit():
    async with SimDevice(registers(0, 1)) as unit:
        unit.set("r0", 10)
        unit.set("r1", 11)
        yield unit


def forbid(*_):
    raise Forbidden("not allowed")


async def test_a_time_out_keeps_the_socket_and_its_late_reply_shifts_nothing(connect, unit):
    patient = connect(unit)
    await patient.poll()
    unit.mishaps.delay = 0.2
    with pytest.raises(Unreachable, match=r"no reply within 0\.05 s"):
        await read(connect(unit, timeout=0.05), "holding:0")
    assert await read(patient, "holding:1") == [11]  # the late reply fell due while this one waited
    assert unit.server.accepted == 1


async def test_a_doubled_reply_answers_no_later_request(connect, unit):
    driver, sent = connect(unit), [b""]

    def repeat_the_last(frame):
        sent.append(frame)
        return sent[-2] + frame

    unit.mishaps.rewrite = repeat_the_last
    assert [await read(driver, f"holding:{n}") for n in (0, 1, 0)] == [[10], [11], [10]]


@pytest.mark.parametrize(
    ("rewrite", "cause"),
    [
        (lambda f: f[:5] + b"\x05" + f[6:8] + b"\x02" + f[9:11], "asked for 4 bytes of data and got 2"),
        (
            lambda f: f[:5] + b"\x09" + f[6:8] + b"\x06" + f[9:] + b"\0\0",
            "asked for 4 bytes of data and got 6",
        ),
        (lambda f: f[:5] + b"\x02" + f[6:8], "and got 0"),
        (lambda f: f[:6] + b"\x09" + f[7:], "id 9 answered"),
        (lambda f: f[:7] + b"\x04" + f[8:], "answered function 4"),
        (lambda f: f[:7] + b"\x83" + f[8:], "an exception reply of 6 bytes"),
        (lambda f: b"HTTP/1.1 400 Bad Request\r\n\r\n", "not Modbus TCP: 'HTTP/1.1 400 Bad Request'. A web"),
        (lambda f: bytes.fromhex("010304000A000B9BF6"), "not Modbus TCP: 01 03 04 00 0A 00 0B 9B F6"),
        (lambda f: f[:8] + b"\x05" + f[9:], "has 4 bytes of data and says 5"),
    ],
)
async def test_a_wrong_reply_gives_no_value_and_the_next_poll_starts_afresh(connect, unit, rewrite, cause):
    driver = connect(unit)
    unit.mishaps.rewrite = rewrite
    with pytest.raises(BadReply, match=cause):
        await read(driver, "holding:0", "holding:1")
    unit.mishaps.rewrite = None
    assert await read(driver, "holding:0", "holding:1") == [10, 11]
    assert unit.server.accepted == 2


async def test_a_reply_that_arrives_byte_by_byte_is_put_together(connect, unit):
    frames = []
    unit.mishaps.rewrite = lambda frame: frames.append(frame) or b""
    reading = asyncio.create_task(read(connect(unit), "holding:0", "holding:1"))
    [frame], [socket] = await until(lambda: frames), unit.server.connections
    for byte in frame:
        socket.write(bytes([byte]))
        for _ in range(3):
            await asyncio.sleep(0)
    assert await reading == [10, 11]


async def test_a_reset_fails_at_once_and_a_closed_port_says_so(connect, unit):
    driver = connect(unit, timeout=100)
    unit.mishaps.reset = True
    with pytest.raises(Unreachable, match="closed the connection"):
        await driver.poll()
    await unit.stop()
    with pytest.raises(Unreachable, match="connection refused"):
        await driver.poll()


async def test_a_socket_dropped_while_idle_costs_no_poll(connect, unit):
    driver = connect(unit)
    await driver.poll()
    unit.server.drop_connections()
    assert await read(driver, "holding:1") == [11]


async def test_ids_behind_one_host_share_a_socket_until_the_last_leaves(connect, unit):
    for n in range(2, 21):
        other = SimDevice(unit.profile, device_id=n)
        other.set("r0", 10 * n)
        unit.server.devices.update(other.server.devices)
    drivers = [connect(unit, device_id=n) for n in range(1, 21)]
    assert await asyncio.gather(*(read(d, "holding:0") for d in drivers)) == [[10 * n] for n in range(1, 21)]
    for driver in drivers[1:]:
        driver.close()
    await drivers[0].poll()
    assert unit.server.accepted == 1
    drivers[0].close()
    await until(lambda: not unit.server.connections)


async def test_an_id_that_the_bridge_cannot_reach_is_offline(connect, unit):
    with pytest.raises(Unreachable, match="the bridge gets no reply from this id"):
        await connect(unit, device_id=7).poll()


@pytest.mark.parametrize(
    ("rewrite", "cause"),
    [
        (lambda f: f[:9], "broke off after 9 bytes: 00 01 00 00 00 05 01 03 02"),
        (lambda f: b"\x77" + f[1:], "had another transaction id: 77"),
    ],
)
async def test_a_time_out_says_what_came_instead(connect, unit, rewrite, cause):
    unit.mishaps.rewrite = rewrite
    with pytest.raises((BadReply, Unreachable), match=cause):
        await read(connect(unit, timeout=0.15), "holding:0")


async def test_a_device_that_echoes_no_transaction_id_never_gets_a_late_reply_taken_for_a_new_one(
    connect, unit
):
    hasty, patient = connect(unit, timeout=0.05), connect(unit)
    unit.mishaps.rewrite = lambda frame: b"\0\0" + frame[2:]
    await patient.poll()
    unit.mishaps.delay = 0.2
    with pytest.raises(Unreachable):
        await read(hasty, "holding:0")
    assert await read(patient, "holding:1") == [11]


async def test_a_cancelled_poll_leaves_the_line_usable(connect, unit):
    driver = connect(unit)
    unit.mishaps.silent = True
    poll = asyncio.create_task(driver.poll())
    await until(lambda: unit.requests)
    poll.cancel()
    await asyncio.wait([poll])
    unit.mishaps.silent = False
    assert await read(driver, "holding:1") == [11]


async def test_a_forbidden_address_gets_no_request_even_on_an_open_socket(connect, unit):
    guarded = connect(unit, guards=Guards(before_contact=forbid))
    with pytest.raises(Forbidden):
        await guarded.poll()
    assert unit.server.accepted == 0
    await connect(unit).poll()
    with pytest.raises(Forbidden):
        await guarded.poll()
    assert len(unit.requests) == 1


async def test_a_forbidden_write_is_not_sent(connect):
    async with SimXLogic() as unit:
        with pytest.raises(Forbidden):
            await connect(unit, "xLogic", guards=Guards(before_write=forbid)).set_clock(NOON)
        assert {pdu[0] for pdu in unit.requests} == {3}


async def test_a_write_that_loses_its_connection_is_not_sent_again(connect):
    async with SimXLogic() as unit:
        guards = Guards(before_write=lambda: setattr(unit.mishaps, "reset", True))
        with pytest.raises(Unreachable):
            await connect(unit, "xLogic", guards=guards).set_clock(NOON)
        assert [pdu[0] for pdu in unit.requests] == [3, 16]
