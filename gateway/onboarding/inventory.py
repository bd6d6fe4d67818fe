"""The registry as a spreadsheet, out and in. An import registers and edits; it never removes."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from typing_extensions import TypedDict

from compiler.readers.table import Table
from gateway.errors import GatewayError, Invalid, TooLarge
from gateway.fleet.actors import Actor
from gateway.fleet.registry import Change, Registry
from gateway.fleet.unit import Unit
from gateway.fleet.unit_config import UnitConfig, parse_config
from gateway.onboarding import sheets
from gateway.onboarding.inventory_cells import Cells, with_modbus_port, with_plain_host, without_effect
from gateway.onboarding.inventory_columns import (
    REQUIRED,
    Column,
    column_named,
    columns_for,
    fields_of,
    is_default,
    is_header,
    meant_for,
    with_time_unit,
)
from gateway.onboarding.inventory_headings import understood_together
from gateway.spreadsheet import csv_text, plain_cell
from gateway.workbook import write_workbook

MAX_BYTES = sheets.MAX_BYTES
MAX_UNITS = 20_000
_ERRORS_SHOWN = 200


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
) -> ImportDocument:
    """All rows, or none. The Invalid lists each faulty one."""
    plan = _Plan(registry, actor, await asyncio.to_thread(_read, data, name, sheet))

    async def work_out() -> list[Change]:
        nonlocal plan
        plan = await asyncio.to_thread(_Plan(registry, actor, plan.table).make)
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
        f"{plan.table.name}:{rows[0][0]}: no gateway holds the site {site}, so {_some(rows)} will not be "
        f"polled. Correct the site, or start a gateway for it. Held now: {', '.join(sorted(held))}"
        for site, rows in plan.sites.items()
        if site not in held
    ]


def _some(rows: Sequence[tuple[int, str]]) -> str:
    return rows[0][1][:80] + (f" and {len(rows) - 1:,} more" if len(rows) > 1 else "")


def _read(data: bytes, name: str, sheet: str | None) -> Table:
    table = sheets.read_sheet(data, name, sheet, is_header, "the columns name, host and model", 2 * MAX_UNITS)
    if len(table.rows) > MAX_UNITS:
        raise TooLarge(f"{name}: it lists more than {MAX_UNITS:,} units. Split it")
    return table


@dataclass
class _Plan:
    registry: Registry
    actor: Actor
    table: Table
    changes: list[Change] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)  # one for each change
    warnings: list[str] = field(default_factory=list)
    errors: dict[int, str] = field(default_factory=dict)  # by line
    lines: dict[str, int] = field(default_factory=dict)  # by name
    time_units: dict[Column, str] = field(default_factory=dict)
    # Each with the lines and names of its rows.
    sites: dict[str, list[tuple[int, str]]] = field(default_factory=dict)
    left_out: dict[tuple[Column, str], list[tuple[int, str]]] = field(default_factory=dict)

    def make(self) -> "_Plan":
        table, columns = self.table, self._columns()
        for line, cells in table.rows:
            try:
                self._take(line, cells, columns)
            except (GatewayError, ValueError) as error:
                self.errors[line] = str(error)
        for index, why in self.registry.clashes(self.changes, self.actor).items():
            self.errors[self.entries[index]["line"]] = why
        if count := len(self.errors):
            errors = [
                {"text": f"{table.name}:{line}: {why}", "line": line}
                for line, why in sorted(self.errors.items())[:_ERRORS_SHOWN]
            ]
            shown = f" (the first {_ERRORS_SHOWN} are listed)" * (count > _ERRORS_SHOWN)
            faulty = "1 row is" if count == 1 else f"{count:,} rows are"
            raise Invalid(f"{table.name}: {faulty} faulty{shown}, so nothing was imported", errors=errors)
        self.warnings += [
            f"{table.name}:{rows[0][0]}: the column {table.header[columns[column]]!r} was left out for "
            f"{_some(rows)}: {why}"
            for (column, why), rows in self.left_out.items()
            if column in columns
        ]
        return self

    def _columns(self) -> dict[Column, int]:
        table, columns = self.table, dict[Column, int]()
        place, unknown = f"{table.name}:{table.header_line}", []
        in_use = columns_for([unit.config for unit in self.registry.visible(self.actor)])
        spellings = {str(column).casefold(): column for column in in_use}
        found = understood_together(table.header, [cells for _, cells in table.rows])
        ranks = [one.rank if one else 0 for one in found]
        for index in sorted(range(len(found)), key=ranks.__getitem__):
            heading, one = table.header[index], found[index]
            if (column := Column(one.field) if one else column_named(heading)) is None:
                unknown.append(heading)
                continue
            if column not in in_use:  # LABEL.LINE is the label that the units already have
                column = spellings.get(str(column).casefold(), column)
            first = table.header[taken := columns.setdefault(column, index)]
            if taken == index:
                self.time_units |= {column: one.time_unit} if one and one.time_unit else {}
            elif ranks[taken] < ranks[index] or (ranks[index] and column.field == "note"):
                self.warnings.append(
                    f"{place}: the column {heading!r} was left out, because {first!r} gives the {column}"
                )
            else:
                raise Invalid(
                    f"{place}: the columns {first!r} and {heading!r} both give the {column}. Remove one"
                )
        for heading in filter(None, unknown):
            if (meant := meant_for(heading)) and Column(meant) not in columns:
                raise Invalid(f"{place}: there is no column {heading!r}. Name it {meant}, or remove it")
            self.warnings.append(
                f"{place}: the column {heading!r} was left out. A label's is named label.KEY"
            )
        if missing := [name for name in REQUIRED if Column(name) not in columns]:
            raise Invalid(f"{place}: the column {missing[0]} is missing. Add it")
        # A column for one label goes on top of the column for all.
        return dict(sorted(columns.items(), key=lambda item: bool(item[0].key)))

    def _take(self, line: int, cells: list[str], columns: dict[Column, int]) -> None:
        if any(cells[len(self.table.header) :]):
            raise ValueError(
                f"it has more cells than the header. Put quotes round text with {self.table.delimiter!r}"
            )
        name = plain_cell(cells[columns[Column("name")]])
        if name and (first := self.lines.setdefault(name, line)) != line:
            raise ValueError(f"{name[:80]} is already on line {first}")
        unit = self.registry.by_name.get(name)
        unit = unit if unit and self.actor.sees(unit.config) else None
        present = unit.config if unit else None
        row = self._effective((line, name), {column: cells[at] for column, at in columns.items()}, present)
        fields = fields_of(row.items(), present)
        same = present and fields == vars(present)
        config = present if present and same else self.registry.settled(parse_config(fields), self.actor)
        if config.enabled and config.site:
            self.sites.setdefault(config.site, []).append((line, name))
        if same:
            return
        if detail := _differences(unit.config, config) if unit else f"{config.model} at {config.host}":
            self.changes.append((unit, config))
            self.entries.append(
                {"line": line, "name": name, "action": "change" if unit else "add", "detail": detail}
            )

    def _effective(self, where: tuple[int, str], row: Cells, present: UnitConfig | None) -> Cells:
        """The cells that mean something for this kind of unit, each in the column where it does."""
        for column, unit in self.time_units.items():
            row[column] = with_time_unit(column, row[column], unit)
        model = plain_cell(row.get(Column("model"), "")) or (present.model if present else "")
        profile = self.registry.profile_of(model)
        row = with_plain_host(row, is_xm=profile is None)
        row = with_modbus_port(row) if profile else row
        kept = {}
        for column, cell in row.items():
            why = without_effect(column, profile, row, present) if cell else ""
            if not why or is_default(column, cell):
                kept[column] = cell
            elif not (present and plain_cell(cell) == column.of(present)):
                self.left_out.setdefault((column, why), []).append(where)
        return kept


def _differences(old: UnitConfig, new: UnitConfig) -> str:
    return ", ".join(
        f"{column} from {column.of(old) or 'none'} to {column.of(new) or 'none'}"
        for column in columns_for([old, new])
        if column.of(old) != column.of(new)
    )
