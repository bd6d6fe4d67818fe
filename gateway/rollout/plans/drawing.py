"""Draws a plan from what the gateway knows. No unit is asked, so a dry run and a start draw the same one."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from sqlmodel import Session, col, select

from compiler.model.parameters import value_for
from compiler.model.project import Parameter, Project
from gateway.calendar.rules import Calendar, Rules, first_fit
from gateway.deployment.options import StoredOptions
from gateway.deployment.preflight import readable_project
from gateway.deployment.states import Kind
from gateway.deployment.values.images import download_warnings, for_today
from gateway.devices.protocols import Mode
from gateway.differences import Difference, Shown, differences
from gateway.errors import TooLarge, Unavailable
from gateway.fleet.documents import state_document
from gateway.fleet.needs import HasProjects
from gateway.fleet.parameters.edits import Edit, read_edits
from gateway.fleet.parameters.pending import held_values
from gateway.fleet.programs import read_programs
from gateway.fleet.projects.images import ImageValues, load_image
from gateway.fleet.projects.revisions import label_of
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.fleet.unit_config import DEVICE, UnitConfig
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
    some_names,
)
from gateway.rollout.plans.openings import planned_calendar, under_both
from gateway.rollout.plans.overrides import overrides_of
from gateway.rollout.plans.recompiled import as_recompiled, recompiled_units
from gateway.rollout.plans.terms import Terms, held_terms, limiting_labels, terms_of
from gateway.store.files import Damaged
from gateway.store.tables.projects import ImageRow, RevisionRow
from gateway.worker import Worker

_CHANGES_KEPT = 16
_AT_ONCE = 500
# Its own, and not niced: an emergency revert must not wait behind someone's listing.
_COMPARER = Worker(seconds=30, idle=10)
_SIDES: tuple[Literal["held", "wanted"], ...] = ("held", "wanted")


@dataclass(frozen=True, slots=True)
class Place:
    """A unit's place in a rollout, with the unit as it was at one moment."""

    id: int
    config: UnitConfig
    mode: Mode
    wave: int
    needed: float
    image_id: int | None  # sent instead of a revision
    within: Rules | None = None  # the windows of an earlier plan, which hold too
    online: Sequence[Difference] = ()  # written instead of a download

    @classmethod
    def of(
        cls,
        unit: Unit,
        wave: int,
        needed: float,
        image_id: int | None,
        within: Rules | None = None,
        online: Sequence[Difference] | None = None,
    ) -> "Place":
        mode = Mode(state_document(unit)["mode"])
        return cls(unit.id, unit.config, mode, wave, needed, image_id, within, online or ())


@dataclass(frozen=True, slots=True)
class Subject:
    """What a plan is drawn for."""

    kind: str
    title: str
    orders: StoredOptions
    revision_id: int | None
    places: Sequence[Place]
    warnings: Sequence[str] = ()
    changing: Collection[int] = ()  # units whose preflight has found that their image differs


@dataclass(slots=True)
class Drawing:
    plan: RolloutPlan
    terms: dict[int, Terms]  # by unit
    writers: dict[str, str]  # by person, their part in a revision
    edits: dict[int, dict[str, Edit]]  # by unit: who last changed each field
    online: dict[int, list[Difference]]  # by unit: what is written instead of a download
    doubts: list[str]  # among its warnings


@dataclass(slots=True)
class _Facts:
    programs: dict[int, Program]
    images: dict[int, ImageRow]
    revisions: dict[int, RevisionRow]
    edits: dict[int, dict[str, Edit]]
    wanted: dict[int, int]  # by unit, the revision
    kind: str
    projects: dict[tuple[int, str], Project | None] = field(default_factory=dict)

    def is_built(self, place: Place) -> bool:
        """Whether it gets a new image, with the values that are wanted of it."""
        return not place.image_id or (self.kind == Kind.PARAMETERS and not place.online)

    def held(self, place: Place) -> int | None:
        """The revision that it is known to hold."""
        program = self.programs[place.id]
        known = program.baseline and program.state is ProgramState.IN_SYNC
        return program.baseline.revision_id if known and program.baseline else None


def _read_facts(session: Session, subject: Subject) -> _Facts:
    stored, places = read_programs(session), subject.places
    programs = {place.id: stored.get(place.id, Program()) for place in places}
    ids = [place.image_id for place in places if place.image_id]
    images = {
        row.id: row
        for start in range(0, len(ids), _AT_ONCE)
        for row in session.exec(select(ImageRow).where(col(ImageRow.id).in_(ids[start : start + _AT_ONCE])))
    }
    wanted = {
        place.id: images[place.image_id].revision_id if place.image_id else subject.revision_id or 0
        for place in places
    }
    revisions = {id: session.get_one(RevisionRow, id) for id in sorted(set(wanted.values()))}
    return _Facts(programs, images, revisions, read_edits(session, wanted), wanted, subject.kind)


def _wanted(parameter: Parameter, project: Project, given: Mapping[str, str]) -> Shown:
    """As the image will have it. One that does not fit is shown as it was typed, and preflight refuses it."""
    value = given.get(parameter.name, parameter.default)
    with suppress(ValueError):
        if value is not None and parameter.targets:
            return value_for(project, parameter, parameter.targets[0], value)
    return value


