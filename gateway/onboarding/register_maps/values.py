"""A register map's words for types, and its ways to state a scale."""

import re
from collections.abc import Mapping
from fractions import Fraction

from gateway.text import plain_words

_TYPES = {
    word: type
    for type, words in {
        "bool": "bool boolean bit digital discrete coil binary",
        "int8": "int8 sint sint8 s8 i8 sbyte",
        "uint8": "uint8 usint u8 byte",
        "int16": "int16 short sint16 s16 i16 int16s signedshort sunssf signedword",
        "uint16": "uint16 word ushort u16 ui16 int16u unsignedshort enum enum16 bitfield bitfield16 bitmap "
        "bitmap16 acc16 unsignedword",
        "int32": "int32 long dint sint32 s32 i32 int32s signedlong",
        "uint32": "uint32 dword udint ulong u32 ui32 int32u unsignedlong doubleword enum32 bitfield32 acc32",
        "int64": "int64 llong lint longlong sint64 s64 i64",
        "uint64": "uint64 qword lword ulint u64 int64u acc64",
        "float32": "float32 real32 single f32 fp32 ieee754",
        "float64": "float64 double lreal real64 f64 fp64",
        "bcd16": "bcd16 bcd",
        "bcd32": "bcd32 lbcd",
        "bcd64": "bcd64",
    }.items()
    for word in words.split()
}
_STRING = re.compile(r"(?:string|str|ascii|text|utf8|char(?=\d))(\d{0,3})")
_KINDS = {
    "uint": {"unsigned", "uint"},
    "float": {"float", "real", "floating"},
    "int": {"signed", "int", "integer"},
}
_FILLERS = {"bit", "bits", "point", "ieee", "754", "value"}
_ORDER = re.compile(r"(ab ?cd|cd ?ab|ba ?dc|dc ?ba)\W*$", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?(\d{1,20}\.?\d{0,20}|\.\d{1,20})(e[-+]?\d{1,2})?", re.ASCII)
_NOTHING = ("", "-", "--", "\u2013", "\u2014", "n/a", "na", "none", "no")
_YES = ("1", "1.0", "true", "yes", "x")

Row = Mapping[str, str]  # by role


def is_blank(cell: str) -> bool:
    return cell.lower() in _NOTHING


def is_yes(cell: str) -> bool:
    return cell.lower() in _YES


def split_order(cell: str) -> tuple[str, str]:
    """`Float CD AB` as the rest and the word order."""
    found = _ORDER.search(cell)
    return (cell[: found.start()], found[1].replace(" ", "").lower()) if found else (cell, "")


def type_of(cell: str, registers: int | None) -> tuple[str, int | None]:
    """Our type, and a string's registers if they are known. Raises ValueError."""
    words = plain_words(cell[:80])
    if type := _TYPES.get("".join(words)):
        return type, None
    if found := _STRING.fullmatch("".join(words)):
        return "string", registers or ((int(found[1]) + 1) // 2 if found[1] else None)
    parts = set(re.findall(r"\d+|[a-z]+", " ".join(words))) - _FILLERS
    widths = parts & {"8", "16", "32", "64"}
    kind = next((kind for kind, names in _KINDS.items() if parts & names), "")
    if kind and len(widths) <= 1 and parts - widths <= set().union(*_KINDS.values()):
        bits = widths.pop() if widths else 16 * (registers or (2 if kind == "float" else 1))
        if type := _TYPES.get(f"{kind}{bits}"):
            return type, None
    raise ValueError(f"the type {cell[:40]!r} is not known. Write one like uint16, int32, float32 or string")


def require_clear(cell: str, mark: str, what: str) -> None:
    """Raises ValueError if this mark could be a decimal one, or one between thousands."""
    if found := re.fullmatch(rf"([-+]?[1-9]\d{{0,2}})[{mark}](\d{{3}})", cell):
        whole, rest = found.groups()
        raise ValueError(f"{what}: {cell} can be read in two ways. Write {whole}{rest} or {whole}.{rest}0")


def number_of(cell: str, what: str) -> Fraction:
    """Raises ValueError."""
    text = re.sub(r"[\s']", "", cell.lower()).replace("\u2212", "-")
    require_clear(text, ",", what)
    if not _NUMBER.fullmatch(text := text.replace(",", ".")):
        raise ValueError(f"{what}: {cell[:40]!r} is not a number")
    return Fraction(text)


def _factor(cell: str) -> Fraction:
    text = re.sub(r"\s", "", cell.lower()).lstrip("x*\u00d7")
    if power := re.fullmatch(r"10\^\(?([-+]?\d{1,2})\)?", text):
        return Fraction(10) ** int(power[1])
    above, slash, below = text.replace("\u00f7", "/").partition("/")
    if not slash:
        return number_of(text, "scale")
    return number_of(above or "1", "scale") / _not_zero(number_of(below, "scale"))


def _power(cell: str, what: str) -> int:
    if (number := number_of(cell, what)).denominator != 1 or abs(number) > 20:
        raise ValueError(f"{what}: {cell[:40]!r} is not a whole number from -20 to 20")
    return int(number)


def pattern_of(cell: str, what: str) -> int:
    """Bits, as a manual prints them. Raises ValueError."""
    text = re.sub(r"[\s_]", "", cell.lower())
    if found := re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,16})|([0-9a-f]{1,16})h", text):
        return int(found[1] or found[2], 16)
    if not re.fullmatch(r"0|-?[1-9][0-9]{0,19}", text) or text in ("8000", "80000000"):
        raise ValueError(f"{what}: {cell[:40]!r} is not clear. Write hexadecimal as in 0x8000")
    return int(text)


