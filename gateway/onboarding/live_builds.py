"""Builds with the set points that a unit reads. Those in the registry may be older, as after a restore."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from compiler.codes.image import Image
from compiler.codes.values import values_in
from compiler.model.diagnostics import CompileError
from compiler.model.project import Network, Project
from compiler.model.set_points import set_points
from compiler.model.tags import Tag
from compiler.model.values import Value
from gateway.devices.protocols import DeviceError
from gateway.differences import shown
from gateway.fleet.parameters.pending import as_held
from gateway.fleet.parameters.retained import numbers, points_for
from gateway.fleet.unit import Unit
from gateway.onboarding.matching import candidates


async def read_set_points(unit: Unit, projects: Iterable[Project]) -> dict[Tag, Value]:
    """What the unit has at those addresses. Only a match shows that they are its set points."""
    tags = list({tag: None for project in projects for tag in set_points(project)})
    try:
        found = numbers(await unit.require_client().read(points_for(tags))) if tags else []
    except DeviceError:  # a unit may answer reads only after a login that matched
        return {}
    return {tag: value for tag, value in zip(tags, found, strict=True) if value is not None}


def live_builds(
    project: Project, unit: Unit, reported: Network, secrets: Mapping[str, str], read: Mapping[Tag, Value]
) -> list[list[Image]]:
    """An online value may have been written since the download, so it is also tried as it is registered."""
    found = [(parameter, read[tag]) for tag, parameter in set_points(project).items() if tag in read]
    live = {parameter.name: value for parameter, value in found}
    downloaded = {parameter.name: value for parameter, value in found if not parameter.online}
    builds = []
    for values in filter(None, (live,) if live == downloaded else (live, downloaded)):
        with suppress(CompileError):  # out of range, so no image of this project has it
            builds.append(candidates(project, unit, reported, secrets, values))
    return builds


def unregistered_values(project: Project, image: Image, unit: Unit) -> str:
    """The image's set points that are not as the unit is registered, in words."""
    held, given = values_in(project, image), unit.config.parameters
    wanted = {one.name: given.get(one.name, one.default) for one in set_points(project).values()}
    return ", ".join(
        f"{name} {shown(held[name])}"
        for name, value in wanted.items()
        if name in held and value is not None and as_held(value, held[name]) != held[name]
    )
