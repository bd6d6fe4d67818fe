"""A report as CSV, XLSX or one printable page. A worker process does it, so this imports little."""

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import chain
from operator import itemgetter
from typing import Any, Literal

import orjson

from gateway.differences import shown, with_reason
from gateway.spreadsheet import csv_text
from gateway.workbook_writer import write_workbook

Format = Literal["json", "csv", "xlsx", "html"]

_STYLE = """
@page { size: A4 landscape; margin: 12mm }
body { font: 9pt/1.35 sans-serif; color: #000; background: #fff }
h1 { font-size: 15pt }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 2pt 10pt }
dt { font-weight: bold }
dd { margin: 0; overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100% }
th, td { border-top: 1px solid #999; padding: 3pt 6pt 1pt 0; text-align: left; vertical-align: top }
tbody { break-inside: avoid }
td[colspan] { border: 0; padding: 0 0 4pt 12pt; font-size: 7.5pt; overflow-wrap: anywhere }
.notice tr:first-child { font-weight: bold }
"""
_PLAIN = ("in_sync", "deployment.deployed", "deployment.unchanged", "program.in_sync")


@dataclass(frozen=True, slots=True)
class Sheet:
    title: str
    facts: Mapping[str, str]  # above the table of the printable page
    columns: Sequence[str]
    main: Sequence[str]  # the columns of that table. The rest go under each row
    parts: Sequence[bytes]  # its documents as JSON, with commas between them


def _pairs(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={shown(value)}" for name, value in values.items())


def _items(items: Sequence[Any]) -> str:
    return ", ".join(one if isinstance(one, str) else with_reason(one) for one in items)


_AS_TEXT: dict[type, Callable[[Any], str]] = {dict: _pairs, list: _items, int: str}


def _text(value: object) -> str:
    return _AS_TEXT[type(value)](value)


def _rows(sheet: Sheet, columns: Sequence[str]) -> Iterator[list[str]]:
    chosen = itemgetter(*columns)
    for part in sheet.parts:
        for document in orjson.loads(b"[%b]" % part):
            yield [one if type(one) is str else _text(one) if one else "" for one in chosen(document)]


def _page(sheet: Sheet) -> Iterator[str]:
    text, count = cache(html.escape), len(sheet.main)
    rest = [name for name in sheet.columns if name not in sheet.main]
    labels = {name: name.replace("_sha256", " SHA-256").replace("_", " ") for name in sheet.columns}
    yield (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        """<meta http-equiv="Content-Security-Policy" """
        """content="default-src 'none'; style-src 'unsafe-inline'">"""
        f"<title>{text(sheet.title)}</title><style>{_STYLE}</style><h1>{text(sheet.title)}</h1><dl>"
    )
    yield from (f"<dt>{text(name)}<dd>{text(value)}" for name, value in sheet.facts.items())
    yield "</dl><table><thead><tr>" + "".join(f"<th>{labels[name].capitalize()}" for name in sheet.main)
    judged, more = (
        sheet.main.index("state" if "state" in sheet.main else "kind"),
        [labels[name] for name in rest],
    )
    for row in _rows(sheet, [*sheet.main, *rest]):
        below = " | ".join(
            [f"{name}: {text(one)}" for name, one in zip(more, row[count:], strict=True) if one]
        )
        opening = "<tbody>" if row[judged] in _PLAIN else '<tbody class="notice">'
        yield f'\n{opening}<tr><td>{"<td>".join(map(text, row[:count]))}<tr><td colspan="{count}">{below}'
    yield "</table></html>\n"


def render(sheet: Sheet, format: Format) -> bytes:
    if format == "html":
        return "".join(_page(sheet)).encode()
    if format == "csv":
        return csv_text(sheet.columns, _rows(sheet, sheet.columns)).encode()
    return write_workbook("report", chain([sheet.columns], _rows(sheet, sheet.columns)))
