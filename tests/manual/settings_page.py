"""docs/reference/settings.md: defaults and limits from the code, meanings from config/gateway.toml."""

import json
import re
from typing import get_args

from pydantic import BaseModel, SecretStr

from gateway.durations import format_duration, parse_duration
from gateway.settings import Settings
from gateway.settings.reloading import needs_restart
from tests.manual.markdown import cell, opening, table
from tests.support import ROOT

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most"}
_SHORTEST_INTERVAL = 0.01  # so many settings have this bound that the opening gives it


def _comments():
    """The comment above each section, and above each setting, by dotted name."""
    found, section, lines = {}, "", []
    for line in (ROOT / "config" / "gateway.toml").read_text().splitlines():
        if header := re.fullmatch(r"(?:# \[)?\[(\w+)\]\]?", line):
            section = f"{header[1]}."
            found[section] = " ".join(lines)
        elif setting := re.match(r"# (\w+) = ", line):
            found[section + setting[1]] = " ".join(lines)
        lines = [*lines, line[2:]] if line and not header and not re.match(r"# (\w+ = |  |\])", line) else []
    link = r"\bdocs/(\w+/)([\w-]+\.md)"
    return {name: re.sub(link, r"[\2](../\1\2)", cell(text)) for name, text in found.items()}


def _parts(annotation):
    """Every type and constraint inside an annotation."""
    yield annotation
    for inner in (*get_args(annotation), *getattr(annotation, "metadata", ())):
        yield from _parts(inner)


def _written(value, is_duration):
    if is_duration:
        value = f"{value * 1000:g}ms" if 0 < value < 1 else format_duration(value)
    return json.dumps(value)


def _row(section, name, field, comments):
    meaning = comments.get(section + name)
    assert meaning, f"config/gateway.toml has no comment above {section}{name}"
    parts = [part for one in (field.annotation, *field.metadata) for part in _parts(one)]
    is_duration = any(getattr(part, "func", None) is parse_duration for part in parts)
    bounds = [
        f"{words} `{_written(getattr(part, key), is_duration)}`"
        for key, words in _BOUNDS.items()
        for part in parts
        if hasattr(part, key) and not (is_duration and getattr(part, key) == _SHORTEST_INTERVAL)
    ]
    notes = [f"It must be {' and '.join(bounds)}."] * bool(bounds)
    notes += ["It is a secret."] * (SecretStr in parts)
    notes += ["**A change needs a restart.**"] * needs_restart(section + name)
    if field.is_required():
        default = "required"
    elif name == "data_dir" or (value := field.get_default(call_default_factory=True)) is None:
        default = "not set"  # the data folder's default depends on who runs this
    else:
        default = f"`{_written(value, is_duration)}`"
    return f"`{name}`", default, " ".join([meaning, *notes])


def _table(section, fields, comments):
    rows = [_row(section, name, field, comments) for name, field in fields.items()]
    order = [f"`{name.removeprefix(section)}`" for name in comments if name.startswith(section)]
    return table(("Setting", "Default", "Meaning"), sorted(rows, key=lambda row: order.index(row[0])))


def _model_of(field):
    kinds = (part for part in _parts(field.annotation) if isinstance(part, type))
    return next((kind for kind in kinds if issubclass(kind, BaseModel)), None)


def settings_page():
    comments, fields = _comments(), Settings.model_fields
    sections = [name[:-1] for name in comments if name.endswith(".")]
    top = {name: field for name, field in fields.items() if name not in sections}
    parts = [opening("settings"), "## Above the first section", _table("", top, comments)]
    for name in sections:
        model = _model_of(fields[name])
        repeats = model and not isinstance(fields[name].default, BaseModel)
        parts += [f"## `[[{name}]]`" if repeats else f"## `[{name}]`", comments[f"{name}."]]
        parts += [_table(f"{name}.", model.model_fields, comments)] if model else []
    return "\n\n".join(filter(None, parts)) + "\n"
