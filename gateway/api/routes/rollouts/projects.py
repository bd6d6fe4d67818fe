"""Projects and their revisions."""

from collections import defaultdict
from datetime import datetime
from itertools import groupby
from typing import Annotated, Any

from fastapi import Body, Query, Request, Response
from fastapi.responses import PlainTextResponse
from typing_extensions import TypedDict

from compiler.ladder.difference import drawn_difference
from compiler.listing import listing
from compiler.model.project import Project
from compiler.readers.source import Source
from gateway.api.auth import Operator, Viewer, needs
from gateway.api.replies import Id, Page, body_of, download, encoded, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway, Services
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.documents import state_document
from gateway.fleet.projects.revisions import COMMIT, Push, load_source
from gateway.fleet.projects.sources import as_json, collect, comparable, difference, unpack
from gateway.names import Name, Text
from gateway.rollout.withdrawal import reinstate, withdraw
from gateway.store.tables.projects import RevisionRow
from gateway.worker import UPLOADS, VIEWS

router = routes("projects")

_UPLOAD = body_of("application/octet-stream")
FileName = Annotated[Text, Query(description="The uploaded file's name, which tells its kind.")]
Holders = dict[tuple[str | None, int | None], list[str]]


class WithdrawalDocument(TypedDict):
    at: datetime
    by: str | None
    reason: str | None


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
    models: list[str]  # `model` is the first
    commit: str | None
    clean: bool | None  # whether the Git tree had no uncommitted changes
    adopted: bool
    withdrawn: WithdrawalDocument | None


class ProjectDocument(TypedDict):
    name: str
    revision: int | None  # the latest; null if all are withdrawn
    model: str
    models: list[str]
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
        "models": row.models,
        "commit": row.git_commit,
        "clean": row.git_clean,
        "adopted": row.adopted,
        "withdrawn": {"at": row.withdrawn_at, "by": row.withdrawn_by, "reason": row.withdrawn_reason}
        if row.withdrawn_at
        else None,
    }


def _project(rows: list[RevisionRow], holders: Holders) -> ProjectDocument:
    latest = next((row for row in reversed(rows) if not row.withdrawn_at), rows[-1])
    return {
        "name": latest.project,
        "revision": None if latest.withdrawn_at else latest.number,
        "model": latest.model,
        "models": latest.models,
        "updated_at": latest.created_at,
        "units": sum(len(names) for (project, _), names in holders.items() if project == latest.project),
    }


def revision_reply(gateway: Services, actor: Actor, row: RevisionRow, new: bool) -> Response:
    return reply(_revision(row, _holders(gateway, actor)), 201 if new else 200)


async def project_at(gateway: Services, name: str, number: int | None) -> Project:
    projects = gateway.fleet.projects
    return await projects.project((await projects.revision(name, number)).id)


async def _uploaded(request: Request, file: str) -> Source:
    return await UPLOADS.run(unpack, file, await request.body())


async def _each_model(gateway: Services, name: str, number: int | None) -> tuple[Project, ...]:
    projects = gateway.fleet.projects
    return await projects.for_each_model((await projects.revision(name, number)).id)


async def _difference(old: tuple[Project, ...], new: tuple[Project, ...], ladder: bool = False) -> Response:
    return encoded(
        await VIEWS.run(as_json, drawn_difference if ladder else difference, *comparable(old, new))
    )


@router.get("/projects", response_model=list[ProjectDocument])
async def list_projects(gateway: Gateway, actor: Viewer, page: Page) -> Response:
    """List projects, by name."""
    projects = [
        list(rows) for _, rows in groupby(await gateway.fleet.projects.revisions(), lambda row: row.project)
    ]
    holders = _holders(gateway, actor)
    return page.of(projects, lambda rows: _project(rows, holders))


@router.get("/projects/{name}", response_model=WholeProjectDocument)
async def show_project(gateway: Gateway, actor: Viewer, name: str) -> Response:
    """Show a project with all its revisions, and which units hold each."""
    rows, holders = await gateway.fleet.projects.revisions(name), _holders(gateway, actor)
    return reply({**_project(rows, holders), "revisions": [_revision(row, holders) for row in rows]})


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
    commit: Annotated[str | None, Query(pattern=COMMIT, description="The source's Git commit.")] = None,
    clean: Annotated[bool | None, Query(description="Whether its tree had no uncommitted changes.")] = None,
    allow_drop_model: bool = False,
    allow_no_logic: bool = False,
) -> Response:
    """Store a ZIP or a single file as the next revision. The latest revision's source answers 200."""
    upload = await UPLOADS.run(collect, file, await request.body())
    push = Push(note, commit, clean, allow_drop_model, allow_no_logic, left_out=upload.left_out)
    row, new = await gateway.fleet.projects.push(
        name, upload.source, actor, note=note, assume_unconditional=assume_unconditional, push=push
    )
    return revision_reply(gateway, actor, row, new)


@router.get("/projects/{name}/revisions/{number}", response_model=RevisionDocument)
async def show_revision(gateway: Gateway, actor: Viewer, name: str, number: Id) -> Response:
    """Show one revision."""
    return reply(_revision(await gateway.fleet.projects.revision(name, number), _holders(gateway, actor)))


@router.post("/projects/{name}/revisions/{number}/withdraw", response_model=RevisionDocument)
async def withdraw_revision(
    gateway: Gateway,
    actor: Operator,
    name: str,
    number: Id,
    reason: Annotated[Text, Body(embed=True)],
) -> Response:
    """Keep a revision from going to any further unit. Its rollouts pause, and it stays a valid baseline."""
    row = await withdraw(gateway.fleet, name, number, reason, actor)
    return reply(_revision(row, _holders(gateway, actor)))


@router.post("/projects/{name}/revisions/{number}/reinstate", response_model=RevisionDocument)
async def reinstate_revision(gateway: Gateway, actor: Operator, name: str, number: Id) -> Response:
    """Undo a withdrawal. The rollouts that it paused stay paused."""
    return reply(_revision(await reinstate(gateway.fleet, name, number, actor), _holders(gateway, actor)))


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
    ladder: Annotated[bool, Query(description="Also give each changed rung as a document to draw.")] = False,
) -> Response:
    """Say what changes from this revision to another."""
    old = await _each_model(gateway, name, number)
    return await _difference(old, await _each_model(gateway, project or name, revision), ladder)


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
    stored = await _each_model(gateway, name, number)
    uploaded = (await load_source(await _uploaded(request, file), name)).projects
    return await (_difference(uploaded, stored) if reverse else _difference(stored, uploaded))
