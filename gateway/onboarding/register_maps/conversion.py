"""Turns the rows of a register map into a profile's text. No doubt is settled in silence."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gateway.devices.modbus.models.catalog import parse_profile
from gateway.devices.modbus.models.notation import Notation
from gateway.devices.modbus.models.profile_schema import MAX_ENTRIES
from gateway.devices.protocols import Form
from gateway.errors import Invalid, TooLarge
from gateway.names import check_name
from gateway.onboarding.register_maps.addresses import (
    Ambiguous,
    Numbering,
    TableName,
    Written,
    numbering_of,
    parse_written,
    resolve,
    table_named,
)
from gateway.onboarding.register_maps.columns import columns_of, is_header, passed_over
from gateway.onboarding.register_maps.values import (
    is_blank,
    is_yes,
    number_of,
    pattern_of,
    require_clear,
    scaling_of,
    split_order,
    type_of,
)
from gateway.onboarding.sheets import read_sheet
from gateway.spreadsheet import plain_cell
from gateway.text import plain_words, without_accents

_ERRORS_SHOWN = 50
_NUMBERS = ("raw_low", "raw_high", "low", "high", "scale", "scaling", "divisor", "offset")
_UNUSED = ("reserved", "spare", "unused", "notused")
_WRITE_ONLY = ("w", "wo", "write", "writeonly")


@dataclass(frozen=True, slots=True)
class Converted:
    text: str
    tags: int
    warnings: list[str]


@dataclass(slots=True)
class _Entry:
    line: int
    row: dict[str, str]
    address: Written
    type: str  # empty if the map gives none
    length: int | None
    order: str
    name: str = ""
    keys: dict[str, str | float] = field(default_factory=dict)


def convert(
    data: bytes,
    file: str,
    name: str,
    *,
    numbering: Numbering | None = None,
    table: TableName | None = None,
    word_order: str | None = None,
    sheet: str | None = None,
    skip_bad: bool = False,
) -> Converted:
    """Raises Ambiguous for what the caller must say, and Invalid with each faulty row."""
    try:
        check_name(name)
    except ValueError as error:
        raise Invalid(f"--name: {error}") from None
    conversion = _Conversion(file)
    entries = conversion.read(data, sheet)
    numbering = numbering or numbering_of(
        [(f"{file}:{e.line}", e.address, e.type == "bool") for e in entries]
    )
    _give_names(entries)
    for entry in entries:
        with conversion.at(entry.line):
            entry.keys = conversion.place(entry, numbering, table or "")
    named = {entry.row.get("name"): entry for entry in entries if entry.keys}
    for entry in entries:
        with conversion.at(entry.line):
            entry.keys |= conversion.presentation(entry, named) if entry.keys else {}
    entries = [entry for entry in entries if entry.line not in conversion.errors]
    warnings = conversion.finish(skip_bad and bool(entries))
    if not entries:
        raise Invalid(f"{file}: no row has an address to read")
    wide = [e for e in entries if re.search("32|64", str(e.keys.get("type"))) and not e.order]
    if wide and not word_order:
        warnings.append(
            f"{file}: it does not say which word of a wide value comes first, so the high one is assumed. "
            f"If {wide[0].name} reads wrongly, use --word-order cdab"
        )
    top = [f"name = {_toml(name)}", *([f"word_order = {_toml(word_order)}"] if word_order else [])]
    text = "\n".join([*top, "", "[tags]", *map(_line_of, entries), ""])
    return Converted(text, len(parse_profile(text, "the profile").tags), warnings)


class _Conversion:
    def __init__(self, file: str) -> None:
        self.errors: dict[int, str] = {}  # by line
        self._file = file
        self._remarks: dict[str, list[int]] = {}  # each with its lines
        self._unknown: list[str] = []  # headings

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self.errors.setdefault(line, f"{self._file}:{line}: {error}")

    def read(self, data: bytes, sheet: str | None) -> list[_Entry]:
        table = read_sheet(
            data, self._file, sheet, is_header, "the columns name and address", 20 * MAX_ENTRIES
        )
        rows = [cells for _, cells in table.rows]
        columns, entries = columns_of(table.header, rows), []
        self._unknown = passed_over(table.header, rows, columns)
        heading = plain_words(table.header[columns["address"]])
        in_heading = next((word for word in heading if word in ("holding", "input")), "")
        for line, cells in table.rows:
            row = {role: plain_cell(cells[at]) for role, at in columns.items() if role}
            label = "".join(plain_words(row.get("name") or row.get("note", "")))
            with self.at(line):
                if any(cells[len(table.header) :]):
                    raise ValueError(
                        f"it has more cells than the header. Quote text with {table.delimiter!r}"
                    )
                for role in _NUMBERS if table.delimiter != "," else ():  # where the comma may be decimal
                    require_clear(row.get(role, ""), ".", "scaling")
                if is_blank(row["address"]):
                    if row.get("type"):
                        raise ValueError("it has a type and no address")
                    self._remark(line, "left out, for it has no address")
                elif "".join(plain_words(row.get("access", ""))) in _WRITE_ONLY or label in _UNUSED:
                    self._remark(line, "left out, for it is unused or can only be written")
                else:
                    entries.append(_entry(line, row, in_heading, in_hex="hex" in heading))
            if len(entries) > MAX_ENTRIES:
                raise TooLarge(f"{self._file}: a profile has at most {MAX_ENTRIES:,} tags. Remove some rows")
        return entries

    def place(self, entry: _Entry, numbering: Numbering, usual_table: str) -> dict[str, str | float]:
        written, type, bit = entry.address, entry.type, entry.address.bit
        table, number = resolve(written, numbering, usual_table)
        if not table:
            question = f"{self._file}:{entry.line}: which table is the address {written.text} in?"
            raise Ambiguous(question, "table", dict.fromkeys(("holding", "input", "coil", "discrete"), ""))
        in_bits = table in ("coil", "discrete")
        if not is_blank(cell := entry.row.get("bit", "")):
            bit = int(number_of(cell, "bit"))
        elif type == "string" or (bit == 0 and (in_bits or type not in ("", "bool"))):
            bit = None  # a string's length, or 40001.0 as some programs write a whole number
        elif type == "bool" and bit is None and not in_bits and "opc" in entry.row:
            bit = 0  # an OPC server always names the bit, and a spreadsheet drops .0
            self._remark(entry.line, "it names no bit, so bit 0 is read")
        if bit is not None and type not in ("", "bool"):
            raise ValueError(f"it names bit {bit}, and has the type {type}. Make it a bool, or name no bit")
        address = f"{table}:{number}" + ("" if bit is None else f".{bit}")
        patterns = {
            role: pattern_of(cell, role)
            for role in ("mask", "no_value")
            if type != "string" and not is_blank(cell := entry.row.get(role, ""))
        }
        no_value = (patterns["no_value"],) if "no_value" in patterns else ()
        point = Notation().point(address, type or None, Form(entry.length, patterns.get("mask"), no_value))
        keys: dict[str, str | float] = {"address": point.address}
        if point.type != Notation().point(address).type:
            keys["type"] = point.type
        return (
            keys
            | patterns
            | ({"length": entry.length} if entry.length else {})
            | ({"word_order": entry.order} if entry.order else {})
        )

    def presentation(self, entry: _Entry, named: dict[str | None, _Entry]) -> dict[str, str | float]:
        row, keys = entry.row, dict[str, str | float]()
        if entry.type not in ("bool", "string"):
            for role in ("scale", "exponent"):
                if row.get(role) and (power := named.get(row[role])):
                    keys["exponent"], row = power.keys["address"], {**row, role: ""}
            if entry.type.startswith("float"):
                row = {**row, "decimals": ""}  # they only say how it is displayed
            scale, offset = scaling_of(row)
            keys |= ({"scale": scale} if scale != 1 else {}) | ({"offset": offset} if offset else {})
        if is_yes(row.get("clamp_low", "")) or is_yes(row.get("clamp_high", "")):
            self._remark(entry.line, "its value is not clamped: the gateway shows what the device holds")
        return keys | ({} if is_blank(unit := _one_line(row.get("unit", ""))) else {"unit": unit})

    def finish(self, skip_bad: bool) -> list[str]:
        """The warnings. Raises Invalid."""
        errors = sorted(self.errors.items())
        if errors and not skip_bad:
            faulty = "1 row is" if len(errors) == 1 else f"{len(errors):,} rows are"
            raise Invalid(
                f"{self._file}: {faulty} faulty, so no profile was made",
                errors=[{"text": text, "line": line} for line, text in errors[:_ERRORS_SHOWN]],
            )
        unknown = f"{self._file}: these columns were not used: {', '.join(map(repr, self._unknown))}"
        left_out = [f"{text}. The row was left out" for _, text in errors] + [unknown] * bool(self._unknown)
        return left_out + [
            f"{self._file}:{lines[0]}: {remark}" + f" (and so for {len(lines) - 1} more)" * (len(lines) > 1)
            for remark, lines in self._remarks.items()
        ]

    def _remark(self, line: int, remark: str) -> None:
        self._remarks.setdefault(remark, []).append(line)


def _entry(line: int, row: dict[str, str], table: str, *, in_hex: bool) -> _Entry:
    if not is_blank(cell := row.get("table", "")) and not (table := table_named(cell)):
        raise ValueError(f"{cell[:40]!r} names no table. Write holding, input, coil or discrete")
    address = parse_written(row["address"], table, in_hex)
    registers = address.registers
    if not is_blank(cell := row.get("size", "")):
        registers = int(number_of(cell, "size"))
    elif not is_blank(cell := row.get("bytes", "")):
        registers = (int(number_of(cell, "bytes")) + 1) // 2
    words, order = split_order(row.get("type", ""))
    if not is_blank(cell := row.get("order", "")) and not (order := split_order(cell)[1]):
        raise ValueError(f"the word order {cell[:40]!r} is not known. Write abcd, cdab, badc or dcba")
    if is_blank(words) or words.lower() == "default":
        if (registers or 1) > 1:
            raise ValueError(f"it has {registers} registers and no type. Give one, such as uint32 or float32")
        return _Entry(line, row, address, "", None, order)
    type, length = type_of(words, registers)
    if type == "string":
        length = (address.bit + 1) // 2 if address.bit else length
        order = "badc" if address.string_order == "l" else order
        if not 0 < (length or 0) <= 125:
            raise ValueError("a string needs a length of 1 to 125 registers, in a column named Registers")
    return _Entry(line, row, address, type, length, order)


def _give_names(entries: list[_Entry]) -> None:
    taken = {"scan_time"}
    for entry in entries:
        text = without_accents(entry.row.get("name") or entry.row.get("note", ""))
        wanted = re.sub(r"[^A-Za-z0-9.-]+", "_", text).strip("._-")[:63].rstrip("._-")
        wanted = wanted or f"register_{entry.address.number}"
        entry.name, count = wanted, 1
        while entry.name.casefold() in taken:
            count += 1
            entry.name = f"{wanted[:58]}_{count}"
        taken.add(entry.name.casefold())


def _one_line(text: str) -> str:
    return "".join(filter(str.isprintable, " ".join(text.split())))[:100]


def _toml(value: str | float) -> str:
    return json.dumps(value, ensure_ascii=False)


def _line_of(entry: _Entry) -> str:
    key = _toml(entry.name) if "." in entry.name else entry.name
    keys = ", ".join(
        f"{name} = 0x{int(value):X}"
        if name in ("mask", "no_value") and int(value) > 0
        else f"{name} = {_toml(value)}"
        for name, value in entry.keys.items()
    )
    note = _one_line(entry.row.get("note", "")) if "name" in entry.row else ""
    return f"{key} = {{ {keys} }}" + (f"  # {note}" if note else "")