def _not_zero(number: Fraction) -> Fraction:
    if not number:
        raise ValueError("its scaling has a factor or a range of 0")
    return number


def scaling_of(row: Row) -> tuple[float, float]:
    """The scale and the offset. Raises ValueError."""
    scale, offset, kind = Fraction(1), Fraction(0), row.get("scaling", "").lower()
    ends = [row.get(role, "") for role in ("raw_low", "raw_high", "low", "high")]
    if kind == "linear" or ("scaling" not in row and any(ends[:2]) and any(ends[2:])):
        if not all(ends):
            raise ValueError("linear scaling needs the low and the high end, both raw and scaled")
        raw_low, raw_high, low, high = (number_of(end, "scaling") for end in ends)
        scale = (high - low) / _not_zero(raw_high - raw_low)
        offset = low - raw_low * scale
    elif kind.replace(" ", "").isalpha() and not is_blank(kind):
        raise ValueError(f"its scaling is {kind[:40]!r}, and a profile can only scale in a straight line")
    elif not is_blank(kind):
        scale = _factor(kind)
    if not is_blank(cell := row.get("scale", "")):
        scale *= _factor(cell.removesuffix(row.get("unit", "")) or cell)  # a resolution of 0.1 °C
    if not is_blank(cell := row.get("decimals", "")) and (places := _power(cell, "decimals")):
        if scale not in (1, Fraction(10) ** -places):
            raise ValueError("its scale and its decimals disagree. Keep only one of the two columns")
        scale = Fraction(10) ** -places
    if not is_blank(cell := row.get("exponent", "")):
        scale *= Fraction(10) ** _power(cell, "exponent")
    if not is_blank(cell := row.get("divisor", "")):
        scale /= _not_zero(_factor(cell))
    if not is_blank(cell := row.get("gain", "")):
        if (gain := _factor(cell)) > 1:
            raise ValueError("some manuals divide by a gain. Name that column Divisor or Multiplier")
        scale *= gain
    if not is_blank(cell := row.get("offset", "")):
        offset += number_of(cell, "offset")
    sign = -1 if is_yes(row.get("negate", "")) else 1
    return float(sign * _not_zero(scale)), float(sign * offset)
