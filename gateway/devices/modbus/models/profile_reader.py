"""Reads a profile's TOML. Everything wrong in it is reported at once, each with its line."""

import difflib
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from compiler.model.diagnostics import CompileError, shortened
from compiler.readers.text import decode_text
from gateway.devices.modbus.models.forms import WrongForm
from gateway.devices.modbus.models.health import Condition, Rule
from gateway.devices.modbus.models.profile import Profile
from gateway.devices.modbus.models.profile_schema import (
    PAUSES,
    ClockEntry,
    ConditionEntry,
    FaultEntry,
    ProfileFile,
    Section,
    TagEntry,
    Tuning,
)
from gateway.devices.modbus.models.wall_clock import DATE_AND_TIME, ClockLayout
from gateway.devices.modbus.reading.locations import STRING, Table, parse_type
from gateway.devices.protocols import Fault, Form, Point, Tag
from gateway.errors import Invalid

MAX_PROFILE_BYTES = 512 * 1024

KeyPath = tuple[str | int, ...]

_KEY = r"""((?:[\w-]+|"[^"\\]*"|'[^']*')(?:\s*\.\s*(?:[\w-]+|"[^"\\]*"|'[^']*'))*)"""
_HEADER_OR_KEY = re.compile(rf"\s*(?:\[+\s*{_KEY}\s*\]|{_KEY}\s*=)")
_KEY_PART = re.compile(r"""([\w-]+)|"([^"]*)"|'([^']*)'""")
_SYNTAX_PLACE = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_CODE = re.compile(r"[a-z][a-z0-9_]{0,62}")
# Alarms go by code: a profile's own `offline` would hide the alarm of a real outage.
_OWN_CODES = ("status_unreadable", "heartbeat_stopped", "clock_invalid", "offline", "drift", "stranded")
_SECTIONS: dict[str | int, type[Section]] = {
    "tags": TagEntry,
    "faults": FaultEntry,
    "running": ConditionEntry,
    "clock": ClockEntry,
}


def read_profile(
    data: str | bytes,
    file_name: str,
    base_of: Callable[[str | None], Profile],
    check_name: Callable[[str], None],
) -> Profile:
    """`base_of` gives what the file extends. It and `check_name` raise ValueError to refuse."""
    text = profile_text(data, file_name)
    builder = _Builder()
    try:
        file = ProfileFile.model_validate(_parse(text, file_name))
    except ValidationError as error:
        builder.problems = [(problem["loc"], explain(problem)) for problem in error.errors()]
    else:
        with builder.at("name"):
            check_name(file.name)
        with builder.at("extends"):
            profile = builder.build(file, base_of(file.extends))
            if not builder.problems:
                return profile
    raise _refusal(builder.problems, text, file_name)


def tuned(profile: Profile, tuning: Tuning) -> Profile:
    """Raises ValueError for a heartbeat that is no point."""
    notation = _with(profile.notation, order=tuning.word_order, offset=tuning.address_offset)
    limits = _with(
        profile.limits, **tuning.model_dump(include={"max_registers", "max_bits", "max_gap", *PAUSES})
    )
    heartbeat = notation.point(tuning.heartbeat) if tuning.heartbeat else None
    return _with(  # type: ignore[no-any-return]
        profile,
        notation=notation,
        limits=limits,
        heartbeat=heartbeat,
        heartbeat_timeout=tuning.heartbeat_timeout,
    )


def explain(problem: Mapping[str, Any]) -> str:
    """One of Pydantic's errors, in a profile's words."""
    path, kind = problem["loc"], problem["type"]
    if kind == "extra_forbidden":
        known = list((_SECTIONS[path[0]] if len(path) > 1 else ProfileFile).model_fields)
        if len(path) > 1 and path[-1] in ProfileFile.model_fields:
            return "this key belongs at the top of the file, above the first [section]"
        close = difflib.get_close_matches(path[-1].lower(), known, 1)
        return f"no such key. Did you mean {close[0]}?" if close else f"no such key. Use {', '.join(known)}"
    if kind == "missing":
        return "this key is required"
    if kind in ("model_type", "dict_type"):
        return "expected a table of keys, such as { address = ... }, under a header in single brackets"
    message: str = problem["msg"].removeprefix("Value error, ")
    return message.replace("Input should", "should", 1)


def _with(original: Any, **changes: object) -> Any:
    return replace(original, **{key: value for key, value in changes.items() if value is not None})


