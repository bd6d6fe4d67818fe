"""How the profiles and the registry differ from a folder."""

from functools import partial

from compiler.model.diagnostics import Place
from gateway.fleet.actors import Permission
from gateway.fleet.profiles import Profiles
from gateway.fleet.registry import Change, Registry, address_of
from gateway.fleet.unit import Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.manifest.comparison import Comparison
from gateway.manifest.document import FILE, change
from gateway.manifest.listed_units import ListedUnit
from gateway.onboarding.inventory import differences_between

_ADDRESS = ("site", "host", "port", "tftp_port", "modbus_port", "device_id")


def _compare_profiles(comparison: Comparison, profiles: Profiles) -> None:
    for name, listed in comparison.folder.profiles.items():
        stored = profiles.texts.get(name)
        if stored is None or stored.splitlines() != listed.text.splitlines():
            found = change("profile", "change" if stored else "add", name, "", listed.place)
            step = partial(profiles.store, name=name, text=listed.text, actor=comparison.actor)
            comparison.change(found, Permission.ADMINISTER, step)


def compare_units(comparison: Comparison, registry: Registry, profiles: Profiles) -> list[UnitConfig]:
    """Returns every registration as it will be. The caller keeps the registry from changing."""
    folder, mistakes, actor = comparison.folder, comparison.mistakes, comparison.actor
    _compare_profiles(comparison, profiles)
    models = profiles.with_more(one.profile for one in folder.profiles.values())
    future = {unit.name: unit.config for unit in registry}
    leaving = _unlisted(comparison, registry)
    changes: list[Change] = []
    for name, listed in folder.units.items():
        unit = registry.by_name.get(name)
        if unit is None and name in comparison.stored.retired and not comparison.asked.revive:
            comparison.hold_back(name, f"it was removed. Delete it from {listed.place}, or pass --revive")
            continue
        with mistakes.at(listed.place):
            settle = partial(registry.settled, actor=actor, profiles=models)
            config = settle(_wanted(comparison, listed, unit, settle) if unit else listed.config)
            if unit is None:
                _note_addition(comparison, config, listed.place)
            elif config == unit.config or not _note_edit(comparison, unit, config, listed.place):
                continue
            changes.append((unit, config))
            future[name] = config
    for index, why in registry.clashes(changes, actor, leaving).items():
        mistakes.add(folder.units[changes[index][1].name].place, why)
    for unit in leaving:
        del future[unit.name]
    if changes:
        known = {id: unit.config for id, unit in registry.by_id.items()}
        comparison.steps.append(partial(registry.write, changes=changes, known=known, actor=actor))
    in_use = {config.model for config in future.values()}
    for name in sorted(profiles.texts.keys() - folder.profiles.keys() - in_use):
        step = partial(profiles.delete, name=name, actor=actor)
        comparison.prune(change("profile", "remove", name, ""), Permission.ADMINISTER, step)
    return list(future.values())


def _unlisted(comparison: Comparison, registry: Registry) -> list[Unit]:
    """The units that are to be removed."""
    folder, leaving = comparison.folder, []
    for unit in registry if folder.lists_units and folder.whole else ():
        if unit.name in folder.units:
            continue
        found = change("unit", "remove", unit.name, f"{unit.config.model} at {unit.config.host}")
        if comparison.prune(
            found, Permission.ADMINISTER, partial(registry.retire, unit=unit, actor=comparison.actor)
        ):
            leaving.append(unit)
            if (attempt := comparison.stored.attempts.get(unit.id)) and attempt.is_open:
                message = f"{unit.name} cannot be removed: it is part of rollout {attempt.rollout}"
                comparison.mistakes.add(Place(FILE), f"{message}. Wait for it, or cancel it")
    return leaving


def _wanted(
    comparison: Comparison, listed: ListedUnit, unit: Unit, settle: "partial[UnitConfig]"
) -> UnitConfig:
    """What the folder makes of a registered unit, but for what a person must ask for."""
    present, asked = unit.config, comparison.asked
    kept = {"site": listed.config.site or present.site}
    alone = settle(listed.config.model_copy(update=kept))
    if alone == present:
        return present
    config = listed.over(present).model_copy(update=kept)
    if asked.prune:
        config = alone
    elif rest := differences_between(settle(config), alone.model_copy(update={"enabled": config.enabled})):
        comparison.unlisted.append(change("unit", "change", unit.name, rest, listed.place))
    if config.enabled and not present.enabled and not asked.revive:
        if "enabled" in listed.config.model_fields_set:
            reason = f"it is disabled, and {listed.place} would enable it. Correct that, or pass --revive"
            comparison.hold_back(unit.name, reason)
        config = config.model_copy(update={"enabled": False})
    address, now = address_of(settle(config)), address_of(present)
    if (
        address != now
        and address in comparison.stored.former_addresses.get(unit.id, ())
        and not asked.undo_moves
    ):
        reason = f"it has moved to {now}, and {listed.place} still has {address}"
        comparison.hold_back(unit.name, f"{reason}. Correct that, or pass --undo-moves")
        config = config.model_copy(update={name: getattr(present, name) for name in _ADDRESS})
    return config


def _note_addition(comparison: Comparison, config: UnitConfig, place: Place) -> None:
    more = "".join(f", {key}={value}" for key, value in (*config.labels.items(), *config.parameters.items()))
    found = change("unit", "add", config.name, f"{config.model} at {config.host}{more}", place)
    comparison.change(found, Permission.ADMINISTER)


def _note_edit(comparison: Comparison, unit: Unit, config: UnitConfig, place: Place) -> bool:
    if not (detail := differences_between(unit.config, config)):
        return False
    only_values = config.model_copy(update={"parameters": unit.config.parameters}) == unit.config
    permission = Permission.EDIT_PARAMETERS if only_values else Permission.ADMINISTER
    comparison.change(change("unit", "change", unit.name, detail, place), permission)
    attempt = comparison.stored.attempts.get(unit.id)
    if attempt and attempt.is_open and (config.site, config.model) != (unit.site, unit.config.model):
        comparison.mistakes.add(
            place, f"{unit.name} is part of rollout {attempt.rollout}. Wait, or cancel it"
        )
    return True
