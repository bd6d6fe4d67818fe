"""A TARGET: `all`, a name, a glob, or `key=value,key=value`."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache

from gateway.errors import Invalid
from gateway.fleet.unit_config import UnitConfig

_LONGEST = 1000


def plain_model(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


@dataclass(frozen=True, slots=True)
class Selector:
    pattern: str = "*"
    labels: tuple[tuple[str, str], ...] = ()

    def matches(self, unit: UnitConfig) -> bool:
        return all(_has(unit, *label) for label in self.labels) and fnmatchcase(unit.name, self.pattern)


def _has(unit: UnitConfig, key: str, value: str) -> bool:
    if key == "model":
        return plain_model(unit.model) == plain_model(value)
    return (unit.site if key == "site" else unit.labels.get(key)) == value


@lru_cache(maxsize=1024)
def parse_selector(text: str) -> Selector:
    text = text.strip()
    if not text or len(text) > _LONGEST:
        raise Invalid(
            f"a target is all, a name, a glob or key=value,key=value, in up to {_LONGEST} characters"
        )
    if "=" not in text:
        return Selector() if text.lower() == "all" else Selector(pattern=text)
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(key.strip() and equals for key, equals, _ in pairs):
        raise Invalid(f"{text!r} is not a target. Write labels as key=value,key=value")
    return Selector(labels=tuple((key.strip(), value.strip()) for key, _, value in pairs))


def limit_of(text: str | None) -> str | None:
    """A target as the limit of a token. None is the whole fleet."""
    return None if text is None or parse_selector(text) == Selector() else text.strip()
