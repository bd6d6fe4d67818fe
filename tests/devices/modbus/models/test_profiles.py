import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.devices.modbus.models.catalog import (
    BUILT_IN,
    check_options,
    find_profile,
    load_profiles,
    parse_profile,
)
from gateway.devices.protocols import Point, Tag
from gateway.errors import Invalid
from tests.devices.modbus.support import profile
from tests.support import ROOT

EXAMPLE = (ROOT / "config" / "profiles" / "energy-meter.toml").read_text("utf-8")
CLOCK = '[clock]\nfields = ["year", "month", "day", "hour", "minute", "second"]\n'


def test_a_tag_keeps_all_that_is_said_of_it():
    text = '[tags.e]\naddress = "Input: 0x10"\ntype = "UInt32"\nword_order = "CDAB"\nscale = 2\noffset = -1\n'
    [tag] = profile(text + 'unit = "kWh"\ndeadband = 0.5\ninterval = "1m"').tags
    assert tag == Tag("e", Point("input:16", "uint32_cdab"), 2, -1, "kWh", 0.5, 60)


def test_a_word_order_leaves_a_bit_a_bool():
    assert profile('[tags.a]\naddress = "coil:1"\nword_order = "cdab"').tags[0].point.type == "bool"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[tags]\na = "holding:1\n', ":3: not valid TOML"),
        ('[tags]\na = "coil:1"\na = "coil:2"', ":4: not valid TOML: this key is given twice"),
        ("[tags]\na = \u201cholding:1\u201d", ":3: not valid TOML: invalid value. Retype the character"),
        ('[tags]\n\na = "holdings:1"', ":4: tags.a.address: holdings:1: there is no table"),
        ("[tags]\na = {address = 40001}", ":3: tags.a.address: 40001 names no table. If the manual counts"),
        ('[tags.a]\naddress = "input:1"\ntype = "float"', ":4: tags.a.type: there is no type 'float'"),
        ('[tags.a]\naddress = "coil:1"\ntype = "int16"', ":4: tags.a.type: coil:1 is one bit"),
        (
            '[tags.a]\naddress = "input:65535"\ntype = "int32"',
            ":4: tags.a.type: input:65535 as int32 lies outside",
        ),
        ('[tags.a]\naddress = "input:1"\nscal = 2', ":4: tags.a.scal: no such key. Did you mean scale?"),
        ('[tags.a]\naddress = "input:1"\nscale = 0', ":4: tags.a.scale: a scale of 0"),
        ('[tags.a]\naddress = "input:1"\nscale = nan', ":4: tags.a.scale: should be a finite number"),
        ('[tags.a]\naddress = "input:1"\ninterval = "soon"', ":4: tags.a.interval: 'soon' is not a duration"),
        ('[tags.a]\naddress = "input:1"\nport = 5', ":4: tags.a.port: this key belongs at the top"),
        ('[tags.a]\nunit = "V"', ":2: tags.a.address: this key is required"),
        ('[tags]\n"a/b" = "coil:1"', ":3: tags.a/b: 'a/b' is not a key"),
        ('[[tags]]\naddress = "coil:1"', ":2: tags: expected a table"),
        (
            'max_registers = 1\n[tags]\na = {address = "input:0", type = "int32"}',
            ":4: tags.a.type: int32 is wider than",
        ),
        ("max_registers = 126", ":2: max_registers: should be less than or equal to 125"),
        ('extends = "S7"', ":2: extends: there is no built-in model 'S7'"),
        ('heartbeat = "AF1"', ":2: heartbeat: 'AF1' is not an address"),
        ('[faults.hot]\ntag = "t"', ":2: faults.hot: there is no tag 't'"),
        ("[faults.hot]\nabove = 1", ":2: faults.hot: give either a tag"),
        ('[faults.Hot]\naddress = "coil:1"', ":2: faults.Hot: a fault's code has small letters"),
        ('[faults.f]\naddress = "coil:1"\nseverity = "bad"', ":4: faults.f.severity: should be 'info'"),
        ('[faults.f]\naddress = "input:1"\nabove = 1\nbelow = 5', ":2: faults.f: every value is above"),
        ('[running]\naddress = "input:1"\nequals = "on"', ":4: running.equals: should be a valid"),
        ('[clock]\naddress = "holding:1"\nfields = ["year"]', ":2: clock: fields lists year, month"),
        (CLOCK + 'address = "input:1"\nwritable = true', ":2: clock: only a clock in holding registers"),
        ("[tags]\na = 40001", ":3: tags.a.address: 40001 names no table"),
        ('[tags]\nFlow = "coil:1"\nflow = "coil:2"', ":4: tags.flow: it differs from Flow only in case"),
        ('[tags.a]\naddress = "input:1"\ninterval = "1ms"', ":4: tags.a.interval: should be greater than"),
        (
            '[tags.a]\naddress = "input:1"\ntype = "int32_cdab"\nword_order = "abcd"',
            ":4: tags.a.type: int32_cdab contradicts the word_order abcd",
        ),
        ('[faults.offline]\naddress = "coil:1"', ":2: faults.offline: the gateway raises this fault itself"),
        ('[faults.f]\naddress = "input:1"\nany_bits = 0x10000', ":2: faults.f: any_bits tests bit 16"),
        ('[faults.f]\naddress = "input:1"\ntype = "bcd16"\nany_bits = 1', ":2: faults.f: any_bits needs"),
        ("", ":1: there is nothing to read"),
        ("#" * 600_000, ": a profile has at most 512 KiB"),
        ("a = " + "[" * 5000, ": not valid TOML: its brackets are nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_profile_is_refused_with_its_line_and_cause(text, message):
    with pytest.raises(Invalid, match="^" + re.escape("test.toml" + message)):
        profile(text)


def test_every_fault_is_listed_at_once():
    with pytest.raises(Invalid, match=r"\(and 1 more\)") as refusal:
        profile('[tags]\na = "x"\nb = "coil:0"\nc = "y"\n[faults.f]\ntag = "a"')
    assert [error["line"] for error in refusal.value.errors] == [3, 5]


@pytest.mark.parametrize("name", ["mcp4", "XM14DT", "pr-26"])
def test_a_built_in_name_cannot_be_taken(name):
    with pytest.raises(Invalid, match=f"x:1: name: {name} is a built-in model"):
        parse_profile(f'name = "{name}"\n[tags]\na = "coil:0"', "x")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_profile(encoding):
    assert parse_profile(EXAMPLE.replace("\n", "\r\n").encode(encoding), "x") == parse_profile(EXAMPLE, "x")


@given(
    st.integers(0, len(EXAMPLE)),
    st.integers(0, 40),
    st.sampled_from(["", '"', "[", "=", "\n", "0", "-", "true", "."]),
)
def test_a_damaged_profile_is_read_or_refused_with_a_line(start, length, instead):
    try:
        assert parse_profile(EXAMPLE[:start] + instead + EXAMPLE[start + length :], "x").name
    except Invalid as error:
        assert re.match(r"x:\d+: ", str(error))


def test_a_profile_may_extend_a_built_in_model():
    pump = profile('extends = "mcp4"\n[tags]\nlevel = "r5"\n[faults.dry]\naddress = "V12"')
    assert (pump.family, pump.port, pump.clock) == ("mcp4", 80, BUILT_IN["MCP-4"].clock)
    assert pump.tags == (Tag("level", Point("R5", "int16")),)
    assert pump.rules[:-1] == BUILT_IN["MCP-4"].rules
    assert "does not document program transfer" in pump.no_rollout_reason


def test_models_are_found_whatever_their_case_and_hyphens():
    assert (find_profile("pr18n"), find_profile("PR-99")) == (BUILT_IN["PR-18N"], None)


def test_a_folder_holds_each_name_once(tmp_path):
    assert load_profiles(tmp_path / "absent") == {}
    (tmp_path / "a.toml").write_text(EXAMPLE, "utf-8")
    (tmp_path / "._a.toml").write_bytes(b"\0\5")
    (tmp_path / "notes.txt").write_text("none")
    assert list(load_profiles(tmp_path)) == ["energy-meter"]
    (tmp_path / "b.TOML").write_text(EXAMPLE, "utf-8")
    with pytest.raises(Invalid, match=r"b\.TOML: a\.toml is named energy-meter too"):
        load_profiles(tmp_path)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("xLogic", {"links": "com1"}, "xLogic has no option 'links'"),
        ("xLogic", {"heartbeat": "AF999"}, "option heartbeat: AF999: the xLogic has AF1 to AF256"),
        ("xLogic", {"max_registers": "many"}, "option max_registers: should be a valid integer"),
        ("xLogic", {"address_offset": "-2000"}, "option address_offset: I001 as bool lies outside"),
        ("MCP-4", {"links": "com3"}, "option links: an MCP 4 has no link 'com3'"),
    ],
)
def test_a_bad_option_is_refused(model, options, message):
    with pytest.raises(Invalid, match=message):
        check_options(BUILT_IN[model], options)


def test_the_manuals_examples_are_true():
    manual = (ROOT / "docs/reference/modbus.md").read_text("utf-8")
    tank, station = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert parse_profile(tank, "tank.toml").rules[0].when.above == 95
    assert parse_profile(station, "station.toml").heartbeat == Point("AF1", "int16")
    with pytest.raises(Invalid) as refusal:
        parse_profile(tank.replace("scale", "scal"), "tank.toml")
    assert f"\n{refusal.value}\n" in manual