class _Builder:
    def __init__(self) -> None:
        self.problems: list[tuple[KeyPath, str]] = []

    @contextmanager
    def at(self, *path: str) -> Iterator[None]:
        try:
            yield
        except WrongForm as error:
            self.problems.append(((*path[:2], error.key) if path[0] == "tags" else path, error.cause))
        except ValueError as error:
            self.problems.append((path, str(error)))

    def build(self, file: ProfileFile, base: Profile) -> Profile:
        profile: Profile = _with(
            base, name=file.name, description=file.description, port=file.port, device_id=file.device_id
        )
        profile = tuned(profile, file.model_copy(update={"heartbeat": None}))
        with self.at("heartbeat"):
            profile = tuned(profile, file)
        if file.tags is not None:
            self._check_spellings(file.tags)
            tags = (self._tag(profile, name, entry, file.tags) for name, entry in file.tags.items())
            profile = replace(profile, tags=tuple(filter(None, tags)))
        by_name: dict[str, Tag | None] = {
            **dict.fromkeys(file.tags or ()),
            **{t.name: t for t in profile.tags},
        }
        rules = {rule.fault.code: rule for rule in profile.rules}
        for code, entry in file.faults.items():
            with self.at("faults", code):
                fault = Fault(
                    _code(code), entry.severity, entry.message or code.replace("_", " "), entry.advice
                )
                if condition := _condition(profile, by_name, entry):
                    rules[code] = Rule(fault, condition)
        profile = replace(profile, rules=tuple(rules.values()))
        if file.running:
            with self.at("running"):
                profile = replace(profile, running=_condition(profile, by_name, file.running))
        if file.clock:
            with self.at("clock"):
                profile = replace(profile, clock=_clock(profile, file.clock))
        with self.at("address_offset"):
            profile.check_offset()
        if not (self.problems or profile.own_points):
            self.problems.append(
                ((), 'there is nothing to read. Add [tags], with lines like level = "holding:0"')
            )
        return profile

    def _check_spellings(self, names: Iterable[str]) -> None:
        """Rules, limits and history know a tag by its name in any case."""
        spellings: dict[str, str] = {}
        for name in names:
            if (first := spellings.setdefault(name.casefold(), name)) != name:
                self.problems.append((("tags", name), f"it differs from {first} only in case. Rename one"))

    def _tag(
        self, profile: Profile, name: str, entry: TagEntry, entries: Mapping[str, TagEntry]
    ) -> Tag | None:
        point: Point | None = None
        with self.at("tags", name, "address"):
            point = profile.notation.point(entry.address)
        if point is None:
            return None
        if entry.scale == 0:
            self.problems.append((("tags", name, "scale"), "a scale of 0 would hide every value"))
        exponent = named.address if (named := entries.get(entry.exponent or "")) else entry.exponent
        form = Form(entry.length, entry.mask, tuple(entry.no_value or ()), exponent)
        with self.at("tags", name, "type"):
            type = entry.type or point.type
            if entry.word_order:
                plain, own_order = parse_type(type)
                if own_order not in (None, entry.word_order):
                    raise ValueError(f"{type} contradicts the word_order {entry.word_order}. Give only one")
                type = f"{plain}_{entry.word_order}"
            point = profile.notation.point(entry.address, type, form)
            if point.type.startswith(STRING) and (entry.scale, entry.offset, entry.deadband) != (1, 0, 0):
                raise ValueError("a string has no scale, offset or deadband")
            if profile.notation.locate(point).count > profile.limits.max_registers:
                raise ValueError(f"{type} is wider than max_registers, {profile.limits.max_registers}")
            return Tag(name, point, entry.scale, entry.offset, entry.unit, entry.deadband, entry.interval)
        return None


def _code(code: str) -> str:
    if not _CODE.fullmatch(code):
        raise ValueError("a fault's code has small letters, digits and underscores, as in over_temperature")
    if code in _OWN_CODES:
        raise ValueError("the gateway raises this fault itself. Choose another code")
    return code


def _condition(profile: Profile, tags: Mapping[str, Tag | None], entry: ConditionEntry) -> Condition | None:
    """None if it tests a tag that was refused already."""
    if entry.address is not None and entry.tag is None:
        tag: Tag | None = Tag("", profile.notation.point(entry.address, entry.type))
    elif entry.tag is None or entry.address is not None or entry.type is not None:
        raise ValueError("give either a tag, or an address with its type")
    elif entry.tag not in tags:
        raise ValueError(f"there is no tag {entry.tag!r} in [tags]")
    else:
        tag = tags[entry.tag]
    if tag is None:
        return None
    if tag.point.type.startswith(STRING):
        raise ValueError(f"{entry.tag} is a string, and only numbers and bits can be tested")
    if entry.any_bits and tag.point.form and tag.point.form.exponent:
        raise ValueError("any_bits needs a whole number in binary, and this tag has an exponent")
    if entry.any_bits:
        _check_mask(entry.any_bits, parse_type(tag.point.type)[0])
    if entry.above is not None and entry.below is not None and entry.below > entry.above:
        raise ValueError("every value is above the one limit or below the other. Swap above and below")
    equals, not_equals = tuple(entry.equals or ()), tuple(entry.not_equals or ())
    return Condition(
        tag.point, tag.scale, tag.offset, equals, not_equals, entry.above, entry.below, entry.any_bits or 0
    )


