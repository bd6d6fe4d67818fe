"""A plan as JSON, its digest, and the difference between two. All of it is pure."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import orjson
from typing_extensions import TypedDict

from gateway.errors import Conflict

_DIGITS = 16
_MOST_LINES = 100


class Override(TypedDict):
    name: str
    text: str


class PlannedProgram(TypedDict):
    project: str
    revision: int
    image_sha256: str | None  # None: it is built when the unit's turn comes


class PlannedValue(TypedDict):
    name: str
    held: Any  # None: it has no such value, or nobody knows
    wanted: Any


class PlannedUnit(TypedDict):
    unit: str
    unit_id: int
    wave: int
    state: str  # of its program
    held: PlannedProgram | None  # its baseline
    wanted: PlannedProgram
    parameters: list[PlannedValue]
    address: str
    new_address: str | None
    device: dict[str, Any]  # what else decides where the image goes, and what it holds
    unchanged: bool
    online: bool  # its values are written over Modbus, and it gets no download
    stops: bool
    starts: bool  # it stands now, or may, and will run afterwards
    can_roll_back: bool
    earliest: str | None
    calendar: str  # a key of `calendars`
    change: str  # a key of `changes`


class PlannedCalendar(TypedDict):
    windows: list[list[str]]  # one window of every group must be open
    blackouts: list[list[str]]  # start and end


class AffectedOutput(TypedDict):
    address: str
    name: str


class PlannedChange(TypedDict):
    summary: str
    diff: dict[str, Any] | None  # as `project diff` gives it
    outputs: list[AffectedOutput] | None  # None: they could not be traced


class PlannedRevision(TypedDict):
    project: str
    revision: int
    sha256: str
    pushed_by: str
    note: str
    scenarios: list[dict[str, Any]]


class RolloutPlan(TypedDict):
    digest: str
    overrides: list[Override]
    differences: list[str]  # from the plan that was last approved, or else from the first
    warnings: list[str]
    title: str
    kind: str
    approval: str
    second_person: bool
    note: str
    counts: dict[str, int]  # units, stops, starts and no_rollback
    options: dict[str, Any]
    # These four are empty where a rollout is shown without its deployments.
    revisions: list[PlannedRevision]
    changes: dict[str, PlannedChange]
    calendars: dict[str, PlannedCalendar]
    units: list[PlannedUnit]


def short_digest(content: object) -> str:
    return hashlib.sha256(orjson.dumps(content, option=orjson.OPT_SORT_KEYS)).hexdigest()[:_DIGITS]


def digest_of_plan(plan: RolloutPlan) -> str:
    """Of all that it will do. Not of `earliest`, which moves with the clock: the windows stand for it."""
    units = [
        {name: value for name, value in unit.items() if name not in ("unit", "earliest")}
        for unit in plan["units"]
    ]
    return short_digest([plan["kind"], plan["options"], [one["sha256"] for one in plan["revisions"]], units])


def digest_at(digest: str, wave: int) -> str:
    """An approval that was meant for one wave must not fit the next."""
    return digest if wave <= 1 else short_digest([digest, wave])


def label(program: PlannedProgram | None) -> str:
    return f"{program['project']}@{program['revision']}" if program else "no known program"


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value in (None, "", [], {}) else str(value)


def changed_fields(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for name in {**old, **new}:
        if old.get(name) != new.get(name):
            yield f"{name} {_text(old.get(name))} -> {_text(new.get(name))}"


def windows_text(calendar: PlannedCalendar) -> str:
    return " and ".join(" or ".join(group) for group in calendar["windows"]) or "any time"


def _facts(plan: RolloutPlan, unit: PlannedUnit) -> dict[str, object]:
    held, calendar = unit["held"], plan["calendars"][unit["calendar"]]
    return {
        "revision": label(unit["wanted"]),
        "image": (unit["wanted"]["image_sha256"] or "")[:12],
        **{f"parameter {one['name']}": one["wanted"] for one in unit["parameters"]},
        "address": unit["address"],
        **unit["device"],
        "baseline": held and f"{label(held)} (image {(held['image_sha256'] or '')[:12]})",
        "program": unit["state"],
        "wave": unit["wave"],
        "is stopped": unit["stops"],
        "is started": unit["starts"],
        "can be rolled back": unit["can_roll_back"],
        "windows": windows_text(calendar),
        "blackouts": ", ".join(f"{start[:16]}Z to {end[:16]}Z" for start, end in calendar["blackouts"]),
    }


def some_names(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def differences(old: RolloutPlan, new: RolloutPlan) -> list[str]:
    """A line for each, with the units that share one on the same line."""
    before, after = ({unit["unit_id"]: unit for unit in plan["units"]} for plan in (old, new))
    found: dict[str, list[str]] = {}
    for id, unit in {**before, **after}.items():
        if id in before and id in after:
            lines = list(changed_fields(_facts(old, before[id]), _facts(new, unit)))
        else:
            lines = ["was not in the plan" if id in after else "is no longer in the plan"]
        for line in lines:
            found.setdefault(line, []).append(unit["unit"])
    lines = [
        *(f"option {line}" for line in changed_fields(old["options"], new["options"])),
        *(f"{some_names(names)}: {line}" for line, names in found.items()),
    ]
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"and {more} more differences"] if more > 0 else lines


def not_that_plan(digest: str, lines: list[str], advice: str) -> Conflict:
    if not lines:
        return Conflict(f"the plan is not {digest}, and the gateway knows none with that digest. {advice}")
    errors = [{"text": line} for line in lines]
    return Conflict(f"the plan is no longer {digest}: {in_brief(lines)}. {advice}", errors=errors)


def in_brief(lines: list[str]) -> str:
    return "; ".join(lines[:3]) + (f"; and {len(lines) - 3} more" if len(lines) > 3 else "")
