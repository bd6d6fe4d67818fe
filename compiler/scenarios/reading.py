"""A scenario file, checked against the project's tags. A mistyped key or name is an error, never skipped."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

from compiler.model.addresses import parse_address
from compiler.model.diagnostics import CompileError, Place, shortened
from compiler.model.project import ParameterValue, Project
from compiler.model.tags import Tag
from compiler.model.values import Value
from compiler.readers.lowering.binding import hint
from compiler.readers.project_toml.sections import parse_toml
from compiler.readers.text import decode_text
from compiler.scenarios.expectations import Expectation, expectation, value_for
from compiler.scenarios.times import clock_time, milliseconds

T = TypeVar("T")

_SCENARIO_KEYS = ("name", "parameters", "cycle", "start", "step")
_STEP_KEYS = ("set", "power_cycle", "wait", "scans", "expect", "within", "during", "cycle", "note")
_LANDMARK = re.compile(
    r"""(?P<header>^[ \t]*\[\[[ \t]*scenario[ \t]*(?P<step>\.[ \t]*step[ \t]*)?\]\])
    |(?P<steps>^[ \t]*step[ \t]*=[ \t]*\[)
    |\#[^\n]*|"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'
    |[\[\]{}]""",
    re.MULTILINE | re.DOTALL | re.VERBOSE,
)
_MOST_SCANS = 10**9
_MOST_HINTS = 20  # each compares a name with every tag


class BadScenario(Exception):
    """The message names the place and the cause."""


@dataclass(frozen=True, slots=True)
class Step:
    """Times are in milliseconds."""

    where: str
    values: tuple[tuple[Tag, Value], ...]
    power_cycle: bool
    wait: int | None
    scans: int | None
    expectations: tuple[Expectation, ...]
    within: int | None
    during: int | None
    cycle: int | None
    note: str


@dataclass(frozen=True, slots=True)
class Scenario:
    where: str
    parameters: Mapping[str, ParameterValue]
    cycle: int | None
    start: datetime | None
    steps: tuple[Step, ...]


class _Table:
    def __init__(self, given: object, where: str, keys: Sequence[str]) -> None:
        if not isinstance(given, dict):
            raise BadScenario(f"{where}: this must be a table with the keys {', '.join(keys)}")
        self.where = where
        self._given = given
        if unknown := [key for key in given if key not in keys]:
            raise self.error(f"unknown key {unknown[0]!r}{hint(unknown[0], keys)}; use {', '.join(keys)}")

    def error(self, message: str) -> BadScenario:
        return BadScenario(f"{self.where}: {shortened(message)}")

    def get(self, key: str, convert: Callable[[Any], T]) -> T | None:
        try:
            return convert(self._given[key]) if key in self._given else None
        except ValueError as error:
            raise self.error(f"{key}: {error}") from None

    def one_of(self, first: str, second: str) -> None:
        if first in self._given and second in self._given:
            raise self.error(f"{first} and {second} do not go together; give each a step of its own")


def _of_type(kind: type[T], advice: str) -> Callable[[object], T]:
    def checked(given: object) -> T:
        if not isinstance(given, kind):
            raise ValueError(f"write {advice}")
        return given

    return checked


_text = _of_type(str, "text in quotes")
_pairs = _of_type(dict, "a table, like { Name = 1 }")


def _count(given: object) -> int:
    if type(given) is not int or not 1 <= given <= _MOST_SCANS:
        raise ValueError(f"write a whole number from 1 to {_MOST_SCANS}")
    return given


class Reader:
    def __init__(self, project: Project) -> None:
        self._project = project
        self._hints = 0

    def read(self, path: str, data: bytes) -> Iterator[tuple[str, Scenario | BadScenario]]:
        """Each scenario's name, and the scenario or what is wrong with it. BadScenario for the whole file."""
        try:
            text = decode_text(data, path)
            document = parse_toml(text, path)
        except CompileError as error:
            raise BadScenario(str(error)) from None
        top = _Table(document, path, ("parameters", "scenario"))
        shared = top.get("parameters", self._parameters) or {}
        entries = top.get("scenario", _of_type(list, "[[scenario]], with double brackets"))
        if not entries:
            raise top.error("there is no [[scenario]] in this file")
        lines = _header_lines(text)
        names: set[str] = set()
        for index, entry in enumerate(entries):
            name = entry.get("name") if isinstance(entry, dict) else None
            name = name if isinstance(name, str) and name.strip() else f"scenario {index + 1}"
            at = [Place(path, line) for line in lines[index]] if len(lines) == len(entries) else [Place(path)]
            try:
                if name in names:
                    raise BadScenario(f"{at[0]}: an earlier scenario has the same name; rename one")
                names.add(name)
                yield name, self._scenario(_Table(entry, str(at[0]), _SCENARIO_KEYS), at, shared)
            except BadScenario as error:
                yield name, error

    def _scenario(self, table: _Table, at: list[Place], shared: Mapping[str, ParameterValue]) -> Scenario:
        if not (table.get("name", _text) or "").strip():
            raise table.error('a scenario needs a name, like name = "The pump stops when the tank is low"')
        entries = table.get("step", _of_type(list, "[[scenario.step]], with double brackets")) or []
        places = at[1:] if len(at) == len(entries) + 1 else at[:1] * len(entries)
        steps = tuple(
            self._step(_Table(entry, f"{place}: step {number}", _STEP_KEYS))
            for number, (entry, place) in enumerate(zip(entries, places, strict=True), start=1)
        )
        if not any(step.expectations for step in steps):
            raise table.error("this scenario could never fail; give it a step with expect")
        parameters = {**shared, **(table.get("parameters", self._parameters) or {})}
        cycle, start = table.get("cycle", milliseconds), table.get("start", clock_time)
        return Scenario(table.where, parameters, cycle, start, steps)

    def _step(self, table: _Table) -> Step:
        table.one_of("wait", "scans")
        table.one_of("within", "during")
        step = Step(
            table.where,
            table.get("set", lambda given: self._by_tag(given, lambda tag, v: (tag, value_for(tag, v))))
            or (),
            table.get("power_cycle", _of_type(bool, "true or false")) or False,
            table.get("wait", milliseconds),
            table.get("scans", _count),
            table.get("expect", lambda given: self._by_tag(given, expectation)) or (),
            table.get("within", milliseconds),
            table.get("during", milliseconds),
            table.get("cycle", milliseconds),
            table.get("note", _text) or "",
        )
        if (step.within or step.during) and not step.expectations:
            raise table.error("within and during need expect; to let time pass, use wait")
        return step

    def _by_tag(self, given: object, convert: Callable[[Tag, object], T]) -> tuple[T, ...]:
        converted = []
        for name, value in _pairs(given).items():
            tag = self._tag(name)
            try:
                converted.append(convert(tag, value))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return tuple(converted)

    def _tag(self, name: str) -> Tag:
        if tag := self._project.find_tag(name):
            return tag
        if ":" in name:
            parse_address(name)
        if all(tag.name == str(tag.address) for tag in self._project.tags):
            raise ValueError(f'this source has no tag names; for {name}, write an address like "W4:010"')
        self._hints += 1
        close = hint(name, (tag.name for tag in self._project.tags)) if self._hints < _MOST_HINTS else ""
        raise ValueError(f"no tag is named {name}{close}")

    def _parameters(self, given: object) -> dict[str, ParameterValue]:
        known = [parameter.name for parameter in self._project.parameters]
        for name, value in _pairs(given).items():
            if name not in known:
                raise ValueError(f"the project has no parameter {name}; it has {', '.join(known) or 'none'}")
            if not isinstance(value, int | float | str):
                raise ValueError(f"{name}: write a number, true, false or text")
        return dict(_pairs(given))


def _header_lines(text: str) -> list[list[int]]:
    """For each [[scenario]], its line and those of its steps. The TOML parser does not keep them."""
    found: list[list[int]] = []
    line, position, depth = 1, 0, 0  # the depth counts brackets within `step = [`
    for mark in _LANDMARK.finditer(text):
        line, position = line + text.count("\n", position, mark.start()), mark.start()
        if mark["header"] and not mark["step"]:
            found.append([line])
        elif found and (mark["header"] or (depth == 1 and mark[0] == "{")):
            found[-1].append(line)
        if mark["steps"] or (depth and mark[0] in ("[", "{")):
            depth += 1
        elif depth and mark[0] in ("]", "}"):
            depth -= 1
    return found
