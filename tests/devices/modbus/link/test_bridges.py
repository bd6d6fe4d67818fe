"""Several ids behind one bridge, and devices that need time. Cases run side by side, for they mostly wait."""

import asyncio
import time
from contextlib import suppress

import pytest

from gateway.devices.modbus.link import channel
from gateway.devices.protocols import Guards, Unreachable, Unreadable
from gateway.errors import Invalid
from gateway.simulator.modbus.generic import SimDevice
from tests.devices.modbus.support import read, registers, tag_points

pytestmark = pytest.mark.lengthy

TIMEOUT = 0.3
BRIDGES = [
    {},
    {"bus_timeout": 0.1, "after_waiting": "exception"},
    {"bus_timeout": 0.7, "after_waiting": "exception"},
    {"bus_timeout": 0.4, "while_waiting": "discard"},
    {"bus_timeout": 0.7, "while_waiting": "busy"},
    {"bus_timeout": 0.1, "after_waiting": "hang up"},
    {"bus_timeout": 0.4, "after_waiting": "hang up"},
    {"after_waiting": "stick"},
]


@pytest.fixture(autouse=True)
def short_turns(monkeypatch):
    monkeypatch.setattr(channel, "SILENT_TIMEOUT", 0.02)
    monkeypatch.setattr(channel, "_REST_AFTER_HANG_UP", 0.1)


def bridge(**mishaps):
    unit = SimDevice(registers(0))
    unit.set("r0", 10)
    unit.server.devices[2] = unit.server.devices[1]
    unit.server.max_connections = 1
    for name, value in mishaps.items():
        setattr(unit.mishaps, name, value)
    return unit


async def test_a_dead_id_costs_its_neighbour_no_value_whatever_the_bridge_does(connect):
    async def outcomes(mishaps, from_the_start):
        async with bridge(slow_release=0.3, silent_ids={2}, **mishaps) as unit:
            alive, dead = (connect(unit, device_id=id, timeout=TIMEOUT) for id in (1, 2))
            if not from_the_start:
                await alive.poll()

            async def try_the_dead():
                for _ in range(3):
                    with suppress(Unreachable):
                        await dead.poll()

            seen, trying = set(), asyncio.create_task(try_the_dead())
            while not trying.done():
                await asyncio.sleep(0.02)
                try:
                    seen.update(await read(alive, "holding:0"))
                except Unreachable as error:
                    seen.add(f"{mishaps}: {error}")
            await trying
            return seen

    cases = [outcomes(mishaps, start) for mishaps in BRIDGES for start in (False, True)]
    assert set().union(*await asyncio.gather(*cases)) == {10}


async def test_a_second_dead_id_does_not_keep_a_bridge_hanging_up(connect):
    async with bridge(slow_release=0.2, silent_ids={3}, bus_timeout=0.3, after_waiting="hang up") as unit:
        alive, dying, dead = (connect(unit, device_id=id) for id in (1, 2, 3))
        await asyncio.gather(alive.poll(), dying.poll())
        unit.mishaps.silent_ids.add(2)
        *lost, values = await asyncio.gather(
            dead.poll(), dying.poll(), read(alive, "holding:0"), return_exceptions=True
        )
        assert values == [10] and all(isinstance(error, Unreachable) for error in lost)
        assert unit.server.accepted <= 4


async def test_a_bridge_that_stuck_once_gets_a_new_connection_before_a_neighbour_loses_a_request(connect):
    async with bridge(slow_release=0.1, silent_ids={2}, after_waiting="stick") as unit:
        alive, dead = (connect(unit, device_id=id, timeout=1) for id in (1, 2))
        await read(alive, "holding:0")
        connections = []
        for _ in range(2):
            with pytest.raises(Unreachable):
                await dead.poll()
            connections.append(alive._channel._line.wire is not None)
            assert await read(alive, "holding:0") == [10]
        assert connections == [True, False]


async def test_a_neighbour_does_not_wait_out_a_silent_ids_time_out(connect):
    async with bridge() as unit:
        alive, dead = connect(unit), connect(unit, device_id=7, timeout=100)
        with pytest.raises(Unreachable, match="Modbus exception 11"):
            await dead.poll()
        unit.mishaps.silent_ids.add(7)
        unit.requests.clear()
        waiting = asyncio.create_task(dead.poll())
        while not unit.requests:
            assert await read(alive, "holding:0") == [10]
        for _ in range(20):
            assert await read(alive, "holding:0") == [10]
            await asyncio.sleep(0.005)
        assert not waiting.done() and unit.server.accepted == 1
        waiting.cancel()


