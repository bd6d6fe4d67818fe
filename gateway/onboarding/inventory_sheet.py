"""A spreadsheet of units: what its columns are, and what the cells of a row say."""

from collections.abc import Callable, Sequence

from compiler.readers.table import Table
from gateway.devices.modbus.models.catalog import Profile
from gateway.errors import Invalid, TooLarge
from gateway.fleet.unit_config import UnitConfig
from gateway.onboarding import sheets
from gateway.onboarding.inventory_cells import Cells, with_modbus_port, with_plain_host, without_effect
from gateway.onboarding.inventory_columns import (
    REQUIRED,
    Column,
    column_named,
    is_default,
    is_header,
    meant_for,
    with_time_unit,
)
from gateway.onboarding.inventory_headings import understood_together
from gateway.spreadsheet import plain_cell

MAX_UNITS = 20_000


def some_rows(rows: Sequence[tuple[int, str]]) -> str:
    return rows[0][1][:80] + (f" and {len(rows) - 1:,} more" if len(rows) > 1 else "")


def read_inventory(data: bytes, name: str, sheet: str | None) -> Table:
    table = sheets.read_sheet(data, name, sheet, is_header, "the columns name, host and model", 2 * MAX_UNITS)
    if len(table.rows) > MAX_UNITS:
        raise TooLarge(f"{name}: it lists more than {MAX_UNITS:,} units. Split it")
    return table


class Sheet:
    def __init__(
        self,
        table: Table,
        profile_of: Callable[[str], Profile | None],
        in_use: Sequence[Column] = (),
        required: Sequence[str] = REQUIRED,
    ) -> None:
        """`in_use` are the columns of the units that are registered."""
        self.table, self._profile_of = table, profile_of
        self._warnings: list[str] = []
        self.lines: dict[str, int] = {}  # by name
        self._time_units: dict[Column, str] = {}
        self._left_out: dict[tuple[Column, str], list[tuple[int, str]]] = {}  # with their lines and names
        self.columns = self._columns(in_use, required)

    def warnings(self) -> list[str]:
        """Once its rows have been read."""
        table, columns = self.table, self.columns
        return self._warnings + [
            f"{table.name}:{rows[0][0]}: the column {table.header[columns[column]]!r} was left out for "
            f"{some_rows(rows)}: {why}"
            for (column, why), rows in self._left_out.items()
            if column in columns
        ]

    def _columns(self, in_use: Sequence[Column], required: Sequence[str]) -> dict[Column, int]:
        table, columns = self.table, dict[Column, int]()
        place, unknown = f"{table.name}:{table.header_line}", []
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
                self._time_units |= {column: one.time_unit} if one and one.time_unit else {}
            elif ranks[taken] < ranks[index] or (ranks[index] and column.field == "note"):
                self._warnings.append(
                    f"{place}: the column {heading!r} was left out, because {first!r} gives the {column}"
                )
            else:
                raise Invalid(
                    f"{place}: the columns {first!r} and {heading!r} both give the {column}. Remove one"
                )
        for heading in filter(None, unknown):
            if (meant := meant_for(heading)) and Column(meant) not in columns:
                raise Invalid(f"{place}: there is no column {heading!r}. Name it {meant}, or remove it")
            self._warnings.append(
                f"{place}: the column {heading!r} was left out. A label's is named label.KEY"
            )
        if missing := [name for name in required if Column(name) not in columns]:
            raise Invalid(f"{place}: the column {missing[0]} is missing. Add it")
        # A column for one label goes on top of the column for all.
        return dict(sorted(columns.items(), key=lambda item: bool(item[0].key)))

    def name_in(self, line: int, cells: list[str]) -> str:
        """ValueError for a row that is too long, or that repeats a name."""
        if any(cells[len(self.table.header) :]):
            raise ValueError(
                f"it has more cells than the header. Put quotes round text with {self.table.delimiter!r}"
            )
        name = plain_cell(cells[self.columns[Column("name")]])
        if name and (first := self.lines.setdefault(name, line)) != line:
            raise ValueError(f"{name[:80]} is already on line {first}")
        return name

    def effective(self, line: int, name: str, cells: list[str], present: UnitConfig | None) -> Cells:
        """The cells that mean something for this kind of unit, each in the column where it does."""
        row = {column: cells[at] for column, at in self.columns.items()}
        for column, unit in self._time_units.items():
            row[column] = with_time_unit(column, row[column], unit)
        model = plain_cell(row.get(Column("model"), "")) or (present.model if present else "")
        profile = self._profile_of(model)
        row = with_plain_host(row, is_xm=profile is None)
        row = with_modbus_port(row) if profile else row
        kept = {}
        for column, cell in row.items():
            why = without_effect(column, profile, row, present) if cell else ""
            if not why or is_default(column, cell):
                kept[column] = cell
            elif not (present and plain_cell(cell) == column.of(present)):
                self._left_out.setdefault((column, why), []).append((line, name))
        return kept
