"""What a worker process does for the editor. The daemon only passes its JSON on."""

import gc
import io
import zipfile
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import Annotated, Any, NotRequired, TypeVar

import orjson
import tomlkit
from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from compiler.ladder.describing import ladder_document
from compiler.ladder.editing.catalog import catalog
from compiler.ladder.editing.document import (
    Outline,
    read_file,
    read_files,
    statement_text,
    text_of,
    write_file,
    write_files,
)
from compiler.ladder.editing.items import File, Item
from compiler.ladder.editing.problems import examine, half_drawn_files
from compiler.model.diagnostics import CompileError
from compiler.model.project import Project, parse_model
from compiler.readers.includes import COPIES
from compiler.readers.roles import Role, role_of
from compiler.readers.source import MAX_SOURCE_BYTES, Source, pack_source, source_digest
from compiler.scenarios import run_scenarios
from compiler.scenarios.times import LONGEST
from compiler.simulation.recording import replay, scenario_text
from compiler.simulation.trial import MOST_ACTIONS, MOST_WATCHED, Bench, Trial
from compiler.writers.text import write_text_project
from gateway.errors import Invalid, TooLarge
from gateway.fleet.projects.sources import checked, refused, unpack

T = TypeVar("T")

_BENCHES_KEPT = 8
_benches: OrderedDict[tuple[bytes, str], Bench] = OrderedDict()


class Changes(TypedDict):
    files: dict[str, File | None]


class Spelling(TypedDict):
    """Either items or a whole file, as text. Or text, as a file."""

    path: str
    items: NotRequired[list[Item]]
    file: NotRequired[File]
    text: NotRequired[str]


class Simulation(TypedDict):
    id: Annotated[str, Field(max_length=64)]  # tells this trial from others of the same draft
    trial: Trial
    block: NotRequired[Annotated[int, Field(ge=0)]]
    expanded: NotRequired[bool]
    since: NotRequired[int]  # changes of the watched tags from this time on


class Recording(TypedDict):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    trial: Trial


_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def _parsed(kind: type[T], body: bytes) -> T:
    try:
        request: T = _adapter(kind).validate_json(body)
    except ValidationError as error:
        fault = error.errors()[0]
        raise Invalid(f"{'.'.join(map(str, fault['loc']))[:200] or 'the body'}: {fault['msg']}") from None
    return request


def perform(name: str, *arguments: Any) -> Any:
    """The daemon names the job, so that it need not import this module and the grammar behind it."""
    gc.set_threshold(200_000)  # looking through the remembered statements would double the time of a check
    job: Callable[..., Any] = globals()[name]
    try:
        return job(*arguments)
    except CompileError as error:
        if len(error.diagnostics) == 1:
            place, message = error.diagnostics[0].place, error.diagnostics[0].message
            raise Invalid(f"{place}: {message}" if place else message) from None
        raise refused(error) from None


def files_in(packed: bytes) -> dict[str, bytes]:
    """Of a ZIP that `pack_source` made. Unlike an upload, it keeps included blocks that nothing calls."""
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def version_of(source: Source) -> str:
    return source_digest({path: data for path, data in source.items() if not path.startswith(f"{COPIES}/")})


def empty_project(name: str, model: str) -> dict[str, bytes]:
    try:
        head = {"name": name, "model": parse_model(model).value}
    except ValueError as error:
        raise Invalid(str(error)) from None
    return {
        "project.toml": tomlkit.dumps({"project": head, "tags": {}}).encode(),
        "main.logic": b"CALL Logic;\n",
        "Logic.logic": b"",
    }


def as_text(source: Source, name: str, assume_unconditional: bool) -> tuple[Source, str]:
    """The source as a text project, and what to tell whoever edits it."""
    roles = set(map(role_of, source))
    if Role.SETTINGS in roles and roles <= {Role.SETTINGS, Role.LOGIC, Role.SCENARIO, Role.MQTT}:
        return source, ""
    try:
        loaded = checked(source, name)
    except Invalid:
        if roles >= {
            Role.SETTINGS,
            Role.LOGIC,
        }:  # a text project with errors, beside what was compiled from it
            return source, ""
        raise
    if loaded.kind == "text":
        return {
            path: source[path] for path in source if path in loaded.files or role_of(path) is Role.SCENARIO
        }, ""
    if loaded.project.calls_unsettled and not assume_unconditional:
        raise Invalid(
            "App.csv does not say when its blocks are called. Turn it into text with `xmgw convert` first"
        )
    files = write_text_project(replace(loaded.project, calls_unsettled=False))
    scenarios = {path: data for path, data in source.items() if role_of(path) is Role.SCENARIO}
    left_out = " Disabled rungs and blocks that Main does not call were left out." * (loaded.kind == "xmprj")
    left_out += " Its blocks are taken to run in every scan: check Main." * loaded.project.calls_unsettled
    notice = (
        f"This was converted from its {loaded.kind} source to a text project with the same program."
        f"{left_out} The vendor's tool cannot open a text project."
    )
    return files | scenarios, notice


