"""Reads a fleet folder, as far as that needs no gateway. What is wrong is left out, and noted."""

import difflib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError

from compiler.model.diagnostics import Place, Report
from compiler.readers.project_toml.sections import Document, Section
from compiler.readers.source import Source, holds_secrets, source_digest
from compiler.readers.text import decode_text
from gateway.calendar.windows import check_year, parse_windows
from gateway.devices.modbus.models.catalog import BUILT_IN, Profile, parse_profile
from gateway.fleet.projects.revisions import split_reference
from gateway.fleet.selectors import parse_selector, plain_model
from gateway.fleet.unit import XM_MODELS
from gateway.fleet.unit_config import UnitConfig
from gateway.manifest.document import FILE
from gateway.manifest.files import Files, plain_path
from gateway.manifest.listed_units import ListedUnit, inline_unit, units_of_sheet
from gateway.manifest.mistakes import Mistakes
from gateway.manifest.schema import (
    NOT_IN_A_FILE,
    AssignEntry,
    BlackoutEntry,
    FleetFile,
    ProjectEntry,
    TagEntry,
    WindowEntry,
)
from gateway.names import check_name
from gateway.rollout.timing.window_edits import NewBlackout

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

_MOST_ENTRIES = 5000  # of one kind, units apart
_MOST_PROJECTS = 500


@dataclass(frozen=True, slots=True)
class Placed(Generic[T]):
    place: Place
    entry: T


@dataclass(frozen=True, slots=True)
class ListedProject:
    place: Place
    folder: str  # what comes before the name of one of its files
    source: Source
    digest: str
    assume_unconditional: bool


@dataclass(frozen=True, slots=True)
class ListedProfile:
    place: Place
    text: str
    profile: Profile


@dataclass
class Folder:
    units: dict[str, ListedUnit] = field(default_factory=dict)
    lists_units: bool = False  # otherwise it leaves the registry to others
    whole: bool = False  # every unit could be read, so a target that matches none is a mistake
    profiles: dict[str, ListedProfile] = field(default_factory=dict)
    projects: dict[str, ListedProject | None] = field(default_factory=dict)  # None: it cannot be read
    assignments: list[Placed[AssignEntry]] = field(default_factory=list)
    windows: list[Placed[WindowEntry]] = field(default_factory=list)
    blackouts: list[Placed[BlackoutEntry]] = field(default_factory=list)
    tags: list[Placed[TagEntry]] = field(default_factory=list)

    def targets(self) -> list[tuple[Place, str]]:
        return [
            *((one.place, target) for one in self.assignments for target in one.entry.to),
            *((one.place, one.entry.to) for one in self.windows),
            *((one.place, one.entry.to) for one in self.blackouts),
            *((one.place, one.entry.target) for one in self.tags),
        ]


def read_folder(files: Files, mistakes: Mistakes) -> Folder:
    reader = FolderReader(files, mistakes)
    reader.read_all_but_units()
    reader.read_units(BUILT_IN)
    return reader.folder


def _advice(key: str, keys: list[str]) -> str:
    close = difflib.get_close_matches(key[:80].lower(), keys, 1)
    return f"did you mean {close[0]}?" if close else f"the keys are {', '.join(keys)}"


