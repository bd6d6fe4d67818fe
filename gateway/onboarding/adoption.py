"""Proving what a unit holds, so that it has a baseline. Nothing is written to the unit."""

import asyncio
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any, Protocol

from sqlmodel import Session, col, select

from compiler.codes.image import Image
from compiler.model.diagnostics import CompileError
from compiler.model.project import Network, Project
from compiler.readers.source import Source, source_digest
from gateway.devices.protocols import Reading, Verified
from gateway.devices.xm.archive import ARCHIVE_NAME, fetch_archive
from gateway.errors import GatewayError
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasPoller, HasPrograms, HasProjects, HasRelay
from gateway.fleet.projects.images import ImageValues, baseline_of, load_image, save_image
from gateway.fleet.projects.revisions import Push, label_of, split_reference
from gateway.fleet.projects.sources import load_archive
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.onboarding.archives import Archives, why_skipped
from gateway.onboarding.live_builds import live_builds, read_set_points, unregistered_values
from gateway.onboarding.matching import Match, candidates, departure_from_tool, find_match, same_program
from gateway.onboarding.stored_search import search_stored
from gateway.operations.exclusive import for_each, hold_checked_unit, record_failure
from gateway.store.tables.projects import ImageRow, RevisionRow
from gateway.worker import UPLOADS

PROOFS = {
    Verified.CHECKSUM: (
        "The unit confirmed the checksum of this build. That checksum is a 32-bit XOR kept in the "
        "configuration file: it cannot see reordered rungs or changes that cancel out, and it does not vouch "
        "for the logic file after an interrupted download. A rollback sends this build."
    ),
    Verified.READ_BACK: "The unit reported the size and CRC-32 of each file, and all are this build's.",
}
_NAME_A_REVISION = "Push its source, and adopt it with --project"


class Needs(HasProjects, HasPrograms, HasPoller, HasRelay, Protocol): ...


class Outcome(StrEnum):
    ADOPTED = "adopted"
    WOULD_ADOPT = "would_adopt"
    UNCHANGED = "unchanged"
    BLANK = "blank"
    SKIPPED = "skipped"
    NEEDS_CONFIRMATION = "needs_confirmation"
    NO_MATCH = "no_match"
    FAILED = "failed"


_NOT_ADOPTED = (Outcome.NEEDS_CONFIRMATION, Outcome.NO_MATCH, Outcome.FAILED)


@dataclass(slots=True)
class AdoptionResult:
    unit: str
    outcome: Outcome = Outcome.FAILED
    reason: str = ""
    project: str | None = None
    revision: int | None = None
    archive: int | None = None  # the number of the backup that was made on the way
    verified: str | None = None
    proof: str = ""  # how much the match proves

    def ending(self, outcome: Outcome, reason: str) -> "AdoptionResult":
        self.outcome, self.reason = outcome, reason
        return self


@dataclass(frozen=True, slots=True)
class Request:
    actor: Actor
    revision_id: int | None  # None: the unit's own archive, or any stored revision
    store_as: str | None
    confirm: bool
    dry_run: bool


_Found = tuple[RevisionRow | Source, Match]


def _causes(error: CompileError) -> str:
    return "; ".join(found.message for found in error.diagnostics[:3])


def _has_twin(session: Session, unit: Unit, image: Image) -> bool:
    """Whether the unit was ever given another program under this checksum."""
    alike = select(ImageRow.id).where(
        ImageRow.unit_id == unit.id, ImageRow.checksum == image.checksum, ImageRow.sha256 != image.digest
    )
    return any(not same_program(load_image(session, id), image) for id in session.exec(alike).all())


