"""A folder's plan for people: as text, and as Markdown for a merge request. Both show the same sections."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from compiler.diff.rendering import render
from gateway.differences import describe
from gateway.text import counted

Plan = dict[str, Any]

_SIGNS = {"add": "+", "change": "~", "remove": "-"}
_MARKDOWN_LINES = 100  # of one section: GitHub takes 65,536 characters in a comment


class _Section(NamedTuple):
    title: str
    lines: list[str]


def _change(one: dict[str, Any]) -> str:
    detail = f": {one['detail']}" if one["detail"] else ""
    return f"{_SIGNS[one['action']]} {one['kind']} {one['name']}{detail}" + f"  ({one['place']})" * bool(
        one["place"]
    )


def _deployment(one: dict[str, Any], approval: str) -> str:
    start = datetime.fromisoformat(one["earliest"])
    when = "at once" if start <= datetime.now(UTC) else f"from {start.astimezone(UTC):%a %Y-%m-%d %H:%M} UTC"
    if when == "at once" and (approval != "none" or one["wave"] > 1):
        when = "once approved" if approval != "none" else f"after wave {one['wave'] - 1}"
    if one["stops"]:
        fate = "STOPS" if one["mode"] == "run" else "STOPS if it runs"
    elif one["online"]:
        fate = "written without a stop"
    else:
        fate = "stands already" if one["mode"] == "stop" else "holds this image, keeps running"
    values = describe(one["parameters"])
    return (
        f"wave {one['wave']}, {fate}, {when}; now {one['held'] or 'no known program'}"
        + f"; {values}" * bool(values)
    )


def _rollout(rollout: dict[str, Any]) -> _Section:
    units = rollout["units"]
    what = "values for " * (rollout["kind"] == "parameters") + rollout["revision"]
    title = f"Rollout {rollout['id'] or 'of'}{':' * bool(rollout['id'])} {what}"
    title += f" to {counted(len(units), 'unit')} ({rollout['place']})"
    width = max(len(one["unit"]) for one in units)
    lines = [f"! {text}" for text in rollout["overrides"]]
    if options := ", ".join(f"{name} {value}" for name, value in rollout["options"].items()):
        lines.append(f"options: {options}")
    if rollout["approval"] != "none":
        lines.append(f"{'each wave' if rollout['approval'] == 'waves' else 'its start'} needs approval")
    return _Section(
        title, lines + [f"{one['unit']:<{width}}  {_deployment(one, rollout['approval'])}" for one in units]
    )


def _sections(plan: Plan) -> Iterator[_Section]:
    yield _Section("Changes", list(map(_change, plan["changes"])))
    for one in plan["diffs"]:
        text = render(one["diff"]) if one["diff"] else "not known: this release cannot read the old source"
        yield _Section(f"From {one['old']} to {one['new']}", text.splitlines())
    yield from map(_rollout, plan["rollouts"])
    reasons = defaultdict(list)
    for one in plan["held_back"]:
        reasons[one["reason"]].append(one["unit"])
    yield _Section("Held back", [f"! {', '.join(names)}: {reason}" for reason, names in reasons.items()])
    waiting = [
        f"rollout {one['id']}, {one['state'].replace('_', ' ')}: {counted(one['units'], 'unit')} to go"
        for one in plan["waiting"]
    ]
    yield _Section("Already on its way", waiting)
    yield _Section("Not in the folder, and kept without --prune", list(map(_change, plan["unlisted"])))
    yield _Section("Warnings", plan["warnings"])
    yield _Section("Failed", plan["failures"])


def _summary(plan: Plan) -> str:
    if plan["empty"]:
        return "Nothing to do."
    stops = sum(one["stops"] for rollout in plan["rollouts"] for one in rollout["units"])
    parts = [counted(len(plan["changes"]), "change"), counted(len(plan["rollouts"]), "rollout")]
    parts.append(f"{counted(stops, 'machine')} may stop" if stops else "no machine stops")
    if held := {one["unit"] for one in plan["held_back"]}:
        parts.append(f"{counted(len(held), 'unit')} held back")
    if plan["applied"]:
        return f"Applied: {', '.join(parts)}."
    return f"Plan {plan['digest']}: {', '.join(parts)}. Nothing was changed."


def as_text(plan: Plan) -> str:
    blocks = [
        "\n".join((title, *(f"  {line}".rstrip() for line in lines)))
        for title, lines in _sections(plan)
        if lines
    ]
    return "\n\n".join((*blocks, _summary(plan)))


def _fenced(lines: list[str]) -> str:
    """Users' text stands only in code, so none of it is read as markup, a mention or a quick action."""
    more = len(lines) - _MARKDOWN_LINES
    lines = lines[:_MARKDOWN_LINES] + [f"... and {more:,} more lines. `xmgw plan` prints all."] * (more > 0)
    # A diff is coloured by the first character of each line.
    text = "\n".join(re.sub(r"^( +)([-+]) ", r"\2\1 ", line) for line in lines)
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence}diff\n{text}\n{fence}"


def as_markdown(plan: Plan) -> str:
    blocks = [
        "### " + re.sub(r"\S*[@_]\S*", r"`\g<0>`", title) + f"\n\n{_fenced(lines)}"
        for title, lines in _sections(plan)
        if lines
    ]
    return "\n\n".join(("## Fleet plan", f"**{_summary(plan)}**", *blocks))
