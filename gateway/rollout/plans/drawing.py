"""Draws a plan from what the gateway knows. No unit is asked, so a dry run and a start draw the same one."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from sqlmodel import Session

from compiler.model.project import Project
from gateway.calendar.rules import Calendar, WaveStarts
from gateway.deployment.options import StoredOptions
from gateway.deployment.preflight import readable_project
from gateway.deployment.states import Kind
from gateway.deployment.values.images import for_today
from gateway.devices.protocols import Mode
from gateway.differences import Difference
from gateway.errors import TooLarge, Unavailable
from gateway.fleet.needs import HasProjects
from gateway.fleet.parameters.edits import Edit
from gateway.fleet.projects.images import ImageValues, load_image
from gateway.fleet.projects.revisions import label_of
from gateway.fleet.unit_config import DEVICE
from gateway.rollout.plans.comparing import Candidate, already_held, change_between
from gateway.rollout.plans.document import (
    PlannedCalendar,
    PlannedChange,
    PlannedRevision,
    PlannedUnit,
    PlannedValue,
    RolloutPlan,
    digest_of_plan,
    label,
)
from gateway.rollout.plans.facts import Facts, Place, Subject, read_facts, values_of
from gateway.rollout.plans.openings import planned_calendar, under_both
from gateway.rollout.plans.overrides import overrides_of
from gateway.rollout.plans.recompiled import as_recompiled, recompiled_units
from gateway.rollout.plans.terms import Terms, held_terms, limiting_labels, terms_of
from gateway.rollout.plans.warnings import unit_warnings, value_warnings
from gateway.store.files import Damaged
from gateway.store.tables.projects import ImageRow, RevisionRow
from gateway.worker import Worker

_CHANGES_KEPT = 16
# Its own, and not niced: an emergency revert must not wait behind someone's listing.
_COMPARER = Worker(seconds=30, idle=10)


@dataclass(slots=True)
class Drawing:
    plan: RolloutPlan
    terms: dict[int, Terms]  # by unit
    writers: dict[str, str]  # by person, their part in a revision
    edits: dict[int, dict[str, Edit]]  # by unit: who last changed each field
    online: dict[int, list[Difference]]  # by unit: what is written instead of a download
    doubts: list[str]  # among its warnings


def _revision(row: RevisionRow) -> PlannedRevision:
    return {
        "project": row.project,
        "revision": row.number,
        "sha256": row.digest,
        "pushed_by": row.person or row.created_by,
        "note": row.note,
        "scenarios": row.scenarios,
    }


def finished(plan: RolloutPlan, warnings: Sequence[str]) -> RolloutPlan:
    """With all that follows from its units."""
    units, orders = plan["units"], StoredOptions.model_validate(plan["options"])
    changes, calendars = ({one[key] for one in units} for key in ("change", "calendar"))
    plan = {
        **plan,
        "warnings": [*warnings, *unit_warnings(units, orders)],
        "counts": {
            "units": len(units),
            "stops": sum(one["stops"] for one in units),
            "starts": sum(one["starts"] for one in units),
            "no_rollback": sum(not (one["can_roll_back"] or one["unchanged"]) for one in units),
        },
        "changes": {key: one for key, one in plan["changes"].items() if key in changes},
        "calendars": {key: one for key, one in plan["calendars"].items() if key in calendars},
    }
    return {**plan, "digest": digest_of_plan(plan)}


class Drawer:
    def __init__(self, fleet: HasProjects, calendar: Calendar) -> None:
        self._fleet, self._calendar = fleet, calendar
        self._changes: dict[object, PlannedChange] = {}

    async def draw(self, subject: Subject) -> Drawing:
        store = self._fleet.store
        if not store.unwritable:
            await store.flush()  # what the last checks have found
        facts = await store.read_long(lambda session: read_facts(session, subject))
        for key in {(facts.wanted[place.id], place.config.model) for place in subject.places}:
            facts.projects[key] = await readable_project(self._fleet, *key)
        values = {place.id: values_of(place, facts) for place in subject.places}
        alike: dict[tuple[int | None, int, str], list[Place]] = {}
        for place in subject.places:
            alike.setdefault((facts.held(place), facts.wanted[place.id], place.config.model), []).append(
                place
            )
        changes: dict[int, PlannedChange] = {}
        unchanged: set[int] = set()
        for (held, wanted, model), places in alike.items():
            edited = {
                place.id: {one["name"] for one in values[place.id] if one["held"] != one["wanted"]}
                for place in places
            }
            change = await self._change(held, wanted, model, sorted(set[str]().union(*edited.values())))
            changes.update(dict.fromkeys(edited, change))
            moves = subject.orders.new_address or subject.orders.spare
            if held and not moves and not (change["diff"] or {}).get("blocks"):
                same = [
                    place
                    for place in places
                    if not (edited[place.id] or place.online or place.id in subject.changing)
                ]
                unchanged |= (
                    await self._unchanged(same, facts, facts.projects[wanted, model]) if same else set()
                )
        sent = {
            place.id: (baseline.image_id, None if facts.is_built(place) else place.image_id)
            for place in subject.places
            if (baseline := facts.programs[place.id].baseline) and facts.held(place) and not place.online
        }
        recompiled = await recompiled_units(self._fleet, sent)
        for places in alike.values():  # they share one entry of the plan
            if recompiled.intersection(ids := [place.id for place in places]):
                changes.update(dict.fromkeys(ids, as_recompiled(changes[ids[0]])))
        return await store.read_long(lambda _: self._compose(subject, facts, values, changes, unchanged))

    def draw_in(self, session: Session, subject: Subject) -> Drawing:
        """For stored images, inside a transaction, and so without comparing programs."""
        facts = read_facts(session, subject)
        change: PlannedChange = {"summary": subject.title, "diff": None, "outputs": None}
        values = {place.id: values_of(place, facts) for place in subject.places}
        return self._compose(subject, facts, values, dict.fromkeys(values, change), set())

    async def _change(
        self, held: int | None, wanted: int, model: str, parameters: Sequence[str]
    ) -> PlannedChange:
        if (key := (held, wanted, model, *parameters)) in self._changes:
            return self._changes[key]
        old = await readable_project(self._fleet, held, model) if held else None
        new = await readable_project(self._fleet, wanted, model)
        if new is None or (held and old is None):
            return {"summary": "not known: this release cannot read a source", "diff": None, "outputs": None}
        try:
            change = await _COMPARER.run(change_between, old, new, parameters)
        except (TooLarge, Unavailable):  # no reason to refuse a revert
            return {"summary": "not known: the programs could not be compared", "diff": None, "outputs": None}
        if len(self._changes) >= _CHANGES_KEPT:
            self._changes.clear()
        self._changes[key] = change
        return change

    async def _unchanged(self, places: Sequence[Place], facts: Facts, project: Project | None) -> set[int]:
        def read(session: Session) -> dict[int, Candidate]:
            candidates = {}
            for place in places:
                config, baseline = place.config, facts.programs[place.id].baseline
                assert baseline is not None
                with suppress(Damaged, ValueError):  # preflight says so
                    held = load_image(session, baseline.image_id)
                    wanted = load_image(session, place.image_id) if place.image_id else None
                    if baseline.revision_id == facts.wanted[place.id]:  # with the set points written since
                        stored = ImageValues.stored(session.get_one(ImageRow, baseline.image_id))
                        held = for_today(held, stored, project, facts.programs[place.id].values)[0]
                        wanted = held if place.image_id == baseline.image_id else wanted
                    candidates[place.id] = Candidate(
                        held,
                        wanted,
                        config.dialect,
                        config.binary,
                        bool(config.dhcp),
                        config.parameters,
                        config.name,
                    )
            return candidates

        candidates = await self._fleet.store.read_long(read)
        try:
            verdicts = await _COMPARER.run(already_held, project, list(candidates.values()))
        except (TooLarge, Unavailable):
            return set()  # the plan then shows a stop that may not be needed
        return {id for id, same in zip(candidates, verdicts, strict=True) if same}

    def _compose(
        self,
        subject: Subject,
        facts: Facts,
        values: Mapping[int, list[PlannedValue]],
        changes: Mapping[int, PlannedChange],
        unchanged: set[int],
    ) -> Drawing:
        orders, now = subject.orders, self._fleet.clock.now()
        calendars: dict[str, PlannedCalendar] = {}
        units, terms, online, starts = [], {}, {}, WaveStarts(max(now, orders.at or now))
        for place in sorted(subject.places, key=lambda place: place.wave):
            today = self._calendar.rules(place.config, orders.window, standing=not orders.ignore_windows)
            rules = under_both(today, place.within)
            key, calendars[key] = planned_calendar(rules)
            earliest = starts.earliest(place.wave, rules, place.needed)
            units.append(_unit(place, orders, facts, values[place.id], place.id in unchanged, key, earliest))
            revision, built = facts.revisions[facts.wanted[place.id]], facts.is_built(place)
            written = [one["name"] for one in place.online]
            if written:
                online[place.id] = [
                    Difference(name=one["name"], held=one["held"], wanted=one["wanted"])
                    for one in values[place.id]
                    if one["name"] in written
                ]
            terms[place.id] = terms_of(
                place.config,
                facts.programs[place.id],
                revision.parameters if built else written if subject.kind == Kind.PARAMETERS else (),
                orders.max_per,
                named=built and revision.uses_mqtt,
            )
            baseline = facts.programs[place.id].baseline
            if baseline and baseline.image_id == place.image_id and not (built or written):
                terms[place.id] |= held_terms(facts.programs[place.id])
        plan: RolloutPlan = {
            "digest": "",
            "overrides": overrides_of(orders),
            "differences": [],
            "warnings": [],
            "title": subject.title,
            "kind": subject.kind,
            "approval": orders.approval,
            "second_person": orders.second_person,
            "note": orders.note,
            "counts": {},
            "options": orders.model_dump(mode="json"),
            "revisions": [_revision(row) for row in facts.revisions.values()],
            "changes": {one["change"]: changes[one["unit_id"]] for one in units},
            "calendars": calendars,
            "units": units,
        }
        writers: dict[str, str] = {}
        for row in facts.revisions.values():
            writers |= dict.fromkeys(row.editors or (), f"edited the draft of {label_of(row)}")
            writers[row.person or row.created_by] = f"pushed {label_of(row)}"
        doubts = value_warnings(subject, facts, values, modbus=self._fleet.settings.parameters.online)
        return Drawing(
            finished(plan, [*subject.warnings, *doubts]), terms, writers, facts.edits, online, doubts
        )


def _unit(
    place: Place,
    orders: StoredOptions,
    facts: Facts,
    values: list[PlannedValue],
    unchanged: bool,
    calendar: str,
    earliest: datetime | None,
) -> PlannedUnit:
    config, program, revision = (
        place.config,
        facts.programs[place.id],
        facts.revisions[facts.wanted[place.id]],
    )
    baseline, image = program.baseline, facts.images[place.image_id] if place.image_id else None
    # The old device's last mode says nothing of a spare at another address.
    mode = Mode.UNKNOWN if orders.spare and orders.spare.host != config.host else place.mode
    unit: PlannedUnit = {
        "unit": config.name,
        "unit_id": place.id,
        "wave": place.wave,
        "state": program.state.value,
        "held": {"project": baseline.project, "revision": baseline.revision, "image_sha256": baseline.sha256}
        if baseline
        else None,
        "wanted": {
            "project": revision.project,
            "revision": revision.number,
            "image_sha256": image.sha256 if image and not facts.is_built(place) else None,
        },
        "parameters": values,
        "address": config.host,
        "new_address": orders.new_address.address if orders.new_address else None,
        "device": {
            **{name: getattr(config, name) for name in DEVICE},
            "mac": program.mac,
            **limiting_labels(config, orders.max_per),
        },
        "unchanged": unchanged,
        "online": bool(place.online),
        # A mode that nobody knows counts both ways.
        "stops": not (unchanged or place.online) and mode is not Mode.STOP,
        "starts": not unchanged and orders.mode == "run" and mode is not Mode.RUN,
        "can_roll_back": not orders.spare and bool(facts.held(place) or (baseline and program.stranded)),
        "earliest": earliest.isoformat() if earliest else None,
        "calendar": calendar,
        "change": "",
    }
    unit["change"] = f"{label(unit['held'] if facts.held(place) else None)} -> {label(unit['wanted'])}"
    unit["change"] += f" ({config.model})" * bool(revision.other_models)
    return unit
