"""Writes an XLSX file of text cells. By hand, because openpyxl takes a minute for a year's report."""

import html
import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from functools import lru_cache

from gateway.spreadsheet import safe_cell

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PLAIN = re.compile(r"\w[\w:.+-]{0,99}", re.ASCII)
_LONGEST_CELL = 32_767
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATION = f"{_SCHEMAS}/officeDocument/2006/relationships"
_HEAD = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>'
_SHEET = "xl/worksheets/sheet1.xml"


def _relations(*links: tuple[str, str]) -> str:
    listed = (
        f'<Relationship Id="rId{number}" Type="{_RELATION}/{kind}" Target="{target}"/>'
        for number, (kind, target) in enumerate(links, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{"".join(listed)}</Relationships>'


def _frame(title: str) -> dict[str, str]:
    kinds = {"xl/workbook.xml": "sheet.main", "xl/styles.xml": "styles", _SHEET: "worksheet"}
    overrides = "".join(
        f'<Override PartName="/{part}" '
        f'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.{kind}+xml"/>'
        for part, kind in kinds.items()
    )
    plain = 'fontId="0" fillId="0" borderId="0"'
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{overrides}</Types>',
        "_rels/.rels": _relations(("officeDocument", "xl/workbook.xml")),
        "xl/_rels/workbook.xml.rels": _relations(
            ("worksheet", "worksheets/sheet1.xml"), ("styles", "styles.xml")
        ),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATION}"><sheets>'
        f'<sheet name="{html.escape(title)}" sheetId="1" r:id="rId1"/></sheets></workbook>',
        # The second style has number format 49, which is text.
        "xl/styles.xml": f'<styleSheet {_MAIN}><fonts count="1"><font><sz val="11"/><name val="Calibri"/>'
        '</font></fonts><fills count="2"><fill><patternFill patternType="none"/></fill>'
        '<fill><patternFill patternType="gray125"/></fill></fills><borders count="1"><border/></borders>'
        f'<cellStyleXfs count="1"><xf numFmtId="0" {plain}/></cellStyleXfs>'
        f'<cellXfs count="2"><xf numFmtId="0" {plain} xfId="0"/>'
        f'<xf numFmtId="49" {plain} xfId="0" applyNumberFormat="1"/></cellXfs>'
        '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>',
    }


def _cell(value: object) -> str:
    if type(value) is str and _PLAIN.fullmatch(value):  # a digest, a number or a time
        return f'<c s="1" t="inlineStr"><is><t>{value}</t></is></c>'
    if not (text := safe_cell(value)):
        return "<c/>"
    escaped = html.escape(_NOT_XML.sub("\ufffd", text[:_LONGEST_CELL]), quote=False)
    spaces = ' xml:space="preserve"' * (text != text.strip())
    return f'<c s="1" t="inlineStr"><is><t{spaces}>{escaped}</t></is></c>'


def write_workbook(title: str, rows: Iterable[Sequence[object]]) -> bytes:
    """Every cell is text, so that none is computed, and none turns into a date when it is edited."""
    packed, cell = io.BytesIO(), lru_cache(maxsize=20_000, typed=True)(_cell)
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for name, text in _frame(title).items():
            book.writestr(name, _HEAD + text)
        with io.TextIOWrapper(book.open(_SHEET, "w"), "utf-8", newline="") as sheet:
            sheet.write(
                f'{_HEAD}<worksheet {_MAIN}><sheetViews><sheetView workbookViewId="0">'
                '<pane xSplit="1" ySplit="1" topLeftCell="B2" activePane="bottomRight" state="frozen"/>'
                "</sheetView></sheetViews><sheetData>"
            )
            for number, row in enumerate(rows, 1):
                sheet.write(f'<row r="{number}">{"".join(map(cell, row))}</row>')
            sheet.write("</sheetData></worksheet>")
    return packed.getvalue()
