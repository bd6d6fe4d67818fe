"""`xmgw check` and `xmgw test` on several projects, or on a fleet folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from compiler.load import Loaded, load
from compiler.model.diagnostics import Place
from compiler.model.project import Dialect
from compiler.readers.source import Source, collect_source, source_name
from compiler.scenarios import ScenarioResult, run_for_each
from compiler.scenarios.variants import RealUnit
from gateway.cli.junit import Case, write_junit
from gateway.cli.output import print_json, say, warn
from gateway.manifest.mistakes import Mistakes
from gateway.manifest.packing import fleet_folder
from gateway.text import counted

First = Annotated[Path, typer.Argument(help="A project's folder, a ZIP, one file, or a fleet folder.")]
More = Annotated[list[Path] | None, typer.Argument(metavar="[SOURCE]...", help="More of them.")]


@dataclass
class _Subject:
    """A project, or a fleet folder itself."""

    name: str
    folder: str  # what comes before the name of one of its files
    mistakes: Mistakes = field(default_factory=Mistakes)
    source: Source = field(default_factory=dict)
    loaded: Loaded | None = None
    units: Sequence[RealUnit] = ()
    root: str = ""  # what comes before the places of its mistakes

    @property
    def errors(self) -> list[dict[str, Any]]:
        return [
            {**one, "text": f"{self.root}{one['text']}", "file": f"{self.root}{one['file']}"}
            for one in self.mistakes.entries()
        ]

    @property
    def warnings(self) -> list[str]:
        own = (
            f"{self.folder if one.place else f'{self.name}: '}{one}"
            for one in (self.loaded.warnings if self.loaded else ())
        )
        return [*(f"{self.root}{text}" for text in self.mistakes.warnings), *own]


def is_several(source: Path, more: list[Path] | None) -> bool:
    return bool(more or fleet_folder(source))


def _prefix(path: Path) -> str:
    folder = path if path.is_dir() else path.parent
    return "" if folder == Path() else f"{folder.as_posix()}/"


def _subjects(paths: Sequence[Path], use: str | None, dialect: Dialect) -> list[_Subject]:
    subjects = []
    for path in dict.fromkeys(paths):
        subjects.append(subject := _Subject(str(path), _prefix(path)))
        if folder := fleet_folder(path):
            from gateway.manifest.offline import read_offline  # with the gateway's models, so only now

            subject.name, subject.root = f"{subject.folder}fleet.toml", subject.folder
            subjects += (
                _Subject(
                    one.name,
                    subject.folder + one.listed.folder,
                    Mistakes(),
                    one.listed.source,
                    one.loaded,
                    one.units,
                )
                for one in read_offline(folder, subject.mistakes)
            )
            continue
        with subject.mistakes.at(place := Place(str(path)), folder=subject.folder):
            collected = collect_source(path)
            for note in collected.left_out:
                subject.mistakes.warn(place, note)
            subject.source = collected.source
            subject.loaded = load(subject.source, source_name(path), use=use, dialect=dialect)
    return subjects


def check_several(
    paths: Sequence[Path],
    build: Callable[[Loaded], object],
    use: str | None,
    dialect: Dialect,
    *,
    strict: bool,
    junit: Path | None,
    as_json: bool,
) -> None:
    """`build` raises what only building shows."""
    reports: list[dict[str, Any]] = []
    cases = []
    for subject in _subjects(paths, use, dialect):
        if subject.loaded:
            with subject.mistakes.at(Place(subject.name), folder=subject.folder):
                build(subject.loaded)
        errors, warnings = subject.errors, subject.warnings
        failures = [one["text"] for one in errors] + warnings * strict
        cases.append(Case(subject.name, "check", subject.folder or subject.name, failures, warnings))
        models = [one.model for one in subject.loaded.projects] if subject.loaded else []
        found = {"errors": errors, "warnings": [{"text": text} for text in warnings]}
        reports.append({"name": subject.name, "ok": not failures, "models": models, **found})
        for text in (*warnings, *(one["text"] for one in errors)):
            warn(text)
        if not as_json:
            counts = f"{counted(len(subject.mistakes), 'error')}, {counted(len(warnings), 'warning')}"
            say(f"{'FAIL' if failures else 'ok  '}  {subject.name}: {counts}")
    write_junit(junit, cases)
    ok = not any(case.failures for case in cases)
    if as_json:
        every = {key: [one for report in reports for one in report[key]] for key in ("errors", "warnings")}
        print_json({"ok": ok, **every, "projects": reports})
    if not ok:
        raise typer.Exit(1)


def scenarios_of_several(
    paths: Sequence[Path], use: str | None, only: str
) -> list[tuple[str, str, ScenarioResult]]:
    """Each with its project and that project's folder. What cannot be read counts as one that failed."""
    results = []
    for subject in _subjects(paths, use, Dialect.CURRENT):
        for text in subject.mistakes.warnings:
            warn(f"{subject.root}{text}")
        if failures := tuple(one["text"] for one in subject.errors):
            results.append((subject.name, "", ScenarioResult("check", subject.name, failures)))
        if subject.loaded:
            run = run_for_each(subject.loaded.projects, subject.source, subject.units, only=only)
            results += [(subject.name, subject.folder, result) for result in run]
            if not (run or only):
                warn(f"warning: {subject.name} has no scenarios")
    return results
