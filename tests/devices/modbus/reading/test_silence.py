"""A device, or its bridge, that gives no reply for an address that it lacks."""

import pytest

from gateway.devices.modbus.reading.reader import RELEARN_SECONDS
from gateway.devices.protocols import Unreachable, Unreadable
from gateway.simulator.modbus.generic import SimDevice
from tests.devices.modbus.support import asked, registers, tag_points


def bad(reading):
    return [index for index, value in enumerate(reading.values) if isinstance(value, Unreadable)]


@pytest.mark.parametrize("wrong", [[0], [3], [7], [8], [0, 8], [2, 3]])
async def test_only_the_address_that_gets_exception_11_is_bad_from_the_first_poll(connect, wrong):
    addresses = [*range(8), 900]
    async with SimDevice(registers(*addresses)) as unit:
        for index in wrong:
            unit.refuse(f"r{addresses[index]}", 11)
        driver, points = connect(unit), tag_points(unit.profile)
        reading = await driver.poll(points)
        assert bad(reading) == wrong and "exception 11" in reading.values[wrong[0]].reason
        asked(unit)
        assert bad(await driver.poll(points)) == wrong
        assert sum(count for _, count in asked(unit)) == 9 - len(wrong)
        await driver.poll()


async def test_a_silent_address_is_left_out_and_later_tried_again_by_itself(connect, clock):
    async with SimDevice(registers(0, 1, 2)) as unit:
        driver, points = connect(unit, timeout=0.2), tag_points(unit.profile)
        unit.ignore("r1")
        assert bad(await driver.poll(points)) == [1]
        clock.seconds += RELEARN_SECONDS
        asked(unit)
        assert bad(await driver.poll(points)) == [1]
        assert asked(unit) == [(1, 1), (0, 1), (2, 1)]
        unit.refused.clear()
        clock.seconds += RELEARN_SECONDS
        assert (await driver.poll(points)).values == [0, 0, 0]


async def test_narrowing_down_waits_for_a_device_that_is_slow_to_give_its_one_connection_back(connect):
    async with SimDevice(registers(0, 1)) as unit:
        unit.server.max_connections, unit.mishaps.slow_release = 1, 0.2
        unit.ignore("r0")
        assert bad(await connect(unit, timeout=0.2).poll(tag_points(unit.profile))) == [0]


async def test_silence_on_the_gap_between_two_tags_spoils_neither(connect):
    async with SimDevice(registers(0, 4)) as unit:
        driver, points = connect(unit), tag_points(unit.profile)
        unit.refuse("holding:2", 11)
        for _ in range(2):
            asked(unit)
            assert (await driver.poll(points)).values == [0, 0]
        assert asked(unit) == [(0, 1), (4, 1)]


async def test_many_silent_addresses_are_narrowed_down_over_several_polls(connect, clock):
    wrong = [n for n in range(40) if n % 3 == 1]
    async with SimDevice(registers(*range(40))) as unit:
        driver, points = connect(unit), tag_points(unit.profile)
        for n in wrong:
            unit.refuse(f"r{n}", 11)
        for _ in range(60):
            reading = await driver.poll(points)
            clock.seconds += 5
        assert bad(reading) == wrong
        assert all("Check the address" in reading.values[n].reason for n in wrong)


async def test_an_outage_blames_no_address_and_costs_few_requests(connect):
    async with SimDevice(registers(*range(40))) as unit:
        driver, points = connect(unit), tag_points(unit.profile)
        await driver.poll(points)
        handlers, requests = unit.server.devices.pop(1), []
        for _ in range(4):
            asked(unit)
            with pytest.raises(Unreachable):
                await driver.poll(points)
            requests.append(len(asked(unit)))
        unit.server.devices[1] = handlers
        assert (await driver.poll(points)).values == [0] * 40
        assert requests == [1, 5, 2, 2]


@pytest.mark.parametrize("addresses", [[40], [40, 41]])
async def test_a_unit_whose_every_address_is_silent_is_online_with_bad_tags(connect, addresses):
    async with SimDevice(registers(0, *addresses)) as unit:
        for address in addresses:
            unit.refuse(f"r{address}", 11)
        driver = connect(unit, registers(*addresses))
        points = tag_points(driver.profile)
        for _ in range(2):
            assert bad(await driver.poll(points)) == list(range(len(addresses)))
        unit.server.devices.pop(1)
        with pytest.raises(Unreachable):
            await driver.poll(points)
