import re
from dataclasses import replace

import pytest

from compiler.load import load
from compiler.model.project import Parameter, Setting, Target
from compiler.scenarios import run_scenarios
from compiler.scenarios.running import MAX_BYTES, MAX_SCENARIOS
from tests.compiler.runtime.programs import written
from tests.compiler.samples import text_source
from tests.support import ROOT

LOGIC = """
Motor = TON1S(Start, Preset);
IF RISING(Motor) THEN Hours = Hours + 1;
IF Auto THEN Count = Count + 1;
IF Auto THEN Level = Level + 0.1;
Lamp = S3:022 >= 6;
"""
FILE = "scenarios/a.toml"


@pytest.fixture(scope="module")
def project():
    return written(LOGIC)


def scenario(*steps, name="It works", keys=""):
    return f'[[scenario]]\nname = "{name}"\n{keys}\n' + "".join(
        f"[[scenario.step]]\n{step}\n" for step in steps
    )


def failures(project, text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return [line for result in run_scenarios(project, {FILE: data}, **options) for line in result.failures]


PASSING = {
    "a timer is done one cycle late": scenario(
        'set = { Start = true }\nduring = "3s"\nexpect = { Motor = false }',
        "scans = 1\nexpect = { Motor = 1 }",
    ),
    "within stops at once": scenario(
        'set = { Auto = true }\nwithin = "1h"\nexpect = { Count = { min = 7 } }', "expect = { Count = 7 }"
    ),
    "power cut": scenario(
        'set = { Start = true, Auto = true }\nwait = "4s"',
        "power_cycle = true\nexpect = { Hours = 1, Count = 0, Motor = false, Start = true }",
    ),
    "a short last scan": scenario('set = { auto = true }\nwait = "50ms"\nexpect = { "W4:000" = 3 }'),
    "cycles": scenario(
        'set = { Auto = true }\nwait = "1m"',
        'cycle = "1h"\nwait = "2d"\nexpect = { Count = 108 }',
        keys='cycle = "1s"',
    ),
    "reals": scenario(
        "set = { Auto = true }\nscans = 10\nexpect = { Level = 1.0 }",
        "expect = { Level = { value = 1.05, tolerance = 0.06 } }",
    ),
    "the clock": scenario(
        'during = "9s"\nexpect = { Lamp = false }',
        'within = "1s"\nexpect = { Lamp = true, STATUS_DATE_R = 2 }',
        keys="start = 2026-03-02T05:59:50",
    ),
    "a pulse that no rung reads": scenario('within = "1s"\nexpect = { STATUS_PULSE_1000MS_R = true }'),
}


@pytest.mark.parametrize("text", PASSING.values(), ids=PASSING)
def test_scenario_passes(project, text):
    (result,) = run_scenarios(project, {FILE: text.encode(), "project.toml": b"not a scenario"})
    assert (result.name, result.file, result.failures) == ("It works", FILE, ())


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ('note = "idle"\nexpect = { Motor = true }', "step 1 (idle): at 20ms, Motor is false; expected true"),
        ('within = "3s"\nexpect = { Motor = true }', "at 3s, Motor is false; expected true within 3s"),
        ('during = "1h"\nexpect = { Motor = false }', "expected false for 1h (it failed after 3.02s)"),
        ("expect = { Preset = { min = 4, max = 9 } }", "Preset is 3; expected at least 4 and at most 9"),
        ("expect = { Level = 0.001 }", "Level is 0.0; expected 0.001"),
    ],
)
def test_failure_names_the_line_the_time_and_both_values(project, step, message):
    (failure,) = failures(project, scenario(f"set = {{ Start = true }}\n{step}", "expect = { Count = 9 }"))
    assert failure.startswith(f"{FILE}:4: step 1")
    assert failure.endswith(message)


