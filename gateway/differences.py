"""A difference between held and wanted, and how every output words it."""

from collections.abc import Iterable, Mapping
from typing import NotRequired

from typing_extensions import TypedDict

from gateway.text import as_typed

Shown = bool | int | float | str | None


class Difference(TypedDict):
    """A value that is not as it is wanted, or one that a deployment changes."""

    name: str
    held: Shown  # None: it is not known, or the unit has no such parameter yet
    wanted: Shown  # None: the new program has no such parameter
    reason: NotRequired[str]  # why it is still pending, although it was sent


def differences(old: Mapping[str, Shown], new: Mapping[str, Shown]) -> list[Difference]:
    """Every value that differs between what a unit has and what it is given."""
    names = (name for name in {**new, **old} if old.get(name) != new.get(name))
    return [{"name": name, "held": old.get(name), "wanted": new.get(name)} for name in names]


def shown(value: Shown) -> str:
    return "?" if value is None else as_typed(value)


def describe(changes: Iterable[Difference]) -> str:
    """As `start_level 180 -> 399`."""
    return ", ".join(
        f"{one['name']} {shown(one['held'])} -> {'none' if one['wanted'] is None else shown(one['wanted'])}"
        for one in changes
    )


def with_reason(one: Difference) -> str:
    return f"{describe([one])} ({one['reason']})" if one.get("reason") else describe([one])
