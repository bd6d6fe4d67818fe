"""Writes a gateway as a fleet folder, on which a plan is empty."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from typing import Any, Protocol

import tomlkit

from compiler.readers.source import holds_secrets, pack_source
from gateway.errors import Invalid
from gateway.fleet.actors import Actor
from gateway.fleet.documents import state_document
from gateway.fleet.needs import HasProfiles, HasProjects, HasUnits
from gateway.fleet.projects.revisions import label_of
from gateway.fleet.unit import Program
from gateway.fleet.unit_config import UnitConfig
from gateway.manifest.assigning import UnitIndex
from gateway.manifest.document import FILE, NOT_EXPORTED
from gateway.manifest.lagging import concerns, is_settled
from gateway.manifest.snapshot import Snapshot, read_snapshot
from gateway.onboarding.inventory import export_units
from gateway.rollout.plans.document import some_names
from gateway.rollout.timing.window_edits import is_over
from gateway.store.tables.projects import RevisionRow

_UNITS = "units.csv"


class Needs(HasProfiles, HasProjects, HasUnits, Protocol): ...


async def export_folder(fleet: Needs, actor: Actor) -> bytes:
    """As a ZIP."""
    actor.require_whole_fleet("a fleet folder")
    if not fleet.store.unwritable:
        await fleet.store.flush()
    stored, units = await fleet.store.read_long(read_snapshot), list(fleet.units)
    revisions = await fleet.projects.revisions()
    files = {_UNITS: await asyncio.to_thread(export_units, units, "csv")}
    profiles = {f"profiles/{name}.toml": text.encode() for name, text in sorted(fleet.profiles.texts.items())}
    notes: list[str] = []
    projects: dict[str, RevisionRow] = {}
    for name, row in {row.project: row for row in revisions if not row.withdrawn_at}.items():
        try:
            source = await fleet.projects.source(row)
        except Invalid:
            notes.append(f"the source of {label_of(row)}, which this release cannot read.")
            continue
        if await asyncio.to_thread(holds_secrets, source):
            notes.append(f"the source of {label_of(row)}, which holds MQTT settings.")
        elif name.casefold() in map(str.casefold, projects):
            notes.append(f"the source of {label_of(row)}, whose name differs from another only in case.")
        else:
            projects[name] = row
            files |= {f"projects/{name}/{path}": data for path, data in source.items()}
    names = {row.id: row.project if projects.get(row.project) is row else label_of(row) for row in revisions}
    drifted = {unit.id for unit in units if state_document(unit)["value_drift"]}

    def write() -> bytes:
        assignments = list(
            _assignments({unit.id: unit.config for unit in units}, stored, names, drifted, notes)
        )
        content = {
            "units": _UNITS,
            "profiles": list(profiles),
            "projects": {name: f"projects/{name}" for name in projects},
            "assign": assignments,
            "window": [_entry(row.target, window=row.window, note=row.note) for row in stored.windows],
            "blackout": [
                _entry(row.target, first=row.first, last=row.last, zone=row.zone, note=row.note)
                for row in stored.blackouts
                if not is_over(row, fleet.clock.now())
            ],
            "tag": [
                {"to": row.target, **{k: v for k, v in row.rule.items() if k != "target"}}
                for row in stored.tags
            ],
        }
        text = "".join(f"{NOT_EXPORTED}{note}\n" for note in notes) + tomlkit.dumps(
            {k: v for k, v in content.items() if v}
        )
        return pack_source({**files, **profiles, FILE: text.encode()})

    return await asyncio.to_thread(write)


def _entry(target: str, **fields: object) -> dict[str, object]:
    return {"to": target, **{name: value for name, value in fields.items() if value}}


def _assignments(
    units: Mapping[int, UnitConfig],
    stored: Snapshot,
    names: Mapping[int, str],
    drifted: Set[int],
    notes: list[str],
) -> Iterator[dict[str, Any]]:
    """Only what holds already, or is on its way: applying the folder must not stop a machine."""
    groups: dict[tuple[int, str], list[UnitConfig]] = defaultdict(list)
    left_out = []
    for id, config in units.items():
        program, attempt = stored.programs.get(id, Program()), stored.attempts.get(id)
        held = program.baseline.revision_id if program.baseline else None
        revision_id, options = stored.assigned.get(id) or (held, {})
        if revision_id is None:
            continue
        coming = (
            id in stored.assigned and attempt and attempt.is_open and concerns(attempt, program, revision_id)
        )
        if coming or (is_settled(config, program, revision_id) and id not in drifted):
            groups[revision_id, json.dumps(options, sort_keys=True)].append(config)
        else:
            left_out.append(config.name)
    if left_out:
        notes.append(f"an assignment for {some_names(left_out)}, where something is pending or has drifted.")
    index = UnitIndex(units.values())
    for (revision_id, chosen), members in groups.items():
        yield {"to": _target(members, index), "project": names[revision_id], **json.loads(chosen)}


def _target(members: list[UnitConfig], index: UnitIndex) -> object:
    """A label, if one stands for just these units."""
    for key, value in members[0].labels.items() if len(members) > 1 else ():
        if "," not in value and index.matching(target := f"{key}={value}") == members:
            return target
    names = json.dumps([unit.name for unit in members], indent=4)
    return tomlkit.value(names) if len(members) > 1 else members[0].name
