"""The files that a new text project starts with."""

import json

from compiler.model.settings import Model

_SETTINGS = """\
[project]
name = {name}
model = "{model}"

# Each unit can give its own value for a parameter.
[parameters.run_on]
description = "How long the fan runs on after the motor stops, in seconds"
default = 5
min = 0
max = 600

# Inputs are I1:000.00 to .07, outputs Q0:000.00 to .05. Memory: F2 for bits, W4 for integers, P5 for REALs.
[tags]
Start = "I1:000.00"
Stop = "I1:000.01"
Motor = "Q0:000.00"
Fan = "Q0:000.01"
RunOn = {{ address = "W4:000", initial = "$run_on" }}
Starts = {{ address = "W4:002", type = "DWORD", retentive = true }}
"""
_MAIN = """\
# The blocks, in the order in which they run. Each is a file of its name.
CALL Drive;
"""
_DRIVE = """\
# Start and stop, with a seal-in.
Motor = (Start OR Motor) AND NOT Stop;
Fan = TOF1S(Motor, RunOn);

IF RISING(Motor) THEN Starts = Starts + 1;
"""
_SCENARIO = """\
[[scenario]]
name = "The motor runs from Start until Stop, and the fan runs on"
step = [
    { set = { Start = true }, expect = { Motor = true, Fan = true, Starts = 1 } },
    { set = { Start = false }, during = "1s", expect = { Motor = true } },
    { set = { Stop = true }, during = "4s", expect = { Motor = false, Fan = true } },
    { within = "2s", expect = { Fan = false } },
]
"""


def starter_project(name: str, model: Model) -> dict[str, bytes]:
    files = {
        "project.toml": _SETTINGS.format(name=json.dumps(name, ensure_ascii=False), model=model),
        "main.logic": _MAIN,
        "Drive.logic": _DRIVE,
        "scenarios/drive.toml": _SCENARIO,
    }
    return {path: text.encode(errors="replace") for path, text in files.items()}
