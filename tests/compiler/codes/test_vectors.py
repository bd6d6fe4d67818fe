"""The vendor's printed examples and files, value for value."""

import hashlib
import re
from dataclasses import replace

import pytest
from pymodbus.framer import FramerRTU

from compiler.codes import mqtt
from compiler.codes.ccode import decode_ccode, encode_ccode
from compiler.codes.image import build_image
from compiler.codes.mcode import decode_mcode
from compiler.codes.stream import xor_of
from compiler.load import load
from compiler.model.diagnostics import CompileError
from compiler.model.project import Dialect
from compiler.model.settings import Task
from compiler.readers.source import read_source
from tests.compiler.samples import app_csv, encode_mcode, values
from tests.support import vectors


def case(name):
    folder = vectors() / name
    return load(read_source(folder)).project, (folder / "expected.txt").read_bytes()


@pytest.mark.parametrize("name", ["may2023_rton", "sep2023_mqtt", "workbook_seven_rungs"])
def test_printed_mcode_comes_out_and_decodes_to_the_same_rows(name):
    project, expected = case(f"mcode/{name}")
    assert values(encode_mcode(project.blocks, Dialect.SRS)) == values(expected)
    assert decode_mcode(expected).blocks[0].rows == project.rows


def test_seven_rungs_in_both_frames():
    project, records = case("mcode/may2023_seven_rungs")
    assert values(encode_mcode(project.blocks, Dialect.SRS)) == ["36", "7", *values(records), "35"]
    framed = b"8484 1 1 1 7 2 0 2 0 36 7 " + records + b" 15 35"
    assert encode_mcode(project.blocks) == b"".join(value + b"\r\n" for value in framed.split())


def test_workbook_ccode_differs_only_where_its_note_says():
    project, printed = case("ccode/srs-workbook-xm17")
    expected = values(printed)
    for line, value in {6: 6, 7: 1, 47: 4, 48: 2, 67: 100, 105: 1, 165: 0}.items():
        expected[line - 1] = str(value)
    data = encode_ccode(project.settings, project.tags, Dialect.SRS)
    crc = FramerRTU.compute_CRC(data[: data.rindex(b"8527") + 6]).to_bytes(2, "big")
    assert values(data) == ["35", *expected, "8527", str(int.from_bytes(crc, "little")), "38"]


def test_workbook_is_refused_where_its_modules_would_have_to_move():
    project, _ = case("ccode/srs-workbook-xm17")
    with pytest.raises(CompileError, match="diagnostic bits"):
        encode_ccode(project.settings, project.tags)


def test_real_early_file_decodes():
    decoded = decode_ccode((vectors() / "ccode/current-early-xm14-empty/expected.txt").read_bytes())
    assert (decoded.early, decoded.checksum, decoded.model) == (True, 1080141374, "XM-14-DT")
    assert (decoded.task, decoded.settings.serial.data_bits) == (Task(0, True, 0), 6)
    assert len(decoded.tags) == 46
    assert {str(tag.address): tag.initial for tag in decoded.tags}["S3:041"] == 100000


def test_real_early_file_is_our_output_less_what_came_later():
    project, real = case("ccode/current-early-xm14-empty")
    ours = values(
        encode_ccode(replace(project.settings, task=Task(0, True, 0)), project.tags, other_terms=8492)
    )
    assert (ours[59:67], ours[-3:-1]) == (["10"] * 8, ["8528", "0"])
    ours[2] = str(int(ours[2]) ^ 8528)
    assert ours[:59] + ours[67:-3] + ours[-1:] == values(real)


def test_composed_example_of_the_reference():
    reference = (vectors().parent / "reference/ccode.md").read_text()
    config, printed = re.findall(r"```\n(.*?)```", reference, re.DOTALL)[:2]
    source = {
        "App.csv": app_csv("1,-,00,0000,-,Q0:000.00,-,0090,F2:000,-,-,-,,B01,A"),
        "Config.csv": config.encode(),
    }
    image = build_image(load(source).project)
    checksum = 2187768434 ^ xor_of(map(int, values(image.mcode))) ^ 0x97
    assert values(image.ccode) == printed.replace("P", str(checksum)).split()
    assert image.checksum == checksum


def test_unused_mqtt_file_has_the_documented_hash():
    expected = "6022832e535a5be7054bf2ddb7f47a01f22236e5a8380bf8c1055fe8edf9e4b2"
    assert hashlib.sha256(mqtt.UNUSED).hexdigest() == expected
