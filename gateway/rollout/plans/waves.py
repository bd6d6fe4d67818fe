"""Dividing a rollout's units into waves."""

from collections.abc import Sequence

from gateway.deployment.options import share_of
from gateway.errors import Invalid
from gateway.fleet.selectors import parse_selector
from gateway.fleet.unit_config import UnitConfig


def plan_waves(text: str, units: Sequence[UnitConfig]) -> list[list[UnitConfig]]:
    """Units that no entry takes make a last wave, and no wave is empty."""
    entries = [entry.strip() for entry in text.split(",")]
    _require_rising(entries)
    waves: list[list[UnitConfig]] = []
    left = list(units)
    for entry in entries:
        groups = [group for group in _groups(entry, left, units) if group]
        if groups and not waves and "=" not in entry and not entry.startswith("by:"):
            groups = [_with_every_model(groups[0], units)]
        taken = {unit.name for group in groups for unit in group}
        waves, left = waves + groups, [unit for unit in left if unit.name not in taken]
    return [*waves, left] if left else waves


def waves_among(waves: str, units: Sequence[UnitConfig]) -> str:
    """Without the waves by label that have no unit this time, and still with a canary."""

    def has_units(entry: str) -> bool:
        if entry.startswith("by:"):
            return any(entry.removeprefix("by:").strip() in unit.labels for unit in units)
        return "=" not in entry or any(parse_selector(entry).matches(unit) for unit in units)

    entries = [entry.strip() for entry in waves.split(",")]
    kept = list(filter(has_units, entries))
    return ",".join(kept if has_units(entries[0]) or "1" in kept else ["1", *kept])


def _with_every_model(first: list[UnitConfig], units: Sequence[UnitConfig]) -> list[UnitConfig]:
    """A program that runs on one model proves nothing for another."""
    canaries = {unit.model: unit for unit in reversed(units)}
    names = {unit.name for unit in (*first, *canaries.values())}
    return [unit for unit in units if unit.name in names]


def _groups(entry: str, left: list[UnitConfig], units: Sequence[UnitConfig]) -> list[list[UnitConfig]]:
    if entry.startswith("by:"):
        key = entry.removeprefix("by:").strip()
        if not (values := sorted({unit.labels[key] for unit in units if key in unit.labels})):
            raise Invalid(f"waves: none of the units has the label {key!r}")
        return [[unit for unit in left if unit.labels.get(key) == value] for value in values]
    if "=" in entry:
        selector = parse_selector(entry)
        if not any(map(selector.matches, units)):
            raise Invalid(f"waves: none of the units has {entry}")
        return [list(filter(selector.matches, left))]
    total = share_of(entry, len(units), round_up=True)
    return [left[: max(0, total - (len(units) - len(left)))]]


def _require_rising(entries: Sequence[str]) -> None:
    """`5,5,5` is meant as sizes. Taken as totals, it would send all the rest at once."""
    highest = {True: 0, False: 0}
    for entry in entries:
        if "=" in entry or entry.startswith("by:"):
            continue
        try:
            total = share_of(entry, 100_000, round_up=True)
        except ValueError as error:
            raise Invalid(f"waves: {error}. Write them like 1,25%,100% or role=test,by:line") from None
        if total <= highest["%" in entry]:
            raise Invalid(f"waves are running totals, so {entry} must be above those before it, and above 0")
        highest["%" in entry] = total
