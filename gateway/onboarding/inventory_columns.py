"""The columns of an inventory, and a registration as a row of them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gateway.fleet.unit_config import UnitConfig
from gateway.onboarding.inventory_headings import understood, understood_together
from gateway.spreadsheet import plain_cell
from gateway.text import as_typed

REQUIRED = ("name", "host", "model")
_PREFIXES = {"labels": "label", "parameters": "param", "options": "option"}
_PLAIN = tuple(field for field in UnitConfig.model_fields if field not in _PREFIXES)
_KEYED = re.compile(r"(label|param|parameter|option)s?\s*[.:]\s*(.+)", re.IGNORECASE)
_KEYED_FIELDS = {"parameter": "parameters", **{prefix: field for field, prefix in _PREFIXES.items()}}
_TRUTHS = {
    **dict.fromkeys(("dhcp", "dynamic", "x", "wahr", "vrai", "verdadero", "vero", "ja", "oui"), "true"),
    **dict.fromkeys(("enabled", "active"), "true"),
    **dict.fromkeys(("static", "fixed", "manual", "falsch", "faux", "falso", "nein", "non"), "false"),
    **dict.fromkeys(("disabled", "inactive"), "false"),
}
_WHOLE = ("port", "tftp_port", "modbus_port", "device_id")
_GROUPED = re.compile(r"\d{1,2}[,.'\u202f ]\d{3}")
_HEXADECIMAL = re.compile(r"0x([0-9a-f]{1,2})|([0-9a-f]{1,2})h", re.IGNORECASE)
_PERIODS = ("poll_interval", "drift_interval")
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE][+-]?\d{1,2}", re.ASCII)
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2},\d{3}")
_BARE = re.compile(r"\d{1,9}([.,]\d{1,9})?", re.ASCII)
_MAYBE_MILLISECONDS = 50


class Column(NamedTuple):
    field: str
    key: str = ""  # of one label, parameter or option

    def __str__(self) -> str:
        return f"{_PREFIXES[self.field]}.{self.key}" if self.key else self.field

    def of(self, config: UnitConfig) -> str:
        value = getattr(config, self.field)
        if isinstance(value, dict):
            return str(value.get(self.key, "")) if self.key else ",".join(map("=".join, value.items()))
        if isinstance(value, float):
            return f"{value:.15g}"
        return as_typed(value)


def _plain(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.strip(" *:").casefold())


def column_named(heading: str) -> Column | None:
    if keyed := _KEYED.fullmatch(heading):
        return Column(_KEYED_FIELDS[keyed[1].lower()], keyed[2])
    return Column(found.field) if (found := understood(heading)) else None


def is_default(column: Column, cell: str) -> bool:
    """An export fills every column of every unit, so such a cell asks for nothing."""
    text = _as_typed(plain_cell(cell))
    if not text or column.field in _PREFIXES:
        return not text
    value = as_typed(_value(column.field, text)).lower().removesuffix(".0")
    return value == as_typed(UnitConfig.model_fields[column.field].default)


def with_time_unit(column: Column, cell: str, unit: str) -> str:
    """A bare number takes the unit that its heading names. Raises ValueError."""
    if unit == "ms" and _GROUPED.fullmatch(cell):  # nobody polls by the microsecond
        return re.sub(r"\D", "", cell) + unit
    if not _BARE.fullmatch(cell):
        return cell
    if unit != "?":
        return cell if _AMBIGUOUS.fullmatch(cell) else cell + unit
    if float(cell.replace(",", ".")) >= _MAYBE_MILLISECONDS:
        raise ValueError(f"{column}: is {cell} seconds or milliseconds? Put (s) or (ms) in the heading")
    return cell


def meant_for(heading: str) -> str | None:
    """The column that an unknown heading is probably a misspelling of."""
    return next(iter(difflib.get_close_matches(_plain(heading[:80]), UnitConfig.model_fields, 1, 0.85)), None)


def is_header(cells: list[str]) -> bool:
    fields = {found.field for found in understood_together(cells, ()) if found}
    to_change = {column.field for cell in cells if (column := column_named(cell))} - {"name"}
    return len(fields.intersection(REQUIRED)) >= 2 or bool("name" in fields and to_change)


def columns_for(configs: Sequence[UnitConfig]) -> list[Column]:
    keyed = [
        Column(field, key)
        for field in _PREFIXES
        for key in sorted({key for config in configs for key in getattr(config, field)})
    ]
    return [*map(Column, _PLAIN), *keyed]


def fields_of(cells: Iterable[tuple[Column, str]], present: UnitConfig | None) -> Mapping[str, Any]:
    """A row laid over what is registered. An empty cell means the default. ValueError for a bad cell."""
    fields = dict(vars(present)) if present else {}
    for column, cell in cells:
        field, text = column.field, _as_typed(plain_cell(cell))
        if present and (text == _as_typed(column.of(present)) or (field == "site" and not text)):
            continue
        if column.key:
            others = {key: value for key, value in fields.get(field, {}).items() if key != column.key}
            fields[field] = {**others, column.key: text} if text else others
        elif text:
            fields[field] = _value(field, text)
        elif field in REQUIRED:
            raise ValueError(f"{field}: the cell is empty, and every unit needs one")
        else:
            fields.pop(field, None)
    return fields


def _as_typed(text: str) -> str:
    """Two labels that look the same must select the same units."""
    return unicodedata.normalize("NFC", text).replace("\u00a0", " ").strip()


def _value(field: str, text: str) -> object:
    if field in _PREFIXES:
        # Only a separator before the next key ends a value.
        pairs = [part.partition("=") for part in re.split(r"[,;\n](?=[^=,;\n]*=)", text.strip(",; "))]
        if not all(equals for _, equals, _ in pairs):
            raise ValueError(f"{field}: write {text[:40]!r} as key=value,key=value")
        return {key.strip(): value.strip() for key, _, value in pairs}
    if field in ("enabled", "dhcp", "binary"):
        return _TRUTHS.get(text.lower(), text)
    if field in (*_WHOLE, *_PERIODS) and _SCIENTIFIC.fullmatch(text):
        return float(text.replace(",", "."))
    if field == "device_id" and (found := _HEXADECIMAL.fullmatch(text)):
        return int(found[1] or found[2], 16)
    if field in _WHOLE:
        return re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text.replace(",", ".")
    if field in _PERIODS:
        return text if _AMBIGUOUS.fullmatch(text) else text.replace(",", ".")
    if field == "note":
        return " ".join(text.splitlines()).replace("\t", " ")
    return text.lower() if field in ("dialect", "transport", "poll_via") else text
