"""What each column of a register map holds."""

import re
from collections.abc import Sequence

from gateway.onboarding.register_maps.addresses import looks_like_reference, table_named
from gateway.text import plain_words

# The surest first.
_HEADINGS = {
    "name": "tag name, name, tag, parameter name, register name, variable name, signal name, point name, "
    "item name, parameter, variable, signal, point, data point, symbol, item, label, measurement, "
    "bezeichnung, nom, nombre, nome",
    "note": "description, comment, comments, meaning, notes, note, remarks, beschreibung, designation",
    "address": "address, modbus address, register address, register, modbus register, register number, "
    "register no, start address, start register, starting address, reg address, data address, plc address, "
    "pdu address, protocol address, hex address, holding register, input register, addr, reg, reg no, "
    "reference, adresse, registre, direccion, registro, indirizzo",
    "type": "data type, data format, value type, type, format, datentyp, typ, tipo, type de donnees",
    "table": "register type, table, function code, function, fc, read function, object type, "
    "modbus type, area",
    "size": "registers, number of registers, no of registers, register count, words, word count, size, "
    "length, count, quantity",
    "bytes": "bytes, size bytes, length bytes",
    "bit": "bit, bit number, bit no",
    "scale": "scale, scale factor, scaling factor, multiplier, factor, resolution, sf, faktor, facteur",
    "scaling": "scaling, scaling type, scale mode, skalierung",
    "divisor": "divisor, divider, divide by",
    "decimals": "decimals, decimal places, decimal digits, decimal point, number of decimals, "
    "nachkommastellen, dezimalstellen, decimales",
    "exponent": "exponent, power of ten, power of 10",
    "no_value": "no value, nan, nan value, invalid value, not available",
    "mask": "mask, bit mask",
    "gain": "gain",
    "offset": "offset",
    "raw_low": "raw low, raw min, raw zero",
    "raw_high": "raw high, raw max, raw full",
    "low": "scaled low, scaled min, eng low, eng min, eu min, eu low, eng zero",
    "high": "scaled high, scaled max, eng high, eng max, eu max, eu high, eng full",
    "clamp_low": "clamp low",
    "clamp_high": "clamp high",
    "negate": "negate value",
    "unit": "eng units, eng unit, engineering units, engineering unit, unit, units, uom, "
    "einheit, unite, unidad",
    "order": "word order, byte order",
    "access": "client access, access, r w, read write",
    "opc": "respect data type",
}
_ROLES = {
    words.replace(" ", ""): (role, rank)
    for role, line in _HEADINGS.items()
    for rank, words in enumerate(line.split(", "))
}
_HARMLESS = ("", "no", "nr", "scanrate", "scaleddatatype")
_REMARKS = re.compile(r"[(\[][^()\[\]]*[)\]]|\b(dec|decimal|hex|[01][ -]based)\b", re.IGNORECASE)


def _role(heading: str) -> tuple[str, int]:
    whole, bare = ("".join(plain_words(text)) for text in (heading[:80], _REMARKS.sub("", heading[:80])))
    return _ROLES.get(whole) or _ROLES.get(bare, ("", 0))


def is_header(cells: list[str]) -> bool:
    roles = {_role(cell)[0] for cell in cells}
    return bool(roles & {"address", "offset"} and roles & {"name", "note"})


def columns_of(header: Sequence[str], rows: Sequence[Sequence[str]]) -> dict[str, int]:
    """The place of each role. Where headings leave a doubt, the cells below them decide."""

    def cells(index: int) -> list[str]:
        return [row[index] for row in rows if row[index]]

    def standing(index: int) -> tuple[bool, int]:
        # Beside a plain number, 40001 is the column that says most.
        role, rank = roles[index]
        return not cells(index) or (
            role == "address" and not any(map(looks_like_reference, cells(index)))
        ), rank

    roles, columns = list(map(_role, header)), dict[str, int]()
    for index in sorted(range(len(header)), key=standing):
        role = roles[index][0]
        if role in ("type", "table") and cells(index):
            named = [bool(table_named(cell)) for cell in cells(index)]
            role = "table" if all(named) else "type" if role == "type" or not any(named) else role
            if role != roles[index][0] and role == "type" and "type" not in header[index].lower():
                continue
        columns.setdefault(role, index)
    if "offset" in columns and "address" not in columns:
        columns["address"] = columns.pop("offset")
    elif "offset" in columns and _counts_along(rows, columns["address"], columns["offset"]):
        del columns["offset"]
    return columns


def passed_over(header: Sequence[str], rows: Sequence[Sequence[str]], columns: dict[str, int]) -> list[str]:
    """The headings that are not known and have cells below them. Such a column may change the values."""
    return [
        heading[:40]
        for index, heading in enumerate(header)
        if heading
        and _role(heading)[0] in ("", "scale", "scaling", "divisor")
        and index not in (at for role, at in columns.items() if role)
        and "".join(plain_words(heading[:80])) not in _HARMLESS
        and any(row[index] for row in rows)
    ]


def _counts_along(rows: Sequence[Sequence[str]], address: int, offset: int) -> bool:
    """Whether the offsets are the addresses once more, and nothing to add to the values."""
    pairs = [(row[address], row[offset]) for row in rows if row[address].isdecimal() and row[offset]]
    try:
        steps = {(int(one) - int(other, 16 if "x" in other else 10)) % 10000 for one, other in pairs}
    except ValueError:
        return False
    return len(steps) == 1 and (len({other for _, other in pairs}) > 1 or steps <= {0, 1})