async def test_a_slow_device_that_loses_a_reply_is_good_at_the_next_poll(connect):
    async with bridge(delays={2: 0.1}) as unit:
        quick, slow = connect(unit), connect(unit, device_id=2, timeout=0.5)
        points = tag_points(unit.profile)
        await asyncio.gather(quick.poll(), slow.poll(points))
        unit.mishaps.lose_replies = 1
        with pytest.raises(Unreachable):
            await slow.poll(points)
        readings = await asyncio.gather(slow.poll(points), quick.poll(points))
        assert [reading.values for reading in readings] == [[10], [10]]


@pytest.mark.parametrize(
    ("mishaps", "top", "options"),
    [
        ({"deaf_for": 0.05}, 'connect_pause = "250ms"', {}),
        ({"deaf_for": 0.05}, "", {"connect_pause": "0.25"}),
        ({"needs_gap": 0.04}, "request_pause = 0.04", {}),
        ({"needs_gap": 0.04}, "", {"request_pause": "40ms"}),
    ],
)
async def test_a_device_that_needs_a_pause_answers_every_request(connect, mishaps, top, options):
    async with SimDevice(registers(0, 100, 200, top=top)) as unit:
        for name, value in mishaps.items():
            setattr(unit.mishaps, name, value)
        reading = await connect(unit, options=options).poll(tag_points(unit.profile))
        assert (reading.values, len(unit.requests)) == ([0, 0, 0], 3)


def test_a_pause_in_bare_milliseconds_is_refused():
    with pytest.raises(Invalid, match="write 40 ms as 40ms"):
        registers(0, top="request_pause = 40")


async def test_an_address_that_costs_the_connection_spoils_neither_another_tag_nor_a_neighbour(connect):
    async def outcome(after_waiting, with_neighbour, stuck_before=False):
        async with SimDevice(registers(0, 1)) as unit:
            server, mishaps = unit.server, unit.mishaps
            server.devices[2], server.max_connections = server.devices[1], 1
            mishaps.slow_release, mishaps.bus_timeout, mishaps.after_waiting = 0.1, 0.05, after_waiting
            unit.ignore("r1")
            mistyped, points = connect(unit, timeout=TIMEOUT), tag_points(unit.profile)
            neighbour = connect(unit, device_id=2, timeout=TIMEOUT) if with_neighbour else None

            async def narrow_down():
                while True:
                    with suppress(Unreachable):
                        return (await mistyped.poll(points)).values
                    await asyncio.sleep(0.05)

            if not neighbour or stuck_before:
                await read(mistyped, "holding:0")
            if stuck_before:
                mistyped._channel._line.sticks(time.monotonic())
            async with asyncio.timeout(60), asyncio.TaskGroup() as group:
                narrowing = group.create_task(narrow_down())
                while neighbour and not narrowing.done():
                    assert await read(neighbour, "holding:0") == [0]
                    await asyncio.sleep(0.02)
            return [isinstance(value, Unreadable) for value in narrowing.result()]

    cases = [outcome(how, shared) for how in ("hang up", "stick") for shared in (False, True)]
    cases += [outcome("stick", shared, stuck_before=True) for shared in (False, True)]
    assert await asyncio.gather(*cases) == [[False, True]] * 6


async def test_a_bridge_that_loses_requests_is_found_out_with_several_neighbours_too(channels):
    async with bridge(silent_ids={3}, bus_timeout=0.15, while_waiting="discard") as unit:
        first, second, dead = (
            channels.channel(unit.host, unit.port, id, Guards(), TIMEOUT) for id in (1, 2, 3)
        )

        def ask(one):
            return one.read(bytes.fromhex("03 0000 0001"), 2, doubtful=one is dead)

        await ask(first)
        lost, *values = await asyncio.gather(ask(dead), ask(first), ask(second), return_exceptions=True)
        assert isinstance(lost, Unreachable) and values == [b"\0\x0a"] * 2
        assert first._line.one_at_a_time
