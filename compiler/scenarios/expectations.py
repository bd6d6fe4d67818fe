"""What a step may expect of a value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from compiler.model.addresses import DataType
from compiler.model.descriptions import value_text
from compiler.model.tags import Tag
from compiler.model.values import Value, as_type

_REAL_TOLERANCE = 1e-6
_FORMS = "write a value, { value = 5, tolerance = 0.1 } or { min = 1, max = 9 }"


@dataclass(frozen=True, slots=True)
class Expectation:
    tag: Tag
    low: float
    high: float
    text: str

    def holds(self, value: Value) -> bool:
        return self.low <= value <= self.high


def value_for(tag: Tag, given: object) -> Value:
    """ValueError unless the tag can hold it."""
    if tag.type is DataType.STRING:
        raise ValueError("it is text, which is not simulated")
    if not isinstance(given, int | float) or (isinstance(given, bool) and tag.type is not DataType.BOOL):
        wanted = "true or false" if tag.type is DataType.BOOL else "a number"
        raise ValueError(
            f"it is {tag.type.with_article}; write {wanted}{', without quotes' * isinstance(given, str)}"
        )
    return as_type(given, tag.type)


def expectation(tag: Tag, given: object) -> Expectation:
    """ValueError with the cause."""
    if not isinstance(given, Mapping):
        value = value_for(tag, given)
        margin = abs(value) * _REAL_TOLERANCE if tag.type is DataType.REAL else 0
        return Expectation(tag, value - margin, value + margin, value_text(value))
    if not all(type(number) in (int, float) and abs(number) < 1e39 for number in given.values()):
        raise ValueError(_FORMS)
    if given.keys() == {"value"}:
        return expectation(tag, given["value"])
    if given.keys() == {"value", "tolerance"}:
        value, margin = given["value"], given["tolerance"]
        low, high, text = value - margin, value + margin, f"{value} within {margin}"
    elif given and given.keys() <= {"min", "max"}:
        low, high = given.get("min", -math.inf), given.get("max", math.inf)
        ends = (
            f"at {word} {given[key]}" for key, word in (("min", "least"), ("max", "most")) if key in given
        )
        text = " and ".join(ends)
    else:
        raise ValueError(_FORMS)
    if low > high:
        raise ValueError(f"no value is {text}")
    return Expectation(tag, low, high, text)