class FolderReader:
    """In two steps, so that the projects can be compiled while a long list of units is read."""

    def __init__(self, files: Files, mistakes: Mistakes) -> None:
        self.folder = Folder()
        self._files, self._mistakes = files, mistakes
        self._root: Section | None = None

    def read_all_but_units(self) -> None:
        with self._mistakes.at(Place(FILE)):
            self._root = Document(FILE, self._files.read(FILE), Report()).root
            self._read(self._root)

    def read_units(self, known: Mapping[str, Profile]) -> None:
        """`known` are the profiles that need not be in the folder."""
        if self._root is not None:
            shared, self._mistakes = self._mistakes, Mistakes()  # the projects may add theirs meanwhile
            self._units(
                self._root, {**known, **{name: one.profile for name, one in self.folder.profiles.items()}}
            )
            for error in self._root.report.errors:
                self._mistakes.add(error.place or Place(FILE), error.message)
            shared.take(self._mistakes)

    def _read(self, root: Section) -> None:
        folder = self.folder
        keys = list(FleetFile.model_fields)
        if not root.data:
            self._mistakes.add(Place(FILE, 1), 'the file is empty. Start it with units = "units.csv"')
        for key in root.data:
            if key.lower() not in keys:
                self._mistakes.add(root.place(key), f"there is no key {key}; {_advice(key, keys)}")
        self._profiles(root)
        self._projects(root.table("projects"))
        folder.assignments = self._entries(root, "assign", AssignEntry, self._check_assignment)
        folder.windows = self._entries(root, "window", WindowEntry, _check_window)
        folder.blackouts = self._entries(root, "blackout", BlackoutEntry, _check_blackout)
        folder.tags = self._entries(root, "tag", TagEntry, lambda tag: parse_selector(tag.target))

    def _parsed(self, section: Section, kind: type[M]) -> M | None:
        fields: dict[str, Any] = {key.lower(): value for key, value in section.data.items()}
        if len(fields) < len(section.data):
            self._mistakes.add(section.place(), "two keys differ only in case; remove one")
        for key in NOT_IN_A_FILE:
            if fields.pop(key, None) is not None:
                self._mistakes.add(section.place(key), f"{key} is for `xmgw rollout start`, not for a file")
        fields |= {key: [fields[key]] for key in ("require", "check") if isinstance(fields.get(key), str)}
        try:
            return kind.model_validate(fields)
        except ValidationError as error:
            keys = [one.alias or name for name, one in kind.model_fields.items() if name not in NOT_IN_A_FILE]
            for problem in error.errors():
                key = str(problem["loc"][0]) if problem["loc"] else ""
                cause = problem["msg"].removeprefix("Value error, ")
                message = {
                    "missing": f"{key} must be given",
                    "extra_forbidden": f"there is no key {key}; {_advice(key, keys)}",
                }.get(problem["type"], f"{key}: {cause}" if key else cause)
                self._mistakes.add(section.place(key), message)
            return None

    def _entries(
        self, root: Section, key: str, kind: type[M], check: Callable[[M], object]
    ) -> list[Placed[M]]:
        found = []
        for count, section in enumerate(root.tables(key)):
            if count == _MOST_ENTRIES:
                self._mistakes.add(section.place(), f"there are more than {count:,} of [[{key}]]. Use labels")
                break
            if entry := self._parsed(section, kind):
                with self._mistakes.at(section.place()):
                    check(entry)
                    found.append(Placed(section.place(), entry))
        return found

    def _named_files(self, root: Section, key: str) -> Iterator[tuple[str, bytes]]:
        for given in root.texts(key):
            data = None
            with self._mistakes.at(root.place(key)):
                data = self._files.read(path := plain_path(given))
            if data is not None:
                yield path, data

    def _profiles(self, root: Section) -> None:
        taken = {plain_model(name): name for name in (*XM_MODELS, *BUILT_IN)}
        for path, data in self._named_files(root, "profiles"):
            with self._mistakes.at(Place(path)):
                text = decode_text(data, path)
                profile = parse_profile(text, path)
                if other := taken.get(plain_model(profile.name)):
                    raise ValueError(f"the name {profile.name} is taken by {other}. Choose another")
                taken[plain_model(profile.name)] = path
                self.folder.profiles[profile.name] = ListedProfile(Place(path), text, profile)

    def _units(self, root: Section, profiles: Mapping[str, Profile]) -> None:
        folder, before = self.folder, len(self._mistakes) + len(root.report.errors)
        folder.lists_units = "units" in root or "unit" in root
        found: list[ListedUnit] = []
        sheet = root.get("sheet", "") or None
        given = root.raw("units")
        inline = isinstance(given, list) and any(isinstance(one, dict) for one in given)
        for path, data in () if inline else self._named_files(root, "units"):
            found += units_of_sheet(data, path, sheet, profiles, self._mistakes)
        for section in (*root.tables("unit"), *(root.tables("units") if inline else ())):
            if config := self._parsed(section, UnitConfig):
                found.append(inline_unit(section.place(), config))
        for unit in found:
            if (first := folder.units.setdefault(unit.config.name, unit)) is not unit:
                self._mistakes.add(unit.place, f"{unit.config.name} is already at {first.place}")
        folder.whole = len(self._mistakes) + len(root.report.errors) == before

    def _projects(self, table: Section) -> None:
        if len(table.data) > _MOST_PROJECTS:
            self._mistakes.add(table.place(), f"there are more than {_MOST_PROJECTS} projects")
            return
        for name, value in table.data.items():
            place = table.place(name)
            self.folder.projects[name] = None
            fields = value if isinstance(value, dict) else {"path": value}
            if (entry := self._parsed(table.child(name, fields), ProjectEntry)) is None:
                continue
            with self._mistakes.at(place):
                check_name(name)
                self._project(name, place, plain_path(entry.path), entry.assume_unconditional)

    def _project(self, name: str, place: Place, path: str, assume_unconditional: bool) -> None:
        inside = path if self._files.is_folder(path) else path.rpartition("/")[0]
        prefix = "" if inside in ("", ".") else f"{inside}/"
        with self._mistakes.at(place, folder=prefix):
            collected = self._files.project(path)
            source = collected.source
            for note in collected.left_out:
                self._mistakes.warn(place, f"in {path}, {note}")
            if holds_secrets(source):
                advice = f'Keep them out of Git: push it by hand, and assign "{name}@NUMBER"'
                self._mistakes.warn(place, f"{path} holds MQTT settings, which may be secret. {advice}")
            listed = ListedProject(place, prefix, source, source_digest(source), assume_unconditional)
            self.folder.projects[name] = listed

    def _check_assignment(self, entry: AssignEntry) -> None:
        for target in entry.to:
            parse_selector(target)
        if entry.window:
            parse_windows(entry.window)
        name, number = split_reference(entry.project)
        if number is None and name not in self.folder.projects:
            close = difflib.get_close_matches(name, self.folder.projects, 1)
            advice = f"Did you mean {close[0]}?" if close else f"Add it, or name a stored revision: {name}@1"
            raise ValueError(f"there is no project {name!r} under [projects]. {advice}")


def _check_window(entry: WindowEntry) -> None:
    parse_selector(entry.to)
    parse_windows(entry.window)


def _check_blackout(entry: BlackoutEntry) -> None:
    parse_selector(entry.to)
    check_year("first", entry.first)
    try:
        NewBlackout(first=entry.first, last=entry.last)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
