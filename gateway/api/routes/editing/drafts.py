"""Drafts on the gateway."""

from typing import Annotated

from fastapi import APIRouter, Response
from pydantic import BaseModel, ConfigDict, Field

from compiler.model.models import Model
from gateway.api.auth import needs
from gateway.api.replies import Page, download, reply
from gateway.api.routes.editing.work import work_router
from gateway.api.routes.rollouts.projects import RevisionDocument, revision_reply
from gateway.api.services import Gateway
from gateway.editing.drafts import Draft, DraftDocument, Drafts
from gateway.editing.workspace import Workspace
from gateway.errors import Invalid
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.projects.revisions import Push, split_reference
from gateway.names import Name, Text

Author = Annotated[Actor, needs(Permission.PUSH)]
Reader = Annotated[Actor, needs(Permission.READ_DRAFTS)]


class NewDraft(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    project: Name = Field(description="The project that it will be a revision of.")
    revision: Text | None = Field(default=None, description="Start from NAME[@REVISION].")
    unit: Text | None = Field(default=None, description="Start from this unit's latest stored archive.")
    model: Text | None = Field(
        default=None, description="Start from nothing, for this model.", examples=list(Model)
    )


class DraftRevision(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    note: Text = ""
    version: Text | None = Field(default=None, description="Refuse if the draft is no longer this version.")
    after: int | None = Field(default=None, description="A newer revision, whose changes the draft may lack.")
    allow_drop_model: bool = False
    allow_no_logic: bool = False


async def _readable(gateway: Gateway, actor: Reader, id: str) -> Workspace:
    return Draft(gateway.fleet, id, actor)


async def _editable(gateway: Gateway, actor: Author, id: str) -> Workspace:
    return Draft(gateway.fleet, id, actor)


router: APIRouter = work_router(_readable, _editable)


@router.get("/drafts", response_model=list[DraftDocument])
async def list_drafts(gateway: Gateway, actor: Reader, page: Page) -> Response:
    """List drafts, the last changed first."""
    return page.of(await Drafts(gateway.fleet).listed(actor))


@router.post("/drafts", response_model=DraftDocument, status_code=201)
async def create_draft(gateway: Gateway, actor: Author, request: NewDraft) -> Response:
    """Start a draft from a revision, from a unit's archive, or from nothing."""
    fleet, name = gateway.fleet, request.project
    drafts = Drafts(fleet)
    if sum(one is not None for one in (request.revision, request.unit, request.model)) != 1:
        raise Invalid("say what the draft starts from: give one of revision, unit and model")
    if request.revision is not None:
        revision = await fleet.projects.revision(*split_reference(request.revision))
        return reply(await drafts.from_revision(name, revision, actor), 201)
    if request.unit is not None:
        unit = fleet.units.get(request.unit, actor)
        number, packed = await gateway.tools.archives.pull(unit, None, actor)
        return reply(await drafts.create(name, actor, f"archive {number} of {unit.name}", packed), 201)
    return reply(await drafts.create(name, actor, "an empty project", None, model=request.model or ""), 201)


@router.delete("/drafts/{id}", status_code=204)
async def discard_draft(gateway: Gateway, actor: Author, id: str) -> None:
    """Discard a draft. The revisions that it became stay."""
    await Drafts(gateway.fleet).discard(id, actor)


@router.get("/drafts/{id}/source", response_class=Response)
async def pull_draft(gateway: Gateway, actor: Reader, id: str) -> Response:
    """Get a draft's files as a ZIP. One that holds MQTT settings needs the admin role."""
    stored = await Drafts(gateway.fleet).pull(id, actor)
    return download(stored.packed, "application/zip", f"{stored.about['project']}-draft.zip")


@router.post("/drafts/{id}/revisions", response_model=RevisionDocument, status_code=201)
async def store_draft(gateway: Gateway, actor: Author, id: str, request: DraftRevision) -> Response:
    """Check a draft, run its scenarios, and store it as the next revision."""
    push = Push(
        request.note, allow_drop_model=request.allow_drop_model, allow_no_logic=request.allow_no_logic
    )
    row, new = await Drafts(gateway.fleet).store(id, actor, push, request.version, request.after)
    return revision_reply(gateway, actor, row, new)
