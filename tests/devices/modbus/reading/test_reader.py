import random

import pytest

from gateway.devices.modbus.reading.reader import RELEARN_SECONDS
from gateway.devices.protocols import Point, Unreachable, Unreadable
from gateway.simulator.modbus.generic import SimDevice
from tests.devices.modbus.support import asked, profile, registers, tag_points

ILLEGAL = Unreadable("illegal address (Modbus exception 2)")


@pytest.mark.parametrize(
    ("top", "addresses", "requests"),
    [
        ("", range(10), [(0, 10)]),
        ("", [0, 9, 19], [(0, 10), (19, 1)]),
        ("max_gap = 0", [0, 1, 3], [(0, 2), (3, 1)]),
        ("max_registers = 4", range(10), [(0, 4), (4, 4), (8, 2)]),
        ("", range(130), [(0, 125), (125, 5)]),
        ("address_offset = -1", [1, 2], [(0, 2)]),
    ],
)
async def test_reads_are_merged_within_the_limits(connect, top, addresses, requests):
    async with SimDevice(registers(*addresses, top=top)) as unit:
        for n in addresses:
            unit.set(f"r{n}", n)
        assert (await connect(unit).poll(tag_points(unit.profile))).values == list(addresses)
        assert asked(unit) == requests


async def test_a_wide_value_is_never_cut_between_requests(connect):
    model = profile(
        'max_registers = 3\n[tags]\na = "input:0"\nb = "input:1"\nc = {address = "input:2", type = "int32"}'
    )
    async with SimDevice(model) as unit:
        await connect(unit).poll(tag_points(model))
        assert asked(unit) == [(0, 2), (2, 2)]


async def test_an_illegal_address_is_left_out_and_later_tried_again(connect, clock):
    async with SimDevice(registers(*range(10))) as unit:
        driver, points = connect(unit), tag_points(unit.profile)
        unit.refuse("r4")
        for _ in range(2):
            asked(unit)
            assert (await driver.poll(points)).values == [0] * 4 + [ILLEGAL] + [0] * 5
        assert asked(unit) == [(0, 4), (5, 5)]
        unit.refused.clear()
        clock.seconds += RELEARN_SECONDS
        assert (await driver.poll(points)).values == [0] * 10
        assert asked(unit) == [(0, 10)]


@pytest.mark.parametrize("code", [4, 6])
async def test_a_passing_failure_is_gone_at_the_next_poll(connect, code):
    async with SimDevice(registers(0, 1)) as unit:
        driver, points = connect(unit), tag_points(unit.profile)
        unit.refuse("r1", code)
        assert f"exception {code}" in (await driver.poll(points)).values[1].reason
        unit.refused.clear()
        assert (await driver.poll(points)).values == [0, 0]


@pytest.mark.parametrize("seed", range(8))
async def test_any_pattern_of_holes_settles_into_requests_that_all_succeed(connect, seed):
    chance = random.Random(seed)
    addresses = chance.sample(range(60), 30)
    refused = addresses[:4]
    async with SimDevice(registers(*addresses), strict=True) as unit:
        driver, points = connect(unit), tag_points(unit.profile)
        for n in addresses:
            unit.set(f"r{n}", n)
        for n in refused:
            unit.refuse(f"r{n}")
        for _ in range(6):
            asked(unit)
            assert (await driver.poll(points)).values == [ILLEGAL] * 4 + addresses[4:]
        covered = [n for start, count in asked(unit) for n in range(start, start + count)]
        assert covered == sorted(addresses[4:])


async def test_a_point_that_is_no_address_spoils_no_other(connect):
    async with SimDevice(registers(0)) as unit:
        bad, good = (await connect(unit).poll((Point("W4:010", "WORD"), Point("holding:0", "uint16")))).values
        assert ("is not an address" in bad.reason, good) == (True, 0)


@pytest.mark.parametrize("ask", [False, True])
async def test_a_poll_with_nothing_left_to_read_still_notices_an_outage(connect, ask):
    async with SimDevice(registers(0)) as unit:
        driver, points = connect(unit), tag_points(unit.profile) if ask else ()
        unit.refuse("r0")
        await driver.poll(points)
        await driver.poll(points)
    with pytest.raises(Unreachable):
        await driver.poll(points)
