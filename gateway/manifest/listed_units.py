"""The units that a folder lists, in a spreadsheet or in fleet.toml."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from compiler.model.diagnostics import Place
from compiler.model.models import parse_model
from gateway.devices.modbus.models.catalog import Profile
from gateway.errors import Invalid, TooLarge
from gateway.fleet.selectors import plain_model
from gateway.fleet.unit_config import UnitConfig, parse_config
from gateway.manifest.mistakes import Mistakes
from gateway.onboarding.inventory_columns import Column, fields_of
from gateway.onboarding.inventory_sheet import Sheet, read_inventory

KEYED = ("labels", "parameters", "options")


@dataclass(frozen=True, slots=True)
class ListedUnit:
    place: Place
    config: UnitConfig
    columns: frozenset[Column]  # all that the file speaks of, if only with an empty cell

    def over(self, present: UnitConfig) -> UnitConfig:
        """With the registered value of all that the file does not speak of."""
        given, kept = self.config, dict[str, Any]()
        for name, value in vars(present).items():
            if value == (listed := getattr(given, name)) or Column(name) in self.columns:
                continue
            if name in KEYED:
                value = {k: v for k, v in value.items() if Column(name, k) not in self.columns} | listed
            kept[name] = value
        return given.model_copy(update=kept) if kept else given


def _with_proper_model(config: UnitConfig) -> UnitConfig:
    with suppress(ValueError):
        if (model := str(parse_model(config.model))) != config.model:
            return config.model_copy(update={"model": model})
    return config


def inline_unit(place: Place, config: UnitConfig) -> ListedUnit:
    plain = (Column(name) for name in config.model_fields_set if name not in KEYED)
    keyed = (Column(name, key) for name in KEYED for key in getattr(config, name))
    return ListedUnit(place, _with_proper_model(config), frozenset((*plain, *keyed)))


def units_of_sheet(
    data: bytes, path: str, sheet_name: str | None, profiles: Mapping[str, Profile], mistakes: Mistakes
) -> list[ListedUnit]:
    by_model = {plain_model(name): profile for name, profile in profiles.items()}
    try:
        sheet = Sheet(read_inventory(data, path, sheet_name), lambda model: by_model.get(plain_model(model)))
    except (Invalid, TooLarge) as error:
        mistakes.add_of_project(Place(path), "", {"text": str(error), "file": path})
        return []
    units, columns = [], frozenset(sheet.columns)
    for line, cells in sheet.table.rows:
        with mistakes.at(place := Place(path, line)):
            row = sheet.effective(line, sheet.name_in(line, cells), cells, None)
            config = _with_proper_model(parse_config(fields_of(row.items(), None)))
            # A cell can move to another column, as a port does for a Modbus device.
            units.append(ListedUnit(place, config, columns if row.keys() == columns else frozenset(row)))
    mistakes.warnings += sheet.warnings()
    return units
