"""What a worker process does with a source. This module imports nothing of the daemon's."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import orjson

from compiler.checks import memory_use
from compiler.diff import diff_projects
from compiler.load import Loaded, load, read_projects
from compiler.model.diagnostics import CompileError, Report
from compiler.model.project import Project
from compiler.readers.source import (
    Collected,
    Source,
    collect_upload,
    holds_secrets,
    pack_source,
    source_digest,
    source_from_upload,
)
from compiler.scenarios import run_for_each
from gateway.errors import Invalid


@dataclass(frozen=True, slots=True)
class Accepted:
    """A source that may become a revision."""

    projects: tuple[Project, ...]  # one for each model
    kind: str
    packed: bytes
    digest: str
    uses_mqtt: bool
    warnings: list[dict[str, Any]]
    scenarios: list[dict[str, Any]]
    memory: dict[str, Any]

    @property
    def models(self) -> list[str]:
        return [str(project.model) for project in self.projects]


def refused(error: CompileError, what: str = "the source") -> Invalid:
    count = len(error.diagnostics)
    message = f"{what} has {count} error{'s' * (count != 1)}"
    return Invalid(message, errors=[found.as_dict() for found in error.diagnostics])


def unpack(file_name: str, data: bytes) -> Source:
    """An upload: a ZIP, or one file."""
    return collect(file_name, data).source


def collect(file_name: str, data: bytes) -> Collected:
    """An upload, with what was left out of it."""
    try:
        return collect_upload(file_name, data)
    except CompileError as error:
        raise refused(error) from None


def checked(source: Source, name: str) -> Loaded:
    try:
        return load(source, name)
    except CompileError as error:
        raise refused(error) from None


def accept(source: Source, name: str, assume_unconditional: bool) -> Accepted:
    loaded = checked(source, name)
    project = loaded.project
    _require_deployable(project, assume_unconditional)
    return Accepted(
        projects=loaded.projects,
        kind=loaded.kind,
        scenarios=_passed_scenarios(loaded.projects, source),
        packed=pack_source(source),
        digest=source_digest(source),
        uses_mqtt=project.uses_mqtt,
        warnings=[warning.as_dict() for warning in loaded.warnings],
        memory=dict(memory_use(project).as_dict()),
    )


def read_stored(packed: bytes, name: str, label: str) -> tuple[Project, ...]:
    """A revision passed the checks of its day, and units may hold it. Today's checks are not asked.

    An error of a reader still counts: it leaves rungs out, and such a project must never be built.
    """
    report = Report()
    try:
        projects = read_projects(source_from_upload("source.zip", packed), report)
        report.raise_errors()
    except CompileError as error:
        raise refused(error, f"this release cannot read {label}: its source") from None
    except MemoryError:
        raise
    except Exception as error:
        raise Invalid(f"this release cannot read {label}: {error!r}") from error
    return tuple(replace(project, name=project.name or name) for project in projects)


def has_secrets(packed: bytes) -> bool:
    return holds_secrets(unpack("source.zip", packed))


def load_archive(file_name: str, data: bytes) -> tuple[Source, Project]:
    source = source_from_upload(file_name, data)
    return source, load(source).project


def examine_archive(file_name: str, data: bytes) -> tuple[str, bool]:
    """Its digest, and whether it holds secrets. One that cannot be read is kept too, and counts as secret."""
    try:
        source = source_from_upload(file_name, data)
    except CompileError:
        return hashlib.sha256(data).hexdigest(), True
    return source_digest(source), holds_secrets(source)


def for_model(projects: Sequence[Project], model: str | None) -> Project:
    """The first, if none is for this model. Whoever builds an image compares the models."""
    return next((project for project in projects if project.model == model), projects[0])


def comparable(old: Sequence[Project], new: Sequence[Project]) -> tuple[Project, Project]:
    """Two sides for the same model, if they share one."""
    shared = next((one.model for one in new if any(other.model is one.model for other in old)), None)
    return for_model(old, shared), for_model(new, shared)


def difference(old: Project, new: Project) -> object:
    return diff_projects(old, new).as_dict()


def as_json(function: Callable[..., object], *args: object, **kwargs: object) -> bytes:
    """So that the daemon passes a large document on without building it."""
    return orjson.dumps(function(*args, **kwargs))


def _require_deployable(project: Project, assume_unconditional: bool) -> None:
    if not project.configured:
        raise Invalid("an App.csv alone cannot go to a unit. Push the folder that also holds its Config.csv")
    if not project.programmed:
        raise Invalid("a Config.csv alone holds no program. Push the folder that also holds its App.csv")
    if project.calls_unsettled and not assume_unconditional:
        raise Invalid(
            f"the source has {len(project.blocks)} logic blocks and does not say how Main calls them. "
            "Give the call conditions in project.toml, or pass --assume-unconditional if there are none"
        )


def _passed_scenarios(projects: Sequence[Project], source: Source) -> list[dict[str, Any]]:
    try:
        results = run_for_each(projects, source)
    except CompileError as error:
        raise refused(error) from None
    if failed := [result for result in results if not result.passed]:
        errors = [
            {"text": failure, "file": result.file, "line": result.line_of(failure), "scenario": result.name}
            for result in failed
            for failure in result.failures
        ]
        raise Invalid(
            f"{len(failed)} of {len(results)} scenarios failed, so nothing was stored", errors=errors
        )
    return [dict(result.as_dict()) for result in results]
