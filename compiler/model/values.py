"""Numbers as people write them, and as the 32-bit words of MCode and CCode."""

import math
import re
import struct

from compiler.model.addresses import INTEGER_RANGES, DataType

Value = bool | int | float

WORD_MASK = 0xFFFF_FFFF
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_TRUTHS = {"true": True, "false": False}


def parse_number(text: str, *, whole: bool = False) -> Value:
    """A decimal number (a comma may stand for the point), `true` or `false`. ValueError with the cause.

    `1,000` can be read in two ways, and so can `1.000` where a `whole` number is expected.
    """
    text = text.strip()
    if (grouped := _GROUPED.fullmatch(text)) and (whole or grouped[1] == ","):
        raise ValueError(f"{text} may have a decimal mark or a thousands mark; write it without grouping")
    if text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    if len(text) > 64 or not _NUMBER.fullmatch(text):
        raise ValueError(f"{text!r} is not a decimal number")
    return int(text) if text.lstrip("+-").isdigit() else float(text.replace(",", "."))


def to_word(value: Value, data_type: DataType) -> int:
    """REAL as its IEEE bits, negative integers in 32-bit two's complement. ValueError if it does not fit."""
    if data_type not in INTEGER_RANGES:
        try:
            if math.isfinite(value):
                return int.from_bytes(struct.pack("<f", float(value)), "little")
        except OverflowError:
            pass
        raise ValueError(f"{value} does not fit a REAL")
    low, high = INTEGER_RANGES[data_type]
    if not low <= value <= high:
        raise ValueError(f"{value} does not fit {data_type.with_article}, which holds {low} to {high}")
    if value != int(value):
        raise ValueError(f"{value} has a fraction, which {data_type.with_article} cannot hold")
    return int(value) & WORD_MASK


def from_word(word: int, data_type: DataType) -> Value:
    """The value of a word, cut to the type's width. A REAL is the shortest decimal that has those bits."""
    if data_type is DataType.BOOL:
        return bool(word)
    if data_type in INTEGER_RANGES:
        low, high = INTEGER_RANGES[data_type]
        return (word - low) % (high - low + 1) + low
    exact: float = struct.unpack("<f", word.to_bytes(4, "little"))[0]
    if abs(exact) < 3.4e38:
        for digits in range(6, 10):
            if to_word(short := float(f"{exact:.{digits}g}"), data_type) == word:
                return short
    return exact


def as_type(value: Value, data_type: DataType) -> Value:
    """The value as a cell of that type holds it. ValueError if it does not fit."""
    return from_word(to_word(value, data_type), data_type)
