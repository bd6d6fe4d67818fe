"""Works out the parameter values of the images that release 0.1 stored without them."""

from collections.abc import Sequence
from functools import partial

from sqlalchemy import update
from sqlmodel import Session, col, select

from compiler.model.diagnostics import CompileError
from compiler.model.project import Project
from gateway.errors import GatewayError, Unavailable
from gateway.fleet.projects.images import ImageValues, load_image
from gateway.fleet.projects.revisions import Projects
from gateway.store.database import Store
from gateway.store.files import Damaged
from gateway.store.tables.projects import ImageRow, RevisionRow
from gateway.store.tables.rollouts import DeploymentRow
from gateway.store.tables.units import ProgramRow

_AT_ONCE = 50  # the journal waits while they are stored

_LACKING = select(ImageRow.revision_id, ImageRow.id).where(col(ImageRow.parameters).is_(None))
_RUNNING = col(DeploymentRow.state) == "running"
_IN_USE = (
    col(ImageRow.id).in_(select(ProgramRow.baseline_id))
    | col(ImageRow.id).in_(select(DeploymentRow.image_id).where(_RUNNING))
    | col(ImageRow.id).in_(select(DeploymentRow.previous_image_id).where(_RUNNING))
)


async def work_out_values(store: Store, projects: Projects, *, in_use_only: bool) -> None:
    """An image whose source cannot be read stays unknown, for a later release to try again."""

    def find(session: Session) -> dict[int, list[int]]:
        revisions = session.exec(select(RevisionRow.id, RevisionRow.parameters))
        lacking: dict[int, list[int]] = {id: [] for id, names in revisions if names}
        for revision_id, id in session.exec(_LACKING.where(_IN_USE) if in_use_only else _LACKING):
            lacking.get(revision_id, []).append(id)
        return {revision_id: ids for revision_id, ids in lacking.items() if ids}

    for revision_id, ids in (await store.read_long(find)).items():
        try:
            project = await projects.project(revision_id)
        except Unavailable:
            raise
        except GatewayError:
            continue
        for start in range(0, len(ids), _AT_ONCE):
            found = await store.read_long(partial(_read, project, ids[start : start + _AT_ONCE]))
            await store.write_step(partial(_store, found))


def _read(project: Project, ids: Sequence[int], session: Session) -> dict[int, ImageValues]:
    found = {}
    for id in session.exec(select(ImageRow.id).where(col(ImageRow.id).in_(ids))).all():
        try:
            found[id] = ImageValues.of(project, load_image(session, id))
        except (Damaged, CompileError):
            continue
    return found


def _store(found: dict[int, ImageValues], session: Session) -> None:
    for id, values in found.items():
        columns = {"parameters": values.parameters, "defaults": values.defaults}
        session.connection().execute(update(ImageRow).where(col(ImageRow.id) == id).values(columns))
