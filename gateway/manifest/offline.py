"""A fleet folder without a gateway, for `xmgw check` and `xmgw test`."""

from dataclasses import dataclass
from pathlib import Path

from compiler.load import Loaded, load
from compiler.model.diagnostics import Place
from compiler.scenarios.variants import RealUnit
from gateway.devices.modbus.models.catalog import BUILT_IN
from gateway.fleet.registry import address_of
from gateway.fleet.selectors import plain_model
from gateway.fleet.unit import XM_MODELS
from gateway.manifest.assigning import UnitIndex, check_group, groups_of, warn_of_near_misses
from gateway.manifest.files import OnDisk
from gateway.manifest.folder import Folder, ListedProject, read_folder
from gateway.manifest.mistakes import Mistakes


@dataclass(frozen=True, slots=True)
class FleetProject:
    name: str
    listed: ListedProject
    loaded: Loaded
    units: list[RealUnit]


def read_offline(path: Path, mistakes: Mistakes) -> list[FleetProject]:
    """The projects that compile, each with the units that are assigned to it."""
    folder, projects = read_folder(OnDisk(path), mistakes), {}
    for name, listed in folder.projects.items():
        if listed:
            with mistakes.at(listed.place, folder=listed.folder):
                projects[name] = FleetProject(name, listed, load(listed.source, name), [])
    _check_units(folder, mistakes)
    index, all_known = (
        UnitIndex(one.config for one in folder.units.values()),
        folder.lists_units and folder.whole,
    )
    places = {name: one.place for name, one in folder.units.items()}
    for group in groups_of(folder, index, mistakes, all_known=all_known):
        if (project := projects.get(group.entry.project)) and group.units:
            check_group(group, group.units, project.loaded.projects, places, mistakes)
            project.units.extend(RealUnit(one.name, one.model, one.parameters) for one in group.units)
    warn_of_near_misses(folder, index, mistakes)
    assigning = {one.place for one in folder.assignments}
    # A rule may be for a unit that only the gateway has.
    for place, target in folder.targets() if all_known else ():
        if place not in assigning and (why := index.why_mistyped(target)):
            mistakes.warn(place, why)
    return list(projects.values())


def _check_units(folder: Folder, mistakes: Mistakes) -> None:
    known = {plain_model(name) for name in (*XM_MODELS, *BUILT_IN, *folder.profiles)}
    devices: dict[str, Place] = {}
    for name, listed in folder.units.items():
        config = listed.config
        if plain_model(config.model) not in known:
            known.add(plain_model(config.model))
            mistakes.warn(
                listed.place, f"{name}: {config.model} is no XM model, and has no profile in the folder"
            )
        first = devices.setdefault(address_of(config), listed.place)
        if config.model in XM_MODELS and first is not listed.place:
            mistakes.add(listed.place, f"{name}: the unit at {first} already has that host and port")
