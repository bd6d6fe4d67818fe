"""Addresses as manuals and OPC servers write them, and the two things that they often leave unsaid."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from gateway.errors import Invalid
from gateway.text import plain_words

Numbering = Literal["40001", "0", "1"]
TableName = Literal["holding", "input", "coil", "discrete"]

_BY_DIGIT = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_TABLES = {
    word: table
    for table, words in {
        "holding": "holding holdingregister holdingregisters hr 4x 4xxxx 3 03 0x03 fc3 fc03",
        "input": "input inputregister inputregisters ir 3x 3xxxx 4 04 0x04 fc4 fc04",
        "coil": "coil coils coilstatus 0x 0xxxx 1 01 0x01 fc1 fc01",
        "discrete": "discrete discreteinput discreteinputs inputstatus di 1x 1xxxx 2 02 0x02 fc2 fc02",
    }.items()
    for word in words.split()
}
_GROUPED = re.compile(r"^(\d{1,3})[,.' \u00a0\u202f](\d{3})(?!\d)")
# Only with every digit: 4.00E+05 has lost some.
_SCIENTIFIC = re.compile(r"\d\.\d{4}e\+04|\d\.\d{5}e\+05", re.ASCII)
_ADDRESS = re.compile(
    r"(?:(?P<digit>[134])x|(?P<digit2>[0134]):|"
    r"(?P<word>%mw|%iw|%m|%i|hr|ir|holding|input|coil|discrete) ?:? ?)?"
    r"(?:0x(?P<hex>[0-9a-f]{1,4})|(?P<hex2>[0-9a-f]{1,4}) ?h|(?P<number>\d{1,6}))"
    r"(?:(?:[.,]| ?bit ?)(?P<bit>\d{1,3})(?P<bytes>[hl])?)?(?: ?(?:-|\u2013|\.\.+|~|to) ?(?P<last>\d{1,6}))?",
    re.ASCII,
)
_FROM_ZERO = {"%mw": "holding", "%iw": "input", "%m": "coil", "%i": "discrete"}
_FROM_ZERO |= {table: table for table in _BY_DIGIT.values()}


class Ambiguous(Invalid):
    """The file does not say. `choices` explains each value of the option that would."""

    def __init__(self, question: str, option: str, choices: dict[str, str]) -> None:
        ways = "; ".join(f"--{option} {value} {meaning}".strip() for value, meaning in choices.items())
        super().__init__(f"{question} Say so with {ways}")
        self.question, self.option, self.choices = question, option, choices


@dataclass(frozen=True, slots=True)
class Written:
    text: str
    number: int
    digits: str = ""  # of a bare decimal number, which may begin with its table
    table: str = ""
    first: int | None = None  # the number of a table's first address, where the notation says
    bit: int | None = None
    string_order: str = ""  # h or l. The bit is then a string's length in bytes
    registers: int | None = None  # of a range

    @property
    def is_reference(self) -> bool:
        """Whether it can be read as 40001 and 400001 are."""
        fits = len(self.digits) in (5, 6) and self.digits[0] in _BY_DIGIT
        return fits and 0 < int(self.digits[1:]) <= 65536 and self.table in ("", _BY_DIGIT[self.digits[0]])


def table_named(cell: str) -> str:
    """Of a list of function codes, the first is the one that reads."""
    words = plain_words(cell[:80])
    return _TABLES.get("".join(words)) or (_TABLES.get(words[0], "") if words else "")


def looks_like_reference(cell: str) -> bool:
    try:
        return parse_written(cell).is_reference
    except ValueError:
        return False


def parse_written(cell: str, table: str = "", in_hex: bool = False) -> Written:
    """Raises ValueError."""
    text = unicodedata.normalize("NFKC", cell[:80]).lower().lstrip("'")
    if _SCIENTIFIC.fullmatch(text) and float(text).is_integer():
        text = f"{float(text):.0f}"
    text = f"0x{text}" if in_hex and re.fullmatch(r"[0-9a-f]{1,4}", text) else _GROUPED.sub(r"\1\2", text)
    if not (found := _ADDRESS.fullmatch(text)):
        raise ValueError(f"{cell[:40]!r} is not an address. Write one like 40001, 400001.3 or holding:0")
    hexadecimal, word = found["hex"] or found["hex2"], found["word"] or ""
    number = int(hexadecimal, 16) if hexadecimal else int(found["number"])
    if found["last"] and not 0 <= int(found["last"]) - number < 125:
        raise ValueError(f"{cell[:40]!r} is not the range of one value")
    written = Written(
        cell,
        number,
        table=table,
        bit=int(found["bit"]) if found["bit"] else None,
        string_order=found["bytes"] or "",
        registers=int(found["last"]) - number + 1 if found["last"] else None,
    )
    if digit := found["digit"] or found["digit2"]:
        return replace(written, table=_BY_DIGIT[digit], first=1)
    if word:
        return replace(
            written, table=_FROM_ZERO.get(word) or _TABLES[word], first=0 if word in _FROM_ZERO else None
        )
    return replace(written, first=0) if hexadecimal else replace(written, digits=found["number"])


def numbering_of(addresses: Sequence[tuple[str, Written, bool]]) -> Numbering:
    """From each address with its place, and whether its value is a bit. Raises Ambiguous."""
    unsaid = [entry for entry in addresses if entry[1].first is None]
    some = any(one.is_reference for _, one, _ in unsaid)
    for place, one, is_bit in unsaid:
        # A spreadsheet takes the zeros off the coil 000017.
        coil = some and is_bit and one.bit is None and one.table in ("", "coil") and 0 < one.number < 10000
        if not (one.is_reference or coil):
            choices = {"0": f"if it is sent as {one.number}", "1": f"if it is sent as {one.number - 1}"}
            if any(other.number == 0 for _, other, _ in unsaid):
                if not some:
                    return "0"
                del choices["1"]
            if some and 0 < one.number < 10000 and not one.table:
                choices["40001"] = "if it is a coil, and 40001 is the first holding register"
            raise Ambiguous(f"{place}: how is the address {one.text} counted?", "numbering", choices)
    return "40001"


def resolve(one: Written, numbering: Numbering, table: str) -> tuple[str, int]:
    """The table, if it is known, and the number to send. Raises ValueError."""
    if one.first is None and numbering == "40001":
        if one.is_reference:
            return _BY_DIGIT[one.digits[0]], int(one.digits[1:]) - 1
        if not 0 < one.number < 10000:
            raise ValueError(f"{one.text} is not numbered like 40001 or 400001")
        return one.table or table or "coil", one.number - 1
    first = int(numbering) if one.first is None else one.first
    if one.number < first:
        raise ValueError(f"{one.text} lies before the first address, which is {first}")
    return one.table or table, one.number - first