class Adoption:
    def __init__(self, fleet: Needs, archives: Archives) -> None:
        self._fleet, self._archives = fleet, archives
        self._storing = asyncio.Lock()  # units with the same archive share one revision
        self._departures: dict[str, str] = {}  # by the source's digest
        self._adopt_anywhere = fleet.relay.offer("adopt", self._relayed)

    async def adopt_all(
        self, units: Sequence[Unit], actor: Actor, project: str | None, **options: Any
    ) -> list[dict[str, Any]]:
        """`options` are the rest of a Request."""
        fleet = self._fleet
        revision_id = (await fleet.projects.revision(*split_reference(project))).id if project else None

        async def one(unit: Unit) -> dict[str, Any]:
            if why := why_skipped(unit):
                return asdict(AdoptionResult(unit.name, Outcome.SKIPPED, why))
            try:
                result = dict(await self._adopt_anywhere(unit, actor, revision_id=revision_id, **options))
            except GatewayError as error:
                result = asdict(AdoptionResult(unit.name, Outcome.FAILED, str(error)))
            if result["outcome"] in _NOT_ADOPTED and not options["dry_run"]:
                record_failure(fleet, "unit.adoption", unit, actor, f"was not adopted: {result['reason']}")
            return result

        return await for_each(units, one)

    async def _relayed(self, unit: Unit, actor: Actor, /, **request: Any) -> dict[str, Any]:
        result = AdoptionResult(unit.name)
        async with hold_checked_unit(self._fleet, unit) as reading:
            try:
                await self._adopt(unit, reading, Request(actor, **request), result)
            except CompileError as error:
                result.ending(Outcome.FAILED, _causes(error))
        return asdict(result)

    async def _adopt(
        self, unit: Unit, reading: Reading, request: Request, result: AdoptionResult
    ) -> AdoptionResult:
        fleet, client, program = self._fleet, unit.require_client(), unit.program
        baseline = program.baseline if program.state is ProgramState.IN_SYNC else None
        if program.state is ProgramState.BLANK:
            return result.ending(Outcome.BLANK, "it holds no program, and needs no baseline for a rollout")
        if baseline and request.revision_id in (None, baseline.revision_id):
            result.project, result.revision, result.verified = (
                baseline.project,
                baseline.revision,
                program.verified,
            )
            return result.ending(Outcome.UNCHANGED, "it already holds its baseline")

        details = await client.network_details()
        reported = Network(details.address, details.mask, details.router)
        if request.revision_id is None:
            found = await self._search(unit, reported, request, result)
        else:
            named = await fleet.projects.by_id(request.revision_id)
            result.project, result.revision = named.project, named.number
            found = await self._try_named(unit, reported, named, result)
        if found is None:
            return result
        origin, match = found
        title = "its archive"
        if isinstance(origin, RevisionRow):
            title, result.project, result.revision = label_of(origin), origin.project, origin.number
            project = await fleet.projects.project(origin.id, unit.config.model)
            if others := unregistered_values(project, match.image, unit):
                title += f" with {others}, unlike the registry"

        result.verified, result.proof = match.verified, PROOFS[match.verified]
        doubts = "; ".join(await self._doubts(unit, reading, match))
        known = f"it holds {title}"
        # The XOR can hide the difference: one closed contact weighs as much as the toggle bit.
        if match.verified is Verified.CHECKSUM and (departure := await self._departure(origin)):
            doubts, known = "; ".join(filter(None, (doubts, departure))), f"a gateway sent it {title}"
        if doubts and not request.confirm:
            reason = f"{doubts}. If you know that {known}, pass --confirm"
            return result.ending(Outcome.NEEDS_CONFIRMATION, reason)
        reason = f"it holds {title}" + (f", on the word of {request.actor.name}: {doubts}" if doubts else "")
        if request.dry_run:
            return result.ending(Outcome.WOULD_ADOPT, reason)
        revision = (
            origin if isinstance(origin, RevisionRow) else await self._revision_of(unit, origin, request)
        )
        project = await fleet.projects.project(revision.id, unit.config.model)
        await self._commit(unit, revision, project, match, request.actor, reason)
        result.project, result.revision = revision.project, revision.number
        return result.ending(Outcome.ADOPTED, reason)

    async def _departure(self, origin: RevisionRow | Source) -> str:
        digest = origin.digest if isinstance(origin, RevisionRow) else source_digest(origin)
        if digest not in self._departures:
            source = await self._fleet.projects.source(origin) if isinstance(origin, RevisionRow) else origin
            self._departures[digest] = await asyncio.to_thread(departure_from_tool, source)
        return self._departures[digest]

    async def _match(self, unit: Unit, project: Project, reported: Network) -> Match | None:
        secrets = self._fleet.settings.secret_values
        return await find_match(unit, await asyncio.to_thread(candidates, project, unit, reported, secrets))

    async def _match_live(self, unit: Unit, project: Project, reported: Network) -> Match | None:
        secrets, read = self._fleet.settings.secret_values, await read_set_points(unit, [project])
        for images in await asyncio.to_thread(live_builds, project, unit, reported, secrets, read):
            if match := await find_match(unit, images):
                return match
        return None

    async def _try_named(
        self, unit: Unit, reported: Network, revision: RevisionRow, result: AdoptionResult
    ) -> _Found | None:
        project = await self._fleet.projects.project(revision.id, unit.config.model)
        if project.model != unit.config.model:
            result.ending(Outcome.NO_MATCH, f"{label_of(revision)} is for an {' or '.join(revision.models)}")
        elif match := await self._match(unit, project, reported) or await self._match_live(
            unit, project, reported
        ):
            return revision, match
        else:
            reasons = (f"it does not hold {label_of(revision)}", await self._departure(revision))
            result.ending(Outcome.NO_MATCH, "; ".join(filter(None, reasons)))
        return None

    async def _search(
        self, unit: Unit, reported: Network, request: Request, result: AdoptionResult
    ) -> _Found | None:
        """Its own archive, then the stored revisions. A match that leaves no doubt wins."""
        try:
            own = await self._try_archive(unit, reported, request, result)
        except CompileError as error:
            own = None
            result.ending(Outcome.FAILED, f"its archive cannot be built: {_causes(error)}")
        if own and not own[1].doubts:
            return own
        search = await search_stored(self._fleet.projects, unit, reported, self._fleet.settings.secret_values)
        if search.found and not (own and search.found[1].doubts):
            return search.found
        if search.tried:
            result.reason += f". It holds none of the {search.tried} stored revisions that were tried"
            result.reason += f", and {search.untried} older ones were not" * bool(search.untried)
        result.reason += f". {_NAME_A_REVISION}"
        return own

    async def _try_archive(
        self, unit: Unit, reported: Network, request: Request, result: AdoptionResult
    ) -> _Found | None:
        if not (data := await fetch_archive(unit.require_client())):
            result.ending(Outcome.NO_MATCH, "it holds no source archive")
            return None
        if not request.dry_run:
            result.archive, _ = await self._archives.keep(unit, data, request.actor)
        source, project = await UPLOADS.run(load_archive, ARCHIVE_NAME, data)
        if project.model != unit.config.model:
            result.ending(Outcome.NO_MATCH, f"its archive is for an {project.model}")
        elif match := await self._match(unit, project, reported):
            return source, match
        else:
            kept = f", and was kept as backup {result.archive}" if result.archive else ""
            departure = await self._departure(source)
            state = "does not match" if departure else "is stale"
            result.ending(Outcome.NO_MATCH, f"its archive {state}{kept}" + f"; {departure}" * bool(departure))
        return None

    async def _doubts(self, unit: Unit, reading: Reading, match: Match) -> list[str]:
        doubts = list(match.doubts)
        if unit.program.mixed or unit.program.stranded:
            doubts.append("a transfer to it was interrupted, so it may hold new logic under an old checksum")
        doubts += [fault.message for fault in reading.faults if fault.code.startswith("power_on_")]
        by_checksum = match.verified is Verified.CHECKSUM
        if by_checksum and await self._fleet.store.read(
            lambda session: _has_twin(session, unit, match.image)
        ):
            doubts.append("another program that it has held has the same checksum")
        return doubts

    async def _revision_of(self, unit: Unit, source: Source, request: Request) -> RevisionRow:
        """Never under the archive's own name unasked: an old program would become that project's latest."""
        known = select(RevisionRow).where(RevisionRow.digest == source_digest(source))
        if request.store_as:
            known = known.where(RevisionRow.project == request.store_as)
        async with self._storing:
            revision = await self._fleet.store.read(
                lambda s: s.exec(known.order_by(col(RevisionRow.id))).first()
            )
            if revision is None:
                name, note = request.store_as or f"adopted-{unit.name}"[:63], f"the archive of {unit.name}"
                own = not request.store_as  # a project that only ever holds this unit's archives
                push = Push(allow_drop_model=own, allow_no_logic=own, adopted=True)
                revision, _ = await self._fleet.projects.push(
                    name, source, request.actor, note=note, push=push
                )
        return revision

    async def _commit(
        self, unit: Unit, revision: RevisionRow, project: Project, match: Match, actor: Actor, reason: str
    ) -> None:
        fleet, now = self._fleet, self._fleet.clock.now()
        data = {"project": revision.project, "revision": revision.number, "sha256": match.image.digest}
        values = ImageValues.of(project, match.image, given=unit.config.parameters)
        message = f"adopted with the baseline {label_of(revision)}: {reason}"

        def store(session: Session) -> Program:
            image = save_image(session, unit.id, revision.id, match.image, now, values)
            baseline = baseline_of(session, image.id)
            fleet.events.record(session, Event("unit.adopted", message, unit=unit, actor=actor, data=data))
            return unit.program.proven(baseline, match.verified, now)

        await fleet.programs.change(unit, store)
        await fleet.programs.load_project(unit)
