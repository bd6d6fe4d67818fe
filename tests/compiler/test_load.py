"""Which source is used, and the compiled files that go out as they are."""

import re

import pytest

from compiler.codes.image import flip_toggle
from compiler.load import load
from compiler.model.diagnostics import CompileError
from tests.compiler.samples import (
    BROKER,
    UNIT,
    app_csv,
    compiled_source,
    csv_source,
    findings,
    image_of,
    text_source,
    values,
    zipped,
)
from tests.compiler.xmprj_builder import project_zip, small_xmprj
from tests.support import vectors

PUBLISHING = "1,PUB1,02,0002,-,F2:000,1,03B2,PUB.Topic,PUB.Payload,PUB.Qos,PUB.RetainFlag,,B01,A"


def codes(source):
    return [found.code for found in findings(source) if found.code not in ("assumed", "unused-tag")]


def test_compiled_files_change_only_in_network_and_checksum():
    source = compiled_source(csv_source("project.checksum_mqtt = 5000000001")) | {"MQTT_CNF.txt": BROKER}
    image = image_of(source, network=UNIT)
    assert list(image_of(source).files.values()) == list(source.values())
    assert (image.mcode, image.mqtt) == (source["McodeVersion.txt"], BROKER)
    pairs = enumerate(zip(values(image.ccode), values(source["CcodeVersion.txt"]), strict=True))
    assert {index for index, (new, old) in pairs if new != old} <= {2, *range(13, 26)}
    assert image.checksum == image_of(csv_source(), network=UNIT).checksum ^ 5000000001


def test_an_early_ccode_keeps_its_layout_and_its_odd_values():
    early = (vectors() / "ccode/current-early-xm14-empty/expected.txt").read_bytes()
    source = compiled_source() | {"CcodeVersion.txt": early}
    assert values(image_of(source, network=UNIT).ccode)[26:] == values(early)[26:]
    assert "out-of-range" in codes(source)


@pytest.mark.parametrize(
    "saved", [lambda data: data.replace(b"\r\n", b"\n"), lambda data: data.decode().encode("utf-16")]
)
def test_compiled_files_that_an_editor_changed_are_put_back(saved):
    source = compiled_source() | {"MQTT_CNF.txt": BROKER}
    changed = {name: saved(data) for name, data in source.items()}
    assert image_of(changed) == image_of(source)
    assert codes(changed) == ["file-restored"] * 3


def test_compiled_files_take_names_but_no_settings_and_no_other_dialect():
    named = compiled_source() | {"project.toml": b'[tags]\nGain = "P5:000"\nRun = "F2:000"'}
    assert load(named).project.find_tag("Gain").initial == 2.5
    assert image_of(named) == image_of(compiled_source())
    assert codes(compiled_source() | {"project.toml": b"task.cycle_ms = 50"}) == ["compiled-is-fixed"]
    with pytest.raises(CompileError, match="go out unchanged"):
        image_of(compiled_source(), dialect="srs")


def test_files_from_two_compilations_are_noticed():
    other = compiled_source(csv_source() | {"Line3App.csv": app_csv().replace(b"250", b"999")})
    mixed = compiled_source() | {"McodeVersion.txt": other["McodeVersion.txt"]}
    assert codes(mixed) == ["mixed-files"]
    del mixed["MQTT_CNF.txt"]
    assert codes(mixed) == ["mqtt-file-missing"]


def test_a_folder_says_what_was_used_and_where_the_rest_disagrees():
    both = csv_source() | compiled_source()
    loaded = load(both)
    assert (loaded.kind, loaded.files, loaded.warnings) == ("compiled", tuple(compiled_source()), ())
    both["Line3App.csv"] = app_csv().replace(b"250", b"999")
    (warning,) = load(both).warnings
    assert "csv source (Line3App.csv and Line3Config.csv) differs in its logic;" in warning.message
    assert (
        load(both, use="csv").kind == load(both | {"project.toml": b'project.source = "csv"'}).kind == "csv"
    )


def test_our_own_output_does_not_hide_its_source():
    assert load(csv_source() | image_of(csv_source()).files).kind == "csv"


