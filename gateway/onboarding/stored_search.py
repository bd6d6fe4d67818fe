"""Which stored revision a unit holds, when nobody has named one."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from compiler.codes.image import Image, flip_toggle
from compiler.model.diagnostics import CompileError
from compiler.model.project import Network, Project
from gateway.devices.protocols import Verified
from gateway.errors import Invalid, TooLarge
from gateway.fleet.projects.revisions import Projects, label_of
from gateway.fleet.unit import Unit
from gateway.onboarding.live_builds import live_builds, read_set_points
from gateway.onboarding.matching import Match, candidates, find_match, same_program
from gateway.store.tables.projects import RevisionRow

MOST_TRIED = 100  # each costs the unit a few logins

_Build = tuple[RevisionRow, list[Image]]


@dataclass(frozen=True, slots=True)
class Search:
    tried: int
    untried: int
    found: tuple[RevisionRow, Match] | None = None


def _likeliest_first(revisions: list[RevisionRow], unit: Unit) -> list[RevisionRow]:
    """Those of its own project, then each project's newest, and so on back."""
    own = unit.program.baseline.project if unit.program.baseline else None
    ranked, ages = [], dict[str, int]()
    for row in reversed(revisions):
        if unit.config.model in row.models:
            ages[row.project] = ages.get(row.project, 0) + 1
            ranked.append(((row.project != own, row.adopted, ages[row.project], row.project), row))
    return [row for _, row in sorted(ranked, key=lambda entry: entry[0])]


async def search_stored(
    projects: Projects, unit: Unit, reported: Network, secrets: Mapping[str, str]
) -> Search:
    revisions = _likeliest_first(await projects.revisions(), unit)
    builds: list[_Build] = []
    tried: list[tuple[RevisionRow, Project]] = []
    for row in revisions[:MOST_TRIED]:
        try:
            project = await projects.project(row.id, unit.config.model)
            images = await asyncio.to_thread(candidates, project, unit, reported, secrets)
        except (CompileError, Invalid, TooLarge):
            continue  # what cannot be built for this unit was not sent to it
        if images[0].checksum is not None or unit.config.transport == "modbus":
            builds.append((row, images))
            tried.append((row, project))
    if (found := await _best(unit, builds)) is None:
        read, first = await read_set_points(unit, (project for _, project in tried)), len(builds)
        for row, project in tried if read else ():
            more = await asyncio.to_thread(live_builds, project, unit, reported, secrets, read)
            builds += [(row, images) for images in more]
        found = await _best(unit, builds[first:])
    if found and found[1].verified is Verified.CHECKSUM:
        found[1].doubts += await asyncio.to_thread(_twins, found[1].image, builds)
    return Search(len(tried), len(revisions[MOST_TRIED:]), found)


async def _best(unit: Unit, builds: list[_Build]) -> tuple[RevisionRow, Match] | None:
    found = None
    for row, images in builds:
        if (match := await find_match(unit, images)) and (found is None or not match.doubts):
            found = row, match
            if not match.doubts:
                break
    return found


def _twins(image: Image, builds: list[_Build]) -> list[str]:
    """The checksum is an XOR, and the gateway sends either toggle bit, so several revisions can fit."""
    checksums = (image.checksum, flip_toggle(image).checksum)
    twins = [
        label_of(row)
        for row, images in builds
        if any(other.checksum in checksums and not same_program(other, image) for other in images)
    ]
    return (
        [f"{', '.join([*dict.fromkeys(twins)][:5])} is another program with the same checksum"]
        if twins
        else []
    )
