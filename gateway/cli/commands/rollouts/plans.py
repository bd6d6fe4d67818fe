"""Printing a plan, the same for a dry run and for a rollout."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from gateway.cli.output import print_fields, print_table, say
from gateway.differences import describe, shown
from gateway.durations import format_duration

Plan = dict[str, Any]


def utc(time: str | None) -> str | None:
    return time and f"{datetime.fromisoformat(time).astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def print_overrides(plan: Plan) -> None:
    lines = [
        *(f"OVERRIDE  {one['text']}" for one in plan["overrides"]),
        *(f"CHANGED   {line}" for line in plan["differences"]),
        *(f"WARNING   {line}" for line in plan["warnings"]),
    ]
    for line in [*lines, ""] if lines else ():
        say(line)


def _label(program: dict[str, Any] | None) -> str:
    return f"{program['project']}@{program['revision']}" if program else "none"


def _scenarios(revision: dict[str, Any]) -> str:
    results = revision["scenarios"]
    passed = sum(one["passed"] for one in results)
    return f"{passed} of {len(results)} scenarios passed" if results else "it has no scenarios"


def _diff_lines(diff: dict[str, Any]) -> Iterator[str]:
    for block in diff["blocks"]:
        yield f"{block['kind']} {block['name']}: {block['change']}"
        if block["old_heading"] != block["new_heading"]:
            yield from (
                f"  {sign} {block[side]}"
                for sign, side in (("-", "old_heading"), ("+", "new_heading"))
                if block[side]
            )
        for rung in block["rungs"]:
            for sign, side in (("-", "old"), ("+", "new")):
                if rung[side] is not None:
                    yield f"  {sign} {rung[f'{side}_number']}: {rung[side]}"
    for one in (*diff["tags"], *diff["settings"]):
        yield f"{one['name']} {one['change']}: {one['old'] or 'none'} -> {one['new'] or 'none'}"
    yield from (*diff["retentive_moves"], *diff["warnings"])


def print_changes(plan: Plan) -> None:
    options, counts = plan["options"], plan["counts"]
    say("")
    print_fields(
        [
            ("plan", plan["digest"]),
            *(
                ("sends", f"{_label(one)}, pushed by {one['pushed_by']}; {_scenarios(one)}")
                for one in plan["revisions"]
            ),
            ("machines", f"it stops {counts['stops']} of {counts['units']}, and starts {counts['starts']}"),
            ("approval", plan["approval"] + ", by a second person" * plan["second_person"]),
            ("soak", format_duration(options["soak"])),
            ("interlocks", "; ".join(options["require"])),
            ("checks", "; ".join(options["check"])),
            ("on failure", options["on_failure"]),
            *(
                ("windows", " and ".join(" or ".join(group) for group in one["windows"]))
                for one in plan["calendars"].values()
            ),
            ("note", plan["note"]),
        ]
    )
    for name, change in plan["changes"].items():
        say(f"\n{name}: {change['summary']}")
        for line in _diff_lines(change["diff"]) if change["diff"] else ():
            say(f"  {line}")
        if (outputs := change["outputs"]) is not None:
            names = (
                one["address"] if one["name"] == one["address"] else f"{one['name']} ({one['address']})"
                for one in outputs
            )
            say(f"  outputs that it can affect: {', '.join(names) or 'none'}")


def _values(unit: dict[str, Any]) -> str:
    return ", ".join(
        f"{one['name']} {shown(one['wanted'])}" if one["held"] == one["wanted"] else describe([one])
        for one in unit["parameters"]
    )


def print_units(plan: Plan) -> None:
    def row(one: dict[str, Any]) -> tuple[object, ...]:
        machine = "STARTED" if one["starts"] else "stopped" if one["stops"] else "as it is"
        machine = "not stopped" if one.get("online") else machine
        return (
            one["unit"],
            one["wave"],
            _label(one["held"]) + f" ({one['state']})" * (one["state"] != "in_sync"),
            _label(one["wanted"]),
            " -> ".join(filter(None, (one["address"], one["new_address"]))),
            machine,
            "" if one["unchanged"] else "yes" if one["can_roll_back"] else "NO",
            utc(one["earliest"]) or "never",
            _values(one),
        )

    say("")
    columns = ("UNIT", "WAVE", "HOLDS", "GETS", "ADDRESS", "MACHINE", "ROLLBACK", "EARLIEST", "PARAMETERS")
    print_table(columns, map(row, plan["units"]))
