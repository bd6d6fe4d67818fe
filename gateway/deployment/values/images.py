"""Which values belong in the image that is sent. Pure functions, which raise ValueError with the cause."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from compiler.codes.image import Image
from compiler.codes.values import with_initial_values
from compiler.model.addresses import parse_address
from compiler.model.project import Project
from compiler.model.set_points import set_points, tags_of, writable_mapping
from compiler.model.tags import Tag
from compiler.model.values import Value, as_type
from gateway.deployment.findings import Findings
from gateway.differences import Difference, shown
from gateway.fleet.parameters.retained import Retained, retentive_tags
from gateway.fleet.projects.images import ImageValues
from gateway.fleet.unit import Held, Program

Built = tuple[Image, ImageValues | None]


def starting_value(project: Project, values: ImageValues | None, tag: Tag) -> Value | None:
    """What the tag starts with in an image that carries nothing."""
    for parameter in project.parameters if values else ():
        if values and tag in tags_of(project, parameter):
            value = values.parameters.get(parameter.name)
            return None if isinstance(value, str) else value
    return tag.initial


def for_today(
    image: Image, values: ImageValues | None, project: Project | None, held: Mapping[str, Held]
) -> Built:
    """A stored image with the set points that the unit has held since, and without what it once carried."""
    if project is None or values is None:
        return image, values
    tags = (project.tag_at(parse_address(address)) for address in values.carried)
    initial = {tag: starting_value(project, values, tag) for tag in tags}
    parameters = dict(values.parameters)
    for tag, parameter in set_points(project).items():
        own = held.get(parameter.name)
        if own and isinstance(own.value, Value):
            initial[tag] = parameters[parameter.name] = own.value
    return with_initial_values(image, initial), replace(values, parameters=parameters, carried=())


def relabelled(held: Image, program: Program, found: Findings) -> tuple[ImageValues | None, dict[str, Held]]:
    """The values of a unit's image, and those that it holds instead, under another revision's names."""
    if found.project is None or found.values is None:
        return found.values, {}
    stored = found.held_values
    plain = for_today(held, stored, found.previous_project, {})[0]
    own = ImageValues.of(found.project, plain, stored.carried if stored else (), found.values.parameters)
    others = (name for name, value in own.parameters.items() if value != found.values.parameters[name])
    return own, {name: program.values.get(name) or Held(found.values.parameters[name]) for name in others}


def to_keep(
    retained: Retained, before: Project | None, project: Project, changes: Iterable[Difference]
) -> dict[str, Value]:
    """The retained values that a download of this project should leave as they are, by name."""
    names = {change["name"] for change in changes}
    meant = {tag for one in project.parameters if one.name in names for tag in tags_of(project, one)}
    former, kept = retentive_tags(before) if before else {}, {}
    for name, tag in retentive_tags(project).items():
        old, value = former.get(name), retained.get(name)
        new_constant = old and value == old.initial != tag.initial and tag not in set_points(project)
        if value is not None and tag not in meant and not new_constant:
            kept[name] = value
    return kept


def over_modbus(project: Project, tag: Tag, *, allowed: bool) -> bool:
    """Whether the gateway may write this tag. A set point must be declared online for that."""
    parameter = set_points(project).get(tag)
    return allowed and (parameter is None or parameter.online) and writable_mapping(project, tag) is not None


def carrying(
    image: Image, values: ImageValues | None, project: Project, kept: Mapping[str, Value], *, modbus: bool
) -> Built:
    """The image with these values as its initial ones, but for those that will go over Modbus."""
    initial = {}
    for name, tag in retentive_tags(project).items():
        if name not in kept or tag in set_points(project):
            continue
        try:
            value = as_type(kept[name], tag.type)
        except ValueError as error:
            raise ValueError(f"{name} cannot be carried: {error}") from None
        starts_with = starting_value(project, values, tag) or 0
        if value != starts_with and not over_modbus(project, tag, allowed=modbus):
            initial[tag] = value
    carried = [str(tag.address) for tag in initial]
    return with_initial_values(image, initial), replace(values or ImageValues(), carried=carried)


def why_it_may_stay(project: Project, name: str) -> str:
    """The way out for a parameter whose retained value a download keeps."""
    online = any(one.online for one in project.parameters if one.name == name)
    return (
        "Set parameters.online in the gateway's settings, and it is written over Modbus"
        if online
        else "Declare it online = true, or take retentive from its tag"
    )


def download_warnings(
    project: Project, changes: Iterable[Difference], slots_in_use: Collection[object], *, modbus: bool
) -> list[str]:
    """For each changed value that a download alone may not change."""
    warnings = []
    for change in changes:
        parameter = next((one for one in project.parameters if one.name == change["name"]), None)
        for tag in tags_of(project, parameter) if parameter else ():
            is_written = tag in set_points(project) and over_modbus(project, tag, allowed=modbus)
            if tag.slot in slots_in_use and not is_written:
                warnings.append(
                    f"{tag.name} is retentive, so a download may keep its value and cannot be relied on to "
                    f"change {change['name']} to {shown(change['wanted'])}. "
                    f"{why_it_may_stay(project, change['name'])}"
                )
    return warnings
