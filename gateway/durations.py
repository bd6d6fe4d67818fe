"""Durations as people write them: 500ms, 30s, 1h30m, 7d, or a bare number of seconds."""

import re
from typing import Annotated

from pydantic import BeforeValidator, WithJsonSchema

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?(ms|s|m|h|d|$) ?", re.ASCII)
LONGEST = 3650 * 86400


def parse_duration(value: object) -> float:
    text = str(value).strip().lower()
    if isinstance(value, int | float) and not isinstance(value, bool):
        seconds = value
    elif 0 < len(text) < 40 and not _PART.sub("", text):
        seconds = sum(float(number) * _SECONDS[unit or "s"] for number, unit in _PART.findall(text))
    else:
        raise ValueError(f"{text[:40]!r} is not a duration. Write it like 500ms, 30s, 10m, 1h30m or 7d")
    if not 0 <= seconds <= LONGEST:
        raise ValueError("a duration lies between 0 and 3650d")
    return float(seconds)


def format_duration(seconds: float) -> str:
    if seconds < 60:
        return f"{round(seconds, 1):g}s"
    parts, rest = [], round(seconds)
    for unit in ("d", "h", "m", "s"):
        count, rest = divmod(rest, int(_SECONDS[unit]))
        if count:
            parts.append(f"{count}{unit}")
    return "".join(parts[:2])


Seconds = Annotated[
    float,
    BeforeValidator(parse_duration),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}], "examples": ["30s"]}),
]
