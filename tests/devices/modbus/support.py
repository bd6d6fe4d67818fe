import struct

from gateway.devices.modbus.models.catalog import parse_profile


def profile(text):
    return parse_profile(f'name = "test"\n{text}', "test.toml")


def registers(*addresses, top=""):
    return profile(f"{top}\n[tags]\n" + "".join(f'r{n} = "holding:{n}"\n' for n in addresses))


def tag_points(profile):
    return tuple(tag.point for tag in profile.tags)


async def read(driver, *addresses):
    return list(await driver.read(tuple(map(driver.point, addresses))))


async def codes(driver):
    return [fault.code for fault in (await driver.poll()).faults]


def asked(unit):
    """The start and count of each request since the last call."""
    spans = [struct.unpack_from(">HH", pdu, 1) for pdu in unit.requests]
    unit.requests.clear()
    return spans