def _check_mask(mask: int, type: str) -> None:
    _, whole, width = type.partition("int")
    if not whole:
        raise ValueError(f"any_bits needs a whole number in binary, and this is a {type}")
    if mask.bit_length() > int(width):
        advice = ". Give a wider type" * (mask.bit_length() <= 64)
        raise ValueError(f"any_bits tests bit {mask.bit_length() - 1}, which {type} lacks{advice}")


def _clock(profile: Profile, entry: ClockEntry) -> ClockLayout:
    if sorted(entry.fields) not in (sorted(DATE_AND_TIME), sorted([*DATE_AND_TIME, "weekday"])):
        raise ValueError(f"fields lists {', '.join(DATE_AND_TIME)} and perhaps weekday, each once")
    notation = profile.notation
    first = notation.locate(notation.point(entry.address, entry.type))
    if entry.writable and first.table is not Table.HOLDING:
        raise ValueError("only a clock in holding registers can be writable")
    table, start = first.table.name.lower(), first.address - notation.offset
    points = tuple(notation.point(f"{table}:{start + n}", entry.type) for n in range(len(entry.fields)))
    return ClockLayout(tuple(entry.fields), points, entry.writable)


def profile_text(data: str | bytes, file_name: str) -> str:
    if len(data) > MAX_PROFILE_BYTES:
        raise Invalid(f"{file_name}: a profile has at most {MAX_PROFILE_BYTES // 1024} KiB")
    try:
        text = decode_text(data, file_name) if isinstance(data, bytes) else data.removeprefix("\ufeff")
    except CompileError as error:
        raise Invalid(str(error)) from None
    return re.sub(r"\r\n?", "\n", text)


def _parse(text: str, file_name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise Invalid(f"{file_name}: not valid TOML: its brackets are nested too deeply") from None
    except ValueError as error:
        place = _SYNTAX_PLACE.fullmatch(str(error))
        if place is None:
            raise Invalid(f"{file_name}: not valid TOML: a number is too long") from None
        lines = text.rstrip("\n").split("\n")
        number = min(int(place[2] or len(lines)), len(lines))
        cause = "this key is given twice" if "overwrite" in place[1] else place[1][0].lower() + place[1][1:]
        if odd := re.search("[\u2018\u2019\u201c\u201d\u00a0\u2212]", lines[number - 1].partition("#")[0]):
            cause += f". Retype the character {odd[0]!a} in plain ASCII"
        raise Invalid(shortened(f"{file_name}:{number}: not valid TOML: {cause}")) from None


def _key_lines(text: str) -> dict[KeyPath, int]:
    """The line on which each key first stands. tomllib keeps no positions."""
    lines: dict[KeyPath, int] = {}
    table: KeyPath = ()
    for number, line in enumerate(text.split("\n"), 1):
        if match := _HEADER_OR_KEY.match(line):
            parts = tuple("".join(part) for part in _KEY_PART.findall(match[1] or match[2]))[:4]
            path = parts if match[1] else table + parts
            table = parts if match[1] else table
            for length in range(1, len(path) + 1):
                lines.setdefault(path[:length], number)
    return lines


def _refusal(problems: list[tuple[KeyPath, str]], text: str, file_name: str) -> Invalid:
    lines = _key_lines(text)
    found: dict[tuple[int, KeyPath], str] = {}
    for path, cause in problems:
        # Pydantic goes on past the key, to a list's index or a union's member.
        path = tuple(
            part for part in path[: 2 if path[:1] in (("running",), ("clock",)) else 3] if part != "[key]"
        )
        line = next((lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in lines), 1)
        key = ".".join(map(str, path))
        key = key if key.isprintable() else ascii(key)
        found.setdefault((line, path), shortened(f"{file_name}:{line}: {key}{': ' if key else ''}{cause}"))
    errors = [
        {"file": file_name, "line": line, "text": message}
        for (line, _), message in sorted(found.items(), key=lambda item: item[0][0])
    ]
    if len(errors) == 1:
        return Invalid(str(errors[0]["text"]))
    return Invalid(f"{errors[0]['text']} (and {len(errors) - 1} more)", errors=errors)
