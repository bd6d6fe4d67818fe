import struct

import pytest

from compiler.codes.ccode import decode_ccode
from compiler.codes.image import build_image, flip_toggle, readdress
from compiler.codes.stream import xor_of
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Dialect, Network
from compiler.model.status_block import status_block_start
from tests.compiler.samples import (
    UNIT,
    app_csv,
    csv_source,
    decode_image,
    full_source,
    image_of,
    text_source,
    values,
)


def test_a_unit_gets_its_own_address_under_a_checksum_that_covers_it():
    image = image_of(csv_source('[network]\nchange = { address = "10.9.9.9" }'), network=UNIT)
    lines = [int(value) for value in values(image.ccode)]
    assert lines[12:42] == [8514, 0, 10, 1, 2, 3, 255, 255, 0, 0, 10, 1, 0, 1, 2, 8515, *[0] * 14]
    assert image.checksum == lines[2] == xor_of([36, *lines[3:], 0x97, *map(int, values(image.mcode))])
    assert image.network == UNIT


def test_readdressing_there_and_back_gives_the_same_bytes():
    image = image_of(csv_source(), network=UNIT)
    moved = readdress(image, Network("10.1.2.4", "255.0.0.0", "0.0.0.0", dhcp=True))
    assert moved.content_digest != image.content_digest
    assert readdress(moved, UNIT) == image


def test_the_toggle_changes_the_checksum_and_not_the_content():
    image = image_of(csv_source())
    flipped = flip_toggle(image)
    assert flipped == image_of(csv_source(), toggle=1)
    assert flipped.checksum == image.checksum ^ 1
    assert (flipped.content_digest, flipped.digest != image.digest) == (image.content_digest, True)


@pytest.mark.parametrize(("dialect", "binary"), [("current", False), ("srs", True), ("xmps1000", False)])
def test_files_tell_their_own_form_and_build_back_unchanged(dialect, binary):
    image = image_of(csv_source(), dialect=dialect, binary=binary)
    assert build_image(decode_image(image), dialect=dialect, binary=binary) == image


def test_binary_forms_have_the_specified_widths():
    source = text_source(logic="Q0:000.00 = NOT I1:000.00 OR I1:000.01;")
    wide = image_of(source, dialect=Dialect.XMPS1000, binary=True)
    record = (1, 0, 0, 0, 0x0010, 2, 574111744, 1, 574111748, *[0] * 12, 2, 0, 574095360, 0)
    assert wide.mcode == b"$\x01\x00" + struct.pack("<25I", *record) + b"#"
    assert wide.ccode.startswith(b"#!A\x01\x02\xf4\x01\x03\x08\x01\x00\x00\x23!B\x00\xc0\xa8\x0f\x3c")
    assert (wide.ccode[-5:-3], wide.ccode[-1:]) == (b"!O", b"&")
    assert len(image_of(source, dialect=Dialect.SRS, binary=True).mcode) == 4 * 20


def test_expansion_records_have_their_documented_layout():
    lines = values(image_of(full_source(), parameters={"level": 0}).ccode)
    start = lines.index("8525")
    digital, universal = lines[start + 2 : start + 18], lines[start + 18 : start + 42]
    assert (digital[0], digital[1], digital[9], digital[-1]) == ("11", "574112000", "574095488", "5")
    assert (universal[:5], universal[13], universal[-1]) == (
        ["17", "536986122", "8", "536986124", "1"],
        "574112320",
        "10",
    )
    assert " ".join(lines[start + 42 :]) == "8526 1 0 2 0 3 0 4 0 8527 1 50 1 40 8528 0 35"
    assert lines[lines.index("8517") + 1 :][:6] == ["1", "0", "4", "0", "0", "0"]


def test_parameters_differ_per_unit():
    project = load(full_source()).project
    first = decode_ccode(build_image(project, parameters={"level": "-5", "other": 1}).ccode)
    second = decode_ccode(
        build_image(project, parameters={"level": 3, "drive": "9", "peer": "10.0.0.1"}).ccode
    )
    seen = [
        (code.tags[0].initial, code.modbus_rtu[0].slave_id, code.modbus_client[0].host)
        for code in (first, second)
    ]
    assert seen == [(-5, 7, "10.0.0.9"), (3, 9, "10.0.0.1")]
    assert status_block_start(first) == 9000


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "level has no value"),
        ({"level": 11}, "above its maximum"),
        ({"level": "2.5"}, "fraction"),
        ({"level": float("nan")}, "minimum"),
        ({"level": 1, "drive": 256}, "0 to 255"),
        ({"level": 1, "peer": "plc.example"}, "not an IPv4"),
    ],
)
def test_a_missing_or_unfit_parameter_is_refused(given, cause):
    with pytest.raises(CompileError, match=cause):
        image_of(full_source(), parameters=given)


RTU = '[[modbus.rtu]]\nslave_id = 1\nfunction = 3\nstart = 0\naddress = "W4:000"\ndisabled_by = "F2:000"'
MANY_ROWS = app_csv(*(f"{n},-,02,0002,-,W4:000,,0092,{n},,,,,,A" for n in range(1, 1002)))


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (text_source(RTU), {"dialect": "srs"}, "disabling variable"),
        (text_source("[task]\ncycle_ms = 50"), {"dialect": "srs"}, "task cycle"),
        (text_source("[task]\nwatchdog = true"), {"dialect": "srs"}, "watchdog"),
        (text_source("[serial]\nslave_id = 5"), {"dialect": "srs"}, "slave id"),
        (text_source("[serial]\nminimum_interface = 30"), {"dialect": "srs", "binary": True}, "tenths"),
        (text_source("[io]\nfilter = 3"), {"dialect": "xmps1000"}, "filters"),
        (text_source(logic="F2:000 = I1:003.00;", model="XM17ADT"), {"dialect": "srs"}, "diagnostic bits"),
        (
            csv_source('[[call]]\nblock="Motor"\nwhen="In3"\n[[call]]\nblock="Maths"'),
            {"dialect": "srs"},
            "every scan",
        ),
        (
            csv_source() | {"Line3App.csv": MANY_ROWS.replace(b"W4:000", b"W4:009")},
            {"dialect": "srs"},
            "1001 rows",
        ),
        (text_source(logic="F2:000 = BLINK(5, 5);"), {"dialect": "xmps1000"}, "no BLINK"),
        (text_source(logic="W4:000 = MAX(W4:001, 5);"), {}, "only the xmps1000"),
        (text_source(), {"binary": True}, "no binary form"),
        ({"App.csv": app_csv()}, {}, "Config.csv too"),
    ],
)
def test_what_a_dialect_cannot_carry_is_refused(source, options, cause):
    project = load(source).project
    with pytest.raises(CompileError, match=cause):
        build_image(project, **options)


def test_remote_channel_is_counted_by_its_address_whatever_its_label_starts_with():
    panel = '[[remote]]\nmodule = "Panel"\naddresses = { Door = "I1:040.00", Dimmer = "Q0:040" }'
    lines = values(image_of(text_source(panel)).ccode)
    assert lines[lines.index("8517") + 1 :][:6] == ["1", "0", "0", "1", "0", "0"]