def test_compiled_files_that_agree_supply_the_toggle():
    source = csv_source() | compiled_source(csv_source("project.checksum_toggle = 1"))
    assert image_of(source | {"project.toml": b'project.source = "csv"'}) == flip_toggle(
        image_of(csv_source())
    )


def test_mqtt_is_refused_rather_than_dropped():
    source = csv_source() | {"Line3App.csv": app_csv(PUBLISHING)}
    assert codes(source) == ["mqtt-file-missing"]
    assert codes(source | {"MQTT_CNF.txt": compiled_source()["MQTT_CNF.txt"]}) == ["mqtt-file-missing"]
    assert image_of(source | {"MQTT_CNF.txt": BROKER}).mqtt == BROKER
    assert "hunter2" not in repr(load(source | {"MQTT_CNF.txt": BROKER}))


def test_the_vendors_project_comes_before_its_archive_and_what_was_compiled():
    saved = {"Line3.xmprj": small_xmprj()}
    folder = saved | compiled_source(saved) | {"project.zip": project_zip(small_xmprj())}
    assert (load(folder).files, codes(folder)) == (("Line3.xmprj", "MQTT_CNF.txt"), [])
    assert image_of({"project.zip": folder["project.zip"]}) == image_of(saved)
    assert codes(folder | compiled_source()) == ["sources-disagree"]


def test_one_file_of_any_name_is_known_by_its_content():
    assert len(load({"export (1).txt": app_csv()}).project.rows) == 5


@pytest.mark.parametrize(
    ("source", "code"),
    [
        (csv_source() | {"OtherApp.csv": app_csv()}, "several-projects"),
        ({"McodeVersion.txt": b"36"}, "incomplete-source"),
        ({"project.zip": zipped({"project.zip": b""})}, "no-project"),
        ({"readme.txt": b"hello"}, "no-project"),
        ({}, "no-project"),
    ],
)
def test_an_unclear_source_is_refused(source, code):
    assert codes(source) == [code]


@pytest.mark.parametrize(
    ("text", "encoding", "warned"),
    [
        ("Бак 1", "cp1251", True),
        ("水泵", "gbk", True),
        ("Größe à 20 °C, ação", "cp1252", False),
        ("Бак 1", "utf-8", False),
    ],
)
def test_text_that_may_be_in_another_code_page_gets_a_warning(text, encoding, warned):
    source = text_source()
    source["project.toml"] += f'description = "{text}"'.encode(encoding)
    found = [(warning.code, str(warning.place)) for warning in load(source).warnings]
    assert found == [("code-page", "project.toml:3")] * warned


@pytest.mark.parametrize(
    ("address", "given"), [("W4:000", "1,000"), ("W4:000", "2.000"), ("P5:000", "1,500")]
)
def test_a_parameter_with_a_thousands_mark_is_not_taken_for_a_fraction(address, given):
    source = text_source(f'[parameters.top]\n[tags]\nTop = {{ address = "{address}", initial = "$top" }}')
    with pytest.raises(CompileError, match="thousands mark"):
        image_of(source, parameters={"top": given})


@pytest.mark.parametrize(
    ("rung", "severity"),
    [
        ("P5:000 = SCALE(I1:001, 0, 4095, 0, 10);", "warning"),
        ("P5:000 = MUL.REAL(S3:004, 2);", "warning"),
        ("F2:000 = PUBLISH(W4:000);", "error"),
    ],
)
def test_an_operand_that_the_unit_would_misread_is_pointed_out(rung, severity):
    (found,) = findings(text_source(logic=rung, model="XM-17-ADT") | {"MQTT_CNF.txt": BROKER})
    assert (found.severity, found.code) == (severity, "wrong-type")
    assert re.match(r"Block\.logic:1:\d+: ", str(found))


@pytest.mark.parametrize("logic", ["F2:000 = 1;" * 20_001, "#" * 2**22 + "\n"], ids=["statements", "bytes"])
def test_far_too_much_logic_is_refused_before_it_is_parsed(logic):
    assert codes(text_source(logic=logic)) == ["source-too-large"]
