import re
from dataclasses import replace

from compiler.listing import WIDTH, listing
from compiler.model.addresses import Address
from compiler.model.settings import ModbusRequest
from tests.compiler.runtime.programs import TAGS, rows_only, tag, written


def cross_reference(project):
    return re.sub(r"\s+", " ", listing(project).partition("Cross-reference")[2])


def two_blocks():
    drive = "# Seal-in\nMotor = (Start OR Motor) AND NOT Stop;\n"
    drive += "Lamp = TON1S(Motor, Preset, ET => Elapsed) AND Auto;"
    return written(
        main="CALL Drive; IF Auto THEN CALL Wear;", Drive=drive, Wear="IF Motor THEN Hours = Hours + 1;"
    )


def test_listing_has_numbered_rungs_with_their_comments_and_the_tags():
    text = listing(two_blocks())
    assert "      # Seal-in\n   1  Motor = (Start OR Motor) AND NOT Stop;\n   2  Lamp = " in text
    assert "Block Wear\n----------\n(runs while Auto)" in text
    assert re.search(r"^Hours +W4:001 +WORD +Y9:000$", text, re.MULTILINE)


def test_cross_reference_tells_writers_from_readers():
    text = cross_reference(two_blocks())
    assert "Motor Q0:000.00 written Drive:1 read Drive:1, Drive:2, Wear:1 Preset" in text
    assert "Elapsed T6:000 written Drive:2 Hours" in text
    assert "Auto F2:000 read Wear:call, Drive:2" in text
    assert text.endswith("Not used: Count, Level ")


def test_rows_alone_are_listed_as_rungs_with_the_same_cross_reference():
    assert cross_reference(rows_only(two_blocks())) == cross_reference(two_blocks())


def test_cross_reference_sees_into_modbus_ranges_and_packed_flags():
    project = written("Auto = UNPACK(Count);", (*TAGS, tag("Ninth", "F2:008")))
    request = ModbusRequest(1, 3, 0, 2, Address("W4", 0))
    text = cross_reference(replace(project, settings=replace(project.settings, modbus_rtu=(request,))))
    assert "Hours W4:001 written Modbus-RTU" in text
    assert "Ninth F2:008 written Logic:1" in text


def test_bit_counts_as_used_where_its_word_is():
    assert "Stop I1:000.01 read Logic:1" in cross_reference(written("Count = I1:000;"))


def test_long_rungs_fit_the_page_and_secrets_stay_off_it():
    project = written(f"Motor = {' AND '.join(f'F2:{n:03}' for n in range(1, 60))};")
    text = listing(replace(project, mqtt=b"password=hunter2", mqtt_configured=True))
    assert max(map(len, text.splitlines())) <= WIDTH
    assert "hunter2" not in text