def _values(place: Place, facts: _Facts) -> list[PlannedValue]:
    program = facts.programs[place.id]
    held = held_values(program) if facts.held(place) or facts.kind == Kind.REPLACE else {}
    project, revision = (
        facts.projects.get((facts.wanted[place.id], place.config.model)),
        facts.revisions[facts.wanted[place.id]],
    )
    if place.online:
        wanted = held | {one["name"]: one["wanted"] for one in place.online}
        held |= {one["name"]: one["held"] for one in place.online}
        if project and facts.kind == Kind.PARAMETERS:  # one may have been edited since
            names = {one["name"] for one in place.online}
            given = place.config.parameters
            wanted |= {
                one.name: _wanted(one, project, given) for one in project.parameters if one.name in names
            }
    elif place.image_id and not facts.is_built(place):
        wanted = facts.images[place.image_id].parameters or dict.fromkeys(revision.parameters)
        if program.baseline and program.baseline.image_id == place.image_id:
            wanted = wanted | {
                name: one.value for name, one in program.values.items() if one.value is not None
            }
    elif project:
        wanted = {one.name: _wanted(one, project, place.config.parameters) for one in project.parameters}
    else:
        wanted = {name: place.config.parameters.get(name) for name in revision.parameters}
    return [{"name": name, "held": held.get(name), "wanted": value} for name, value in wanted.items()]


def _revision(row: RevisionRow) -> PlannedRevision:
    return {
        "project": row.project,
        "revision": row.number,
        "sha256": row.digest,
        "pushed_by": row.person or row.created_by,
        "note": row.note,
        "scenarios": row.scenarios,
    }


def _warnings(units: Sequence[PlannedUnit], orders: StoredOptions) -> Iterable[str]:
    going = [one for one in units if not (one["unchanged"] or one["online"] or orders.spare)]
    if names := [one["unit"] for one in going if not one["can_roll_back"] and one["state"] != "blank"]:
        fate = "it is lost for good" if orders.allow_no_rollback else "preflight will refuse to overwrite it"
        yield f"{some_names(names)}: the present program cannot be restored, so {fate}"
    if going and orders.mode != "run" and (orders.mode == "stop" or not any(one["stops"] for one in going)):
        yield "no unit will run the program in its soak, so it stays unproven"


def _value_warnings(
    subject: Subject, facts: _Facts, values: Mapping[int, list[PlannedValue]], *, modbus: bool
) -> list[str]:
    """A machine must not be stopped for a value that the download may leave as it is, unannounced."""
    found: dict[str, list[str]] = {}
    for place in subject.places:
        project = facts.projects.get((facts.wanted[place.id], place.config.model))
        if project and not place.online and facts.programs[place.id].state is not ProgramState.BLANK:
            changes = differences(*({one["name"]: one[side] for one in values[place.id]} for side in _SIDES))
            slots = {tag.slot for tag in project.tags if tag.slot} if changes else set()
            for warning in download_warnings(project, changes, slots, modbus=modbus):
                found.setdefault(warning, []).append(place.config.name)
    return [f"{some_names(names)}: {warning}" for warning, names in found.items()]


def finished(plan: RolloutPlan, warnings: Sequence[str]) -> RolloutPlan:
    """With all that follows from its units."""
    units, orders = plan["units"], StoredOptions.model_validate(plan["options"])
    changes, calendars = ({one[key] for one in units} for key in ("change", "calendar"))
    plan = {
        **plan,
        "warnings": [*warnings, *_warnings(units, orders)],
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
        facts = await store.read_long(lambda session: _read_facts(session, subject))
        for key in {(facts.wanted[place.id], place.config.model) for place in subject.places}:
            facts.projects[key] = await readable_project(self._fleet, *key)
        values = {place.id: _values(place, facts) for place in subject.places}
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
        facts = _read_facts(session, subject)
        change: PlannedChange = {"summary": subject.title, "diff": None, "outputs": None}
        values = {place.id: _values(place, facts) for place in subject.places}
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

    async def _unchanged(self, places: Sequence[Place], facts: _Facts, project: Project | None) -> set[int]:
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
        facts: _Facts,
        values: Mapping[int, list[PlannedValue]],
        changes: Mapping[int, PlannedChange],
        unchanged: set[int],
    ) -> Drawing:
        orders, now = subject.orders, self._fleet.clock.now()
        calendars: dict[str, PlannedCalendar] = {}
        units, terms, online = [], {}, {}
        for place in sorted(subject.places, key=lambda place: place.wave):
            today = self._calendar.rules(place.config, orders.window, standing=not orders.ignore_windows)
            rules = under_both(today, place.within)
            key, calendars[key] = planned_calendar(rules)
            earliest = first_fit(rules, place.needed, max(now, orders.at or now))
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
        doubts = _value_warnings(subject, facts, values, modbus=self._fleet.settings.parameters.online)
        return Drawing(
            finished(plan, [*subject.warnings, *doubts]), terms, writers, facts.edits, online, doubts
        )


def _unit(
    place: Place,
    orders: StoredOptions,
    facts: _Facts,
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
