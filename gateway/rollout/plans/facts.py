"""What a plan is drawn from: its units as they were at one moment, and what is stored about them."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from sqlmodel import Session, col, select

from compiler.model.parameters import value_for
from compiler.model.project import Parameter, Project
from gateway.calendar.rules import Rules
from gateway.deployment.options import StoredOptions
from gateway.deployment.states import Kind
from gateway.devices.protocols import Mode
from gateway.differences import Difference, Shown
from gateway.fleet.documents import state_document
from gateway.fleet.parameters.edits import Edit, read_edits
from gateway.fleet.parameters.pending import held_values
from gateway.fleet.programs import read_programs
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.rollout.plans.document import (
    PlannedValue,
)
from gateway.store.tables.projects import ImageRow, RevisionRow

_AT_ONCE = 500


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
class Facts:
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


def read_facts(session: Session, subject: Subject) -> Facts:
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
    return Facts(programs, images, revisions, read_edits(session, wanted), wanted, subject.kind)


def _wanted(parameter: Parameter, project: Project, given: Mapping[str, str]) -> Shown:
    """As the image will have it. One that does not fit is shown as it was typed, and preflight refuses it."""
    value = given.get(parameter.name, parameter.default)
    with suppress(ValueError):
        if value is not None and parameter.targets:
            return value_for(project, parameter, parameter.targets[0], value)
    return value


def values_of(place: Place, facts: Facts) -> list[PlannedValue]:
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
