"""The registry as a spreadsheet, out and in. An import registers and edits; it never removes."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from typing_extensions import TypedDict

from compiler.readers.table import Table
from gateway.errors import GatewayError, Invalid, NotFound
from gateway.fleet.actors import Actor
from gateway.fleet.registry import Change, Registry
from gateway.fleet.sites.lease import unheld_warning
from gateway.fleet.unit import Unit
from gateway.fleet.unit_config import UnitConfig, parse_config
from gateway.onboarding import sheets
from gateway.onboarding.inventory_columns import (
    REQUIRED,
    Column,
    columns_for,
    fields_of,
)
from gateway.onboarding.inventory_sheet import MAX_UNITS as MAX_UNITS
from gateway.onboarding.inventory_sheet import Sheet, read_inventory, some_rows
from gateway.spreadsheet import csv_text
from gateway.workbook import write_workbook

MAX_BYTES = sheets.MAX_BYTES
_ERRORS_SHOWN = 200

ValueCheck = Callable[[Mapping[Unit, Mapping[str, str | None]]], Awaitable[Mapping[Unit, list[str]]]]


class Entry(TypedDict):
    """A row that adds a unit or changes one."""

    line: int
    name: str
    action: Literal["add", "change"]
    detail: str


class ImportDocument(TypedDict):
    dry_run: bool
    added: int
    changed: int
    unchanged: int
    units: list[Entry]
    warnings: list[str]


def export_units(units: Sequence[Unit], form: Literal["csv", "xlsx"]) -> bytes:
    configs = [unit.config for unit in units]
    columns = columns_for(configs)
    header, rows = list(map(str, columns)), [[column.of(config) for column in columns] for config in configs]
    if form == "xlsx":
        return write_workbook("units", [header, *rows])
    text = csv_text(header, rows)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8


async def import_units(
    registry: Registry,
    data: bytes,
    name: str,
    actor: Actor,
    *,
    sheet: str | None = None,
    dry_run: bool = False,
    check: ValueCheck | None = None,
    strict: bool = False,
) -> ImportDocument:
    """All rows, or none. The Invalid lists each faulty one."""
    plan = _Plan(registry, actor, await asyncio.to_thread(read_inventory, data, name, sheet))

    async def work_out() -> list[Change]:
        nonlocal plan
        plan = await asyncio.to_thread(_Plan(registry, actor, plan.table).make)
        if check and plan.values:
            plan.take_problems(await check(plan.values), strict=strict)
        return plan.changes

    await (work_out() if dry_run else registry.change(work_out, actor))
    added = sum(unit is None for unit, _ in plan.changes)
    return {
        "dry_run": dry_run,
        "added": added,
        "changed": len(plan.changes) - added,
        "unchanged": len(plan.table.rows) - len(plan.changes),
        "units": plan.entries,
        "warnings": plan.warnings + await _site_warnings(registry, plan),
    }


async def _site_warnings(registry: Registry, plan: "_Plan") -> list[str]:
    held = await registry.held_sites() if plan.sites else set()
    return [
        f"{plan.table.name}:{rows[0][0]}: {unheld_warning(site, some_rows(rows), held)}"
        for site, rows in plan.sites.items()
        if site not in held
    ]


@dataclass
class _Plan:
    registry: Registry
    actor: Actor
    table: Table
    changes: list[Change] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)  # one for each change
    warnings: list[str] = field(default_factory=list)
    errors: dict[int, str] = field(default_factory=dict)  # by line
    lines: dict[Unit, int] = field(default_factory=dict)
    values: dict[Unit, Mapping[str, str | None]] = field(default_factory=dict)  # in its parameter columns
    # With the lines and names of its rows.
    sites: dict[str, list[tuple[int, str]]] = field(default_factory=dict)

    def make(self) -> "_Plan":
        in_use = columns_for([unit.config for unit in self.registry.visible(self.actor)])
        table, sheet = self.table, Sheet(self.table, self.registry.profile_of, in_use, ("name",))
        for line, cells in table.rows:
            try:
                self._take(line, cells, sheet)
            except (GatewayError, ValueError) as error:
                self.errors[line] = str(error)
        for index, why in self.registry.clashes(self.changes, self.actor).items():
            self.errors[self.entries[index]["line"]] = why
        missing = [one for one in REQUIRED if Column(one) not in sheet.columns]
        known = {unit.name for unit in self.registry.visible(self.actor)} if missing else set()
        if missing and self.errors and known.isdisjoint(sheet.lines):
            why = "Add it, as none of these units is registered yet"
            raise Invalid(f"{table.name}:{table.header_line}: the column {missing[0]} is missing. {why}")
        self._raise_errors()
        self.warnings += sheet.warnings()
        return self

    def take_problems(self, problems: Mapping[Unit, list[str]], *, strict: bool) -> None:
        """A value that does not fit today's program may be meant for a revision that is yet to come."""
        found = sorted((self.lines[unit], unit.name, its) for unit, its in problems.items())
        if strict:
            self.errors |= {line: f"{name}: {'; '.join(its)}" for line, name, its in found}
            self._raise_errors()
        lines = [f"{self.table.name}:{line}: {name}: {one}" for line, name, its in found for one in its]
        self.warnings += lines[:_ERRORS_SHOWN]
        if len(lines) > _ERRORS_SHOWN:
            self.warnings.append(f"{self.table.name}: {len(lines) - _ERRORS_SHOWN:,} more values do not fit")

    def _raise_errors(self) -> None:
        if count := len(self.errors):
            errors = [
                {"text": f"{self.table.name}:{line}: {why}", "line": line}
                for line, why in sorted(self.errors.items())[:_ERRORS_SHOWN]
            ]
            shown = f" (the first {_ERRORS_SHOWN} are listed)" * (count > _ERRORS_SHOWN)
            faulty = "1 row is" if count == 1 else f"{count:,} rows are"
            raise Invalid(
                f"{self.table.name}: {faulty} faulty{shown}, so nothing was imported", errors=errors
            )

    def _take(self, line: int, cells: list[str], sheet: Sheet) -> None:
        name = sheet.name_in(line, cells)
        unit = self.registry.by_name.get(name)
        unit = unit if unit and self.actor.sees(unit.config) else None
        if unit is None and (missing := [one for one in REQUIRED if Column(one) not in sheet.columns]):
            try:
                self.registry.get(name, self.actor)
            except NotFound as error:
                raise ValueError(
                    f"the column {missing[0]} is missing, which a new unit needs: {error}"
                ) from None
        present = unit.config if unit else None
        row = sheet.effective(line, name, cells, present)
        fields = fields_of(row.items(), present)
        same = present and fields == vars(present)
        config = present if present and same else self.registry.settled(parse_config(fields), self.actor)
        if unit and (keys := {column.key for column in sheet.columns if column.field == "parameters"}):
            self.lines[unit] = line
            self.values[unit] = {key: text for key, text in config.parameters.items() if keys & {key, ""}}
        if config.enabled and config.site:
            self.sites.setdefault(config.site, []).append((line, name))
        if same:
            return
        if detail := differences_between(unit.config, config) if unit else f"{config.model} at {config.host}":
            self.changes.append((unit, config))
            self.entries.append(
                {"line": line, "name": name, "action": "change" if unit else "add", "detail": detail}
            )


def differences_between(old: UnitConfig, new: UnitConfig) -> str:
    return ", ".join(
        f"{column} from {column.of(old) or 'none'} to {column.of(new) or 'none'}"
        for column in columns_for([old, new])
        if column.of(old) != column.of(new)
    )
