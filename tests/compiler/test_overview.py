from compiler.load import load
from compiler.overview import Counts, counts_of, diagnostic_tags
from compiler.runtime import Machine
from compiler.writers.text import write_text_project
from tests.compiler.samples import findings, image_of, text_source

MODULES = '[[expansion]]\nmodule = "XM-DI-16"\n[[expansion]]\nmodule = "XM-AI2-AO-2"\n'


def with_power_up(main):
    blocks = {"One.logic": b"N = N + 1;", "Two.logic": b"N = N * 5;", "main.logic": main}
    return text_source('[tags]\nN = "W4:000"\nStart = "I1:000.00"', "Q0:000.00 = Start;") | blocks


def test_channels_answer_to_their_standard_names():
    toml = MODULES + '[tags]\nStart = "I1:000.00"\nDigitalOutput_DO1 = { description = "Horn" }'
    named = "DigitalOutput_DO1 = digitalinput_di0 AND DigitalInput_DI9 AND AnalogInput_AI1_OL;"
    by_address = "Q0:000.01 = I1:000.00 AND I1:001.01 AND I1:004.03;"
    assert image_of(text_source(toml, named)) == image_of(text_source(MODULES, by_address))
    assert [found.code for found in findings(text_source(logic=named))] == ["unknown-tag"] * 2


def test_declared_tag_wins_over_a_standard_name():
    source = text_source('[tags]\nDigitalInput_DI0 = "F2:007"', "Q0:000.00 = DigitalInput_DI0;")
    assert image_of(source) == image_of(text_source(logic="Q0:000.00 = F2:007;"))


def test_several_power_up_blocks_run_once_and_in_order():
    project = load(with_power_up(b"POWER_UP One; POWER_UP Two; CALL Block;")).project
    machine = Machine(project)
    machine.scan()
    machine.scan()
    assert machine.read("N") == 5
    assert counts_of(project) == Counts(2, 1, 0, io_used=2, io_channels=14, tags=2)
    assert write_text_project(project)["main.logic"] == b"POWER_UP One;\nPOWER_UP Two;\nCALL Block;\n"
    (error,) = findings(with_power_up(b"POWER_UP One; CALL Block; POWER_UP Two;"))
    assert error.code == "misplaced-statement"


def test_diagnostic_tags_follow_the_hardware_and_can_be_used_by_name():
    bare, fitted = (load(text_source(toml)).project for toml in ("", MODULES))
    added = [tag for tag in diagnostic_tags(fitted) if tag not in diagnostic_tags(bare)]
    assert " ".join(str(tag.address) for tag in added) == (
        "S3:011 S3:012 S3:013 S3:014 S3:101 S3:102 "
        "I1:004.00 I1:004.01 I1:004.02 I1:004.03 I1:004.04 I1:004.05"
    )
    assert all(fitted.find_tag(tag.name).address == tag.address for tag in diagnostic_tags(fitted))