def start(packed: bytes | None, name: str, model: str) -> tuple[bytes, str, str]:
    """A new draft's ZIP, version and notice."""
    given = empty_project(name, model) if packed is None else unpack("source.zip", packed)
    source, notice = as_text(given, name, True)  # as the gateway has sent it
    return pack_source(source), version_of(source), notice


def document(packed: bytes, about: dict[str, Any]) -> bytes:
    return orjson.dumps({**about, "files": read_files(files_in(packed)), "catalog": catalog()})


def change(packed: bytes, body: bytes) -> tuple[bytes, str]:
    source = write_files(files_in(packed), _parsed(Changes, body)["files"])
    if sum(map(len, source.values())) > MAX_SOURCE_BYTES // 4:
        raise TooLarge(f"a draft can hold {MAX_SOURCE_BYTES >> 22} MiB, far more than fits a unit")
    Outline(source)  # refuses what could not be opened again
    return pack_source(source), version_of(source)


def check(packed: bytes, version: str) -> bytes:
    return orjson.dumps({"version": version, **examine(files_in(packed))})


def spell(packed: bytes, body: bytes) -> bytes:
    request, source = _parsed(Spelling, body), files_in(packed)
    path = request["path"]
    outline = Outline(source)
    if "text" in request:
        return orjson.dumps({"file": read_file(path, request["text"].encode(), outline)})
    if "file" in request:
        return orjson.dumps(
            {"text": text_of(write_file(path, request["file"], outline.drawer(path)), path)[0]}
        )
    texts = (statement_text(item, outline.drawer(path)) for item in request.get("items", ()))
    return orjson.dumps({"text": "\n".join(filter(None, texts))})


def finished(packed: bytes) -> Source:
    """The source for a revision."""
    if unfinished := half_drawn_files(files_in(packed)):
        raise Invalid(f"a rung in {' and '.join(unfinished)} is not finished. Give each ? a tag or a value")
    return unpack("source.zip", packed)


@lru_cache(maxsize=2)
def _project(packed: bytes) -> Project:
    return checked(files_in(packed), "").project


def ladder(packed: bytes, expanded: bool) -> bytes:
    return orjson.dumps(ladder_document(_project(packed), {}, expanded=expanded, probes=True))


def _within_limits(trial: Trial) -> Trial:
    times = [0, *(action["at"] for action in trial["actions"])]
    if times != sorted(times) or not 0 <= trial["until"] <= LONGEST:
        raise Invalid(
            "a trial's actions must be in the order of their times, and it can last ten years at most"
        )
    if len(times) > MOST_ACTIONS or len(trial.get("watched", ())) > MOST_WATCHED:
        raise TooLarge(
            f"a trial can have {MOST_ACTIONS:,} actions and chart {MOST_WATCHED} tags. Start it again"
        )
    return trial


def simulate(packed: bytes, body: bytes) -> bytes:
    request, project = _parsed(Simulation, body), _project(packed)
    trial, block, key = _within_limits(request["trial"]), request.get("block", 0), (packed, request["id"])
    bench = _benches.pop(key, None)
    if bench is None or not bench.leads_to(trial, block):
        bench = Bench(project, trial, block)
    arrived = bench.run(trial)
    _benches[key] = bench
    while len(_benches) > _BENCHES_KEPT:
        _benches.popitem(last=False)
    machine, since = bench.machine, request.get("since", 0)
    names = [*(tag.name for tag in project.tags), *bench.changes]
    channels = [str(channel.address) for module in project.settings.modules for channel in module.channels]
    answer = {
        "now": bench.now,
        "arrived": arrived,
        "cycle": bench.cycle,
        "values": {name: machine.read(name) for name in (*names, *channels)},
        "flow": bench.flow(expanded=request.get("expanded", False)) if arrived else None,
        "changes": {
            name: list(changes)[max(0, sum(at <= since for at, _ in changes) - 1) :]
            for name, changes in bench.changes.items()
        },
        "not_simulated": machine.not_simulated,
    }
    return orjson.dumps(answer)


def record(packed: bytes, body: bytes) -> bytes:
    request = _parsed(Recording, body)
    return orjson.dumps(
        {"text": scenario_text(_project(packed), _within_limits(request["trial"]), request["name"])}
    )


def scenarios(packed: bytes) -> bytes:
    return orjson.dumps([result.as_dict() for result in run_scenarios(_project(packed), files_in(packed))])


def replayed(packed: bytes, file: str, name: str) -> bytes:
    trial, failures = replay(_project(packed), files_in(packed), file, name)
    trial["watched"] = trial.get("watched", [])[-MOST_WATCHED:]
    return orjson.dumps({"trial": trial, "failures": failures})
