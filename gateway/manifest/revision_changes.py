"""Which stored revision stands for each project of a folder, and which must be stored first."""

from dataclasses import dataclass
from functools import partial

from sqlmodel import Session, col, select

from compiler.model.project import Project
from gateway.fleet.actors import Permission
from gateway.fleet.needs import HasProjects
from gateway.fleet.projects.revisions import (
    Push,
    judge_push,
    label_of,
    latest_revision,
    newest_revision,
    split_reference,
    why_withdrawn,
)
from gateway.fleet.projects.sources import Accepted, accept
from gateway.manifest.comparison import Comparison
from gateway.manifest.document import change
from gateway.manifest.folder import ListedProject
from gateway.store.ids import next_number
from gateway.store.tables.projects import RevisionRow
from gateway.worker import UPLOADS


@dataclass
class Wanted:
    """A revision that the folder asks for."""

    label: str
    row: RevisionRow | None = None  # None until it is stored
    accepted: Accepted | None = None  # only for a new one
    before: RevisionRow | None = None  # the latest, which a new one follows

    @property
    def id(self) -> int | None:
        return self.row.id if self.row else None

    @property
    def withdrawn(self) -> str | None:
        return why_withdrawn(self.row) if self.row else None

    async def projects(self, fleet: HasProjects) -> tuple[Project, ...]:
        if self.accepted:
            return self.accepted.projects
        assert self.row is not None
        return await fleet.projects.for_each_model(self.row.id)


def _stored_as(session: Session, name: str, digest: str) -> RevisionRow | None:
    if (latest := latest_revision(session, name)) and latest.digest == digest:
        return latest
    same = select(RevisionRow).where(RevisionRow.project == name, RevisionRow.digest == digest)
    return session.exec(same.where(col(RevisionRow.withdrawn_at).is_not(None))).first()


async def compare_revisions(comparison: Comparison, fleet: HasProjects) -> dict[str, Wanted]:
    """By what an assignment calls it. One that has a mistake is left out."""
    wanted: dict[str, Wanted] = {}
    for name, listed in comparison.folder.projects.items():
        if listed is None:
            continue
        if row := await fleet.store.read(partial(_stored_as, name=name, digest=listed.digest)):
            wanted[name] = Wanted(label_of(row), row)
            continue
        with comparison.mistakes.at(listed.place, f"{name}: ", folder=listed.folder):
            wanted[name] = await _new_revision(comparison, fleet, name, listed)
    for placed in comparison.folder.assignments:
        if "@" in (reference := placed.entry.project) and reference not in wanted:
            with comparison.mistakes.at(placed.place):
                row = await fleet.projects.revision(*split_reference(reference))
                wanted[reference] = Wanted(label_of(row), row)
    return wanted


async def _new_revision(
    comparison: Comparison, fleet: HasProjects, name: str, listed: ListedProject
) -> Wanted:
    asked, actor = comparison.asked, comparison.actor
    accepted = await UPLOADS.run(accept, listed.source, name, listed.assume_unconditional)
    push = Push("", asked.commit, asked.clean, asked.allow_drop_model, asked.allow_no_logic)

    def judge(session: Session) -> Wanted:
        for warning in judge_push(session, name, accepted, actor, push)[1]:
            comparison.mistakes.warn(listed.place, warning)
        newest = newest_revision(session, name)
        number = next_number(session, "revisions", newest.number if newest else 0)
        return Wanted(f"{name}@{number}", None, accepted, latest_revision(session, name))

    def store(session: Session) -> None:
        wanted.row, _ = fleet.projects.add(session, name, accepted, actor, push)

    wanted = await fleet.store.read(judge)
    comparison.mistakes.warnings.extend(
        f"{listed.folder if one['file'] else f'{name}: '}{one['text'].replace('warning: ', '', 1)}"
        for one in accepted.warnings
    )
    count = len(accepted.scenarios)
    tested = f"{count} scenario{'s' * (count != 1)} passed" if count else "no scenarios"
    detail = f"for the {' and '.join(accepted.models)}, {tested}, SHA-256 {accepted.digest[:12]}"
    comparison.change(change("revision", "add", wanted.label, detail, listed.place), Permission.PUSH, store)
    return wanted
