"""Projects and their revisions."""

from collections import defaultdict
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from typing_extensions import TypedDict

from compiler.listing import listing
from compiler.model.project import Project
from compiler.readers.source import Source
from gateway.api.auth import Viewer, needs
from gateway.api.replies import Id, Page, body_of, download, encoded, reply
from gateway.api.services import Gateway, Services
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.documents import state_document
from gateway.fleet.projects.revisions import load_source
from gateway.fleet.projects.sources import as_json, difference, unpack
from gateway.names import Name, Text
from gateway.store.tables.projects import RevisionRow
from gateway.worker import UPLOADS, VIEWS

router = APIRouter(tags=["projects"])

_UPLOAD = body_of("application/octet-stream")
FileName = Annotated[Text, Query(description="The uploaded file's name, which tells its kind.")]
Holders = dict[tuple[str | None, int | None], list[str]]


class RevisionDocument(TypedDict):
    name: str
    revision: int
    sha256: str
    kind: str
    model: str
    uses_mqtt: bool
    note: str
    parameters: list[str]
    warnings: list[dict[str, Any]]
    scenarios: list[dict[str, Any]]
    memory: dict[str, Any]
    created_at: datetime
    created_by: str
    units: list[str]  # whose baseline it is


class ProjectDocument(TypedDict):
    name: str
    revision: int  # the latest
    model: str
    updated_at: datetime
    units: int


class WholeProjectDocument(ProjectDocument):
    revisions: list[RevisionDocument]


def _holders(gateway: Services, actor: Actor) -> Holders:
    holders: Holders = defaultdict(list)
    for unit in gateway.fleet.units.visible(actor):
        program = state_document(unit)["program"]
        holders[program["project"], program["revision"]].append(unit.name)
    return holders


def _revision(row: RevisionRow, holders: Holders) -> RevisionDocument:
    return {
        "name": row.project,
        "revision": row.number,
        "sha256": row.digest,
        "kind": row.kind,
        "model": row.model,
        "uses_mqtt": row.uses_mqtt,
        "note": row.note,
        "parameters": row.parameters,
        "warnings": row.warnings,
        "scenarios": row.scenarios,
        "memory": row.memory,
        "created_at": row.created_at,
        "created_by": row.created_by,
        "units": holders.get((row.project, row.number), []),
    }


def _project(latest: RevisionRow, holders: Holders) -> ProjectDocument:
    return {
        "name": latest.project,
        "revision": latest.number,
        "model": latest.model,
        "updated_at": latest.created_at,
        "units": sum(len(names) for (project, _), names in holders.items() if project == latest.project),
    }


async def project_at(gateway: Services, name: str, number: int | None) -> Project:
    projects = gateway.fleet.projects
    return await projects.project((await projects.revision(name, number)).id)


async def _uploaded(request: Request, file: str) -> Source:
    return await UPLOADS.run(unpack, file, await request.body())


async def _difference(old: Project, new: Project) -> Response:
    return encoded(await VIEWS.run(as_json, difference, old, new))


@router.get("/projects", response_model=list[ProjectDocument])
async def list_projects(gateway: Gateway, actor: Viewer, page: Page) -> Response:
    """List projects, by name."""
    latest = {row.project: row for row in await gateway.fleet.projects.revisions()}
    holders = _holders(gateway, actor)
    return page.of(list(latest.values()), lambda row: _project(row, holders))


@router.get("/projects/{name}", response_model=WholeProjectDocument)
async def show_project(gateway: Gateway, actor: Viewer, name: str) -> Response:
    """Show a project with all its revisions, and which units hold each."""
    rows, holders = await gateway.fleet.projects.revisions(name), _holders(gateway, actor)
    return reply({**_project(rows[-1], holders), "revisions": [_revision(row, holders) for row in rows]})


@router.post(
    "/projects/{name}/revisions", response_model=RevisionDocument, status_code=201, openapi_extra=_UPLOAD
)
async def push_revision(
    gateway: Gateway,
    actor: Annotated[Actor, needs(Permission.PUSH)],
    request: Request,
    name: Name,
    file: FileName = "source.zip",
    note: Text = "",
    assume_unconditional: bool = False,
) -> Response:
    """Store a ZIP or a single file as the next revision. The latest revision's source answers 200."""
    row, new = await gateway.fleet.projects.push(
        name, await _uploaded(request, file), actor, note=note, assume_unconditional=assume_unconditional
    )
    return reply(_revision(row, _holders(gateway, actor)), 201 if new else 200)


@router.get("/projects/{name}/revisions/{number}", response_model=RevisionDocument)
async def show_revision(gateway: Gateway, actor: Viewer, name: str, number: Id) -> Response:
    """Show one revision."""
    return reply(_revision(await gateway.fleet.projects.revision(name, number), _holders(gateway, actor)))


@router.get("/projects/{name}/revisions/{number}/source", response_class=Response)
async def pull_revision(gateway: Gateway, actor: Viewer, name: str, number: Id) -> Response:
    """Get the source as a ZIP. One that holds MQTT settings needs the admin role."""
    row = await gateway.fleet.projects.revision(name, number)
    packed = await gateway.fleet.projects.pull(row, actor)
    return download(packed, "application/zip", f"{row.project}-{row.number}.zip")


@router.get("/projects/{name}/revisions/{number}/listing", response_class=PlainTextResponse)
async def list_revision(gateway: Gateway, _actor: Viewer, name: str, number: Id) -> str:
    """Get the printable listing, with its cross-reference."""
    return await VIEWS.run(listing, await project_at(gateway, name, number))


@router.get("/projects/{name}/revisions/{number}/diff", response_model=dict[str, Any])
async def diff_revisions(
    gateway: Gateway,
    _actor: Viewer,
    name: str,
    number: Id,
    revision: Annotated[int | None, Query(description="The new side. The latest, if left out.")] = None,
    project: Annotated[str | None, Query(description="The new side's project, if it is another.")] = None,
) -> Response:
    """Say what changes from this revision to another."""
    old = await project_at(gateway, name, number)
    return await _difference(old, await project_at(gateway, project or name, revision))


@router.post("/projects/{name}/revisions/{number}/diff", response_model=dict[str, Any], openapi_extra=_UPLOAD)
async def diff_source(
    gateway: Gateway,
    _actor: Viewer,
    request: Request,
    name: str,
    number: Id,
    file: FileName = "source.zip",
    reverse: bool = False,
) -> Response:
    """Say what changes from this revision to the uploaded source, or the reverse. Nothing is stored."""
    stored = await project_at(gateway, name, number)
    uploaded = (await load_source(await _uploaded(request, file), name)).project
    return await (_difference(uploaded, stored) if reverse else _difference(stored, uploaded))
