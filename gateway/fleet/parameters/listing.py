"""Wanted, held and live side by side: one row for each parameter of each unit."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from typing_extensions import TypedDict

from gateway.differences import Shown
from gateway.fleet.documents import state_document
from gateway.fleet.needs import HasProjects
from gateway.fleet.parameters.checking import Yardstick, problems_of, programs_of, yardsticks
from gateway.fleet.parameters.edits import Edit, read_edits
from gateway.fleet.parameters.pending import held_values, pending_values, wanted_values
from gateway.fleet.unit import Program, Unit
from gateway.spreadsheet import csv_text
from gateway.text import as_typed
from gateway.workbook import write_workbook

ValueState = Literal["in_sync", "pending", "drifted", "unknown", "unused"]


class ParameterDocument(TypedDict):
    unit: str
    name: str
    wanted: Shown
    held: Shown
    live: Shown  # None: it is offline, or the value cannot be read from a unit
    state: ValueState
    reason: str
    online: bool  # its project lets it be written without a stop
    default: Shown
    min: float | None
    max: float | None
    description: str
    project: str | None
    edited_by: str | None
    edited_at: datetime | None


Entry = tuple[Unit, str]


async def entries_of(fleet: HasProjects, units: Sequence[Unit]) -> tuple[list[Entry], dict[int, Program]]:
    """The parameters of each unit's baseline, and then the values that it has for no such parameter."""
    programs = await programs_of(fleet, units)

    def names(unit: Unit) -> dict[str, object]:
        baseline = programs[unit.id].baseline
        return {**(baseline.parameters if baseline else {}), **unit.config.parameters}

    return [(unit, name) for unit in units for name in names(unit)], programs


async def documents_of(
    fleet: HasProjects, entries: Sequence[Entry], programs: dict[int, Program]
) -> list[ParameterDocument]:
    names: dict[Unit, list[str]] = {}
    for unit, name in entries:
        names.setdefault(unit, []).append(name)
    ids = {unit.id for unit in names}
    sticks = await yardsticks(fleet, {id: programs[id] for id in ids})
    edits = await fleet.store.read_long(lambda session: read_edits(session, ids))
    return [
        document
        for unit, its in names.items()
        for document in _documents(unit, its, programs[unit.id], sticks.get(unit.id), edits[unit.id])
    ]


def _documents(
    unit: Unit, names: Sequence[str], program: Program, stick: Yardstick | None, edits: dict[str, Edit]
) -> list[ParameterDocument]:
    given, shown, baseline = unit.config.parameters, state_document(unit), program.baseline
    held, wanted = held_values(program), wanted_values(program, given)
    pending = {one["name"]: one.get("reason", "") for one in pending_values(program, given)}
    drifted = {one["name"] for one in shown["value_drift"]}
    declared = {one.name: one for one in stick.project.parameters} if stick else {}
    documents: list[ParameterDocument] = []
    for name in names:
        state: ValueState = "in_sync"
        reason = pending.get(name, "")
        if name not in held:
            state, reason = "unused", "" if baseline else "the unit has no baseline"
        elif name in drifted:
            state, reason = "drifted", "it was changed at the machine"
        elif name in pending:
            state = "pending"
        elif program.state != "in_sync":
            state, reason = "unknown", f"its program is {program.state}"
        if stick and state in ("unused", "pending") and name in given:
            reason = next(iter(problems_of(stick.project, {name: given[name]}, stick.label)), reason)
        parameter, edit = declared.get(name), edits.get(name)
        documents.append(
            {
                "unit": unit.name,
                "name": name,
                "wanted": wanted.get(name, given.get(name)),
                "held": held.get(name),
                "live": shown["live_parameters"].get(name),
                "state": state,
                "reason": reason,
                "online": bool(parameter and parameter.online),
                "default": baseline.defaults.get(name) if baseline else None,
                "min": parameter.minimum if parameter else None,
                "max": parameter.maximum if parameter else None,
                "description": parameter.description if parameter else "",
                "project": f"{baseline.project}@{baseline.revision}" if baseline else None,
                "edited_by": edit.person if edit else None,
                "edited_at": edit.at if edit else None,
            }
        )
    return documents


def as_spreadsheet(documents: Sequence[ParameterDocument], form: Literal["csv", "xlsx"]) -> bytes:
    def cell(value: object) -> str:
        if isinstance(value, datetime):
            return value.isoformat(timespec="seconds")
        return f"{value:.15g}" if isinstance(value, float) else as_typed(value)

    header, rows = (
        list(ParameterDocument.__annotations__),
        [list(map(cell, one.values())) for one in documents],
    )
    if form == "xlsx":
        return write_workbook("parameters", [header, *rows])
    text = csv_text(header, rows)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8