def test_within_does_not_pass_on_a_value_from_before_the_program_ran(project):
    assert failures(project, scenario('set = { Lamp = true }\nwithin = "1s"\nexpect = { Lamp = true }'))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "there is no [[scenario]]"),
        ("[scenario]\nname = 'a'", "double brackets"),
        ("[[scenario]]\nname = ", "not valid TOML"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="nesting"),
        ("[[scenario]]\nstep = []", "needs a name"),
        (scenario("wait = '1s'"), "could never fail"),
        (scenario("expct = { Motor = true }"), "unknown key 'expct' (did you mean expect?)"),
        (scenario("expect = { Motr = true }"), "no tag is named Motr (did you mean Motor?)"),
        (scenario("expect = { 'W4:1024' = 1 }"), "past the last word"),
        (scenario("expect = { Count = 70000 }"), "does not fit a WORD"),
        (scenario("expect = { Count = true }"), "write a number"),
        (scenario("expect = { Motor = 'true' }"), "without quotes"),
        (scenario("expect = { Level = nan }"), "does not fit a REAL"),
        (scenario("expect = { Level = { min = 2, max = 1 } }"), "no value is at least 2"),
        (scenario("expect = { Level = { about = 2 } }"), "write a value"),
        (scenario("wait = 5"), "5 is not a time"),
        (scenario("wait = '0s'"), "from 1ms"),
        (scenario("scans = 0"), "whole number"),
        (scenario("wait = '1s'\nscans = 1"), "do not go together"),
        (scenario("within = '1s'"), "need expect"),
        (scenario("expect = { Motor = 0 }", keys="start = 9999-12-31"), "from 2000 to 2099"),
        (scenario("expect = { Motor = 0 }", keys="parameters = { x = 1 }"), "no parameter x"),
        (scenario("expect = { Motor = 0 }") * 2, "same name"),
        (scenario("scans = 1000000000\nexpect = { Motor = 0 }", keys="cycle = '1d'"), "3650d at most"),
    ],
    ids=lambda value: value[-30:],
)
def test_faulty_file_fails_with_its_cause(project, text, cause):
    (failure,) = failures(project, text)
    assert failure.startswith(FILE)
    assert cause in failure


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_saved_on_windows_reads_the_same(project, encoding):
    text = scenario("expect = { Motor = true }", name="Kühlung")
    saved = {FILE: text.replace("\n", "\r\n").encode(encoding)}
    assert run_scenarios(project, saved) == run_scenarios(project, {FILE: text.encode()})


def test_parameters_come_from_the_scenario_then_the_file_and_only_those_that_logic_sees_are_needed(project):
    preset = next(index for index, tag in enumerate(project.tags) if tag.name == "Preset")
    delay = Parameter("delay", (Target(Setting.INITIAL, preset),), maximum=60)
    project = replace(project, parameters=(delay, Parameter("station", (Target(Setting.SLAVE_ID),))))
    own = scenario("expect = { Preset = 9 }", name="own", keys="parameters = { delay = 9 }")
    assert failures(project, "[parameters]\ndelay = 7\n" + scenario("expect = { Preset = 7 }") + own) == []
    assert "delay" in failures(project, scenario("expect = { Preset = 3 }"))[0]
    assert "60" in failures(project, own.replace("9", "61"))[0]


def test_output_of_a_pid_is_said_not_to_be_simulated():
    text = scenario("expect = { Level = 5 }").encode()
    (result,) = run_scenarios(written("Level = PID(P5:001, 50);"), {FILE: text})
    assert result.not_simulated == ("PID",)
    assert "PID, which is not simulated" in result.failures[0]


def test_endless_work_ends_as_a_failure_and_nothing_more_runs(project):
    endless = scenario('set = { Auto = true }\nwait = "3000d"\nexpect = { Motor = false }')
    (failure,) = failures(project, endless + scenario("expect = { Motor = 1 }", name="b"), max_work=100_000)
    assert "too many scans" in failure


def test_too_many_or_too_large_files_are_refused(project):
    assert "KiB" in failures(project, "#" * (MAX_BYTES + 1))[0]
    assert failures(project, "[[scenario]]\n" * (MAX_SCENARIOS + 1)) == [
        f"scenarios: there are more than {MAX_SCENARIOS} scenarios; remove some"
    ]


def test_example_in_the_manual_is_a_valid_file():
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/reference/scenarios.md").read_text(), re.DOTALL)[
        1
    ]
    base = written()
    names = {"Motor": "Pump", "Hours": "Starts"}
    tags = [replace(tag, name=names.get(tag.name, tag.name)) for tag in base.tags]
    tags += [
        replace(tags[-2], name=name, address=tags[-2].address.after(n))
        for n, name in ((1, "Speed"), (2, "High"))
    ]
    logic = "Pump = TON0.1S(Auto AND Level > High, 20);"
    logic += "IF RISING(Pump) THEN Starts = Starts + 1; Speed = Level / 2;"
    level = Parameter("start_level", (Target(Setting.INITIAL, len(tags) - 1),))
    assert failures(replace(written(logic, tags), parameters=(level,)), example) == []


def test_a_key_that_would_keep_the_toml_parser_busy_is_refused_first():
    (result,) = run_scenarios(load(text_source()).project, {"scenarios/a.toml": b"a." * 600 + b"a = 1"})
    assert result.failures[0].startswith("scenarios/a.toml:1: this line is too long")
