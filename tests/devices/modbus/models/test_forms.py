"""no_value, exponent, strings and masks, from the registers as a manual prints them."""

import re

import pytest

from gateway.devices.modbus.models.catalog import BUILT_IN
from gateway.devices.protocols import Unreadable
from gateway.errors import Invalid
from gateway.simulator.modbus.generic import SimDevice
from tests.devices.modbus.support import profile, tag_points
from tests.monitoring.watching import alarms_when, polls, values_when

BAD = object()


def tag(keys, top=""):
    return profile(f'{top}\n[tags]\nt = {{ address = "holding:0", {keys} }}')


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ('type = "int32", no_value = 0x80000000', "8000 0000", BAD),
        ('type = "int32", no_value = 0x80000000', "8000 0001", -2147483647),
        ('type = "int32_cdab", no_value = [1, 0x80000000]', "0000 8000", BAD),
        ('type = "int16", no_value = -32768', "8000", BAD),
        ('type = "uint64", no_value = 0xFFFFFFFFFFFFFFFF', "FFFF FFFF FFFF FFFF", BAD),
        ('type = "float32", no_value = 0x7F7FFFFF', "7F7F FFFF", BAD),
        ('type = "float32", no_value = -9999', "C61C 3C00", BAD),
        ("no_value = 0", "0000", BAD),
        ('exponent = "holding:1"', "3039 FFFE", 123.45),
        ('exponent = "holding:1", type = "int16"', "FFFF 0003", -1000.0),
        ('exponent = "holding:1"', "3039 8000", BAD),
        ('exponent = "holding:1", no_value = 0xFFFF', "FFFF 0000", BAD),
        ('type = "string", length = 4', "4142 3132 3334 0000", "AB1234"),
        ('type = "string", length = 2, word_order = "badc"', "4241 2031", "AB1"),
        ('type = "string", length = 3', "B043 0A41 0041", "°C\ufffdA"),
        ("mask = 0x00F0", "1234", 3),
        ('mask = 0xFF00, type = "int16"', "F234", 0xF2),
        ('mask = 0x00FF0000, type = "uint32_cdab"', "5678 1234", 0x34),
        ('mask = 0x0C00, type = "bool"', "1234", False),
        ("mask = 0x00F0, no_value = 0xFFFF", "FFFF", BAD),
    ],
)
async def test_registers_give_the_value_that_the_manual_defines(connect, keys, words, value):
    async with SimDevice(tag(keys)) as unit:
        unit.cells.update(((3, n), int(word, 16)) for n, word in enumerate(words.split()))
        [read] = (await connect(unit).poll(tag_points(unit.profile))).values
    assert isinstance(read, Unreadable) if value is BAD else (read, type(read)) == (value, type(value))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('type = "string"', "t.length: a string needs one"),
        ("length = 2", "t.length: only a string"),
        ('type = "string", length = 30', "wider than max_registers"),
        ('type = "string", length = 2, scale = 2', "a string has no scale"),
        ("mask = 0x10000", "t.mask: 0x10000 is wider than the 16 bits"),
        ('type = "float32", mask = 1', "t.mask: it needs a whole number"),
        ("no_value = 0x80000000", "t.no_value: 0x80000000 is no raw pattern of a uint16"),
        ('exponent = "coil:1"', "t.exponent: coil:1 is one bit"),
        ("exponent = -2", "give a scale of 1e-2"),
    ],
)
def test_a_key_that_does_not_fit_its_type_is_refused(keys, cause):
    with pytest.raises(Invalid, match=cause):
        tag(keys, top="max_registers = 25")


@pytest.mark.parametrize("address", ["40001", "400001", "30001", "10001", "499999", "70000", "0", "x:1", "?"])
def test_every_address_that_an_error_advises_is_taken(address):
    for model in (tag("scale = 1"), BUILT_IN["MCP-4"], BUILT_IN["xLogic"]):
        with pytest.raises(Invalid) as refusal:
            model.point(address)
        for advised in re.findall(r"(?:write|as in|or) ([a-z]+:\d+)", str(refusal.value)):
            assert model.point(advised).address == advised


async def test_the_keys_work_in_profiles_and_rules_and_one_mistyped_tag_is_all_that_is_bad(plant):
    text = """[tags]
    power = { address = "holding:0", type = "int32", no_value = 0x80000000 }
    energy = { address = "holding:2", exponent = "factor", scale = 10 }
    factor = { address = "holding:3", type = "int16" }
    serial = { address = "holding:4", type = "string", length = 4 }
    """
    meter = await plant.stack.enter_async_context(SimDevice(profile(f'word_order = "cdab"\n{text}')))
    for name, value in {"power": -(2**31), "holding:2": 12345, "factor": -2, "serial": "AB1234"}.items():
        meter.set(name, value)
    meter.set("holding:9", 0x1234)
    meter.refuse("holding:900", 11)
    await plant.call("POST", "/profiles", content=f'name = "meter"\nword_order = "cdab"\n{text}')
    await plant.post("/units", {"name": "m", "host": meter.host, "model": "meter", "modbus_port": meter.port})
    for rule in (
        {"name": "power", "low": 0},
        {"name": "step", "address": "holding:9", "mask": "0x00F0"},
        {"name": "typo", "address": "holding:900"},
    ):
        await plant.post("/tags", {"target": "m", **rule})

    good = {"energy": (1234.5, "good"), "serial": ("AB1234", "good"), "step": (3, "good")}
    await values_when(plant, "m", power=(None, "bad"), typo=(None, "bad"), **good)
    await polls(plant, "m")
    await alarms_when(plant)
    checks = (await plant.post("/units/m/doctor"))["checks"]
    assert [one["detail"].split()[0] for one in checks if one["check"] == "tags"] == ["power", "typo"]
