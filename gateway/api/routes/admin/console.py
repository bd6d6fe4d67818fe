"""What only the console needs."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Query, Request, Response
from typing_extensions import TypedDict

from compiler.ladder.describing import ladder_document
from compiler.model.modules import MODES, Module
from compiler.model.project import Project
from compiler.model.settings import default_settings, parse_model
from gateway.access.tokens import digest
from gateway.api.auth import Viewer
from gateway.api.http.proxies import console_url
from gateway.api.replies import Id, encoded, reply
from gateway.api.routes.admin.sessions import sessions_of
from gateway.api.routes.rollouts.projects import project_at
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.errors import Forbidden
from gateway.fleet.documents import state_document
from gateway.fleet.projects.sources import as_json
from gateway.worker import VIEWS

router = routes("console")


class LinkDocument(TypedDict):
    url: str
    expires_at: datetime


class ChannelDocument(TypedDict):
    label: str
    address: str
    type: str
    tag: str | None
    mode: str


class ModuleDocument(TypedDict):
    name: str
    place: str  # "on board", "expansion 2", "remote 1"
    channels: list[ChannelDocument]


class LayoutDocument(TypedDict):
    modules: list[ModuleDocument]
    tags: list[str]  # of its baseline


@router.post("/session/links", response_model=LinkDocument, status_code=201)
async def create_link(actor: Viewer, request: Request) -> Response:
    """Make a link that signs one browser in to the console as this token, within 15 minutes."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise Forbidden("a link needs the token itself, or a session could renew itself for ever")
    code, expires = await sessions_of(request).link(digest(token.strip()), actor)
    # A browser sends no fragment, so the code reaches no proxy's log, and no link preview uses it up.
    return reply({"url": f"{console_url(request)}#/sign-in/{code}", "expires_at": expires}, 201)


@router.get("/projects/{name}/revisions/{number}/ladder", response_model=dict[str, Any])
async def show_ladder(
    gateway: Gateway,
    actor: Viewer,
    name: str,
    number: Id,
    unit: Annotated[str | None, Query(description="Show this unit's parameters as initial values.")] = None,
    expanded: Annotated[bool, Query(description="Copy user function blocks into their callers.")] = False,
) -> Response:
    """Get a revision's logic as rungs to draw."""
    parameters = gateway.fleet.units.get(unit, actor).config.parameters if unit else {}
    project = await project_at(gateway, name, number)
    return encoded(await VIEWS.run(as_json, ladder_document, project, parameters, expanded=expanded))


def _module(module: Module, place: str, project: Project | None) -> ModuleDocument:
    tags = project.tags_by_address if project else {}
    channels: list[ChannelDocument] = [
        {
            "label": channel.label,
            "address": str(channel.address),
            "type": channel.type,
            "tag": tags[channel.address].name if channel.address in tags else None,
            "mode": dict(enumerate(MODES.get(channel.kind, ()))).get(channel.mode, ""),
        }
        for channel in module.channels
        if not channel.is_diagnostic
    ]
    return {"name": module.name, "place": place, "channels": channels}


@router.get("/units/{name}/layout", response_model=LayoutDocument)
async def show_layout(gateway: Gateway, actor: Viewer, name: str) -> Response:
    """Get an XM unit's modules and tag names from its baseline. Without one, only its own I/O is known."""
    unit = gateway.fleet.units.get(name, actor)
    if not unit.is_xm:
        return reply({"modules": [], "tags": []})
    held, project = state_document(unit)["program"], None
    if held["project"]:
        project = await project_at(gateway, held["project"], held["revision"])
    settings = project.settings if project else default_settings(parse_model(unit.config.model))
    modules = [_module(settings.on_board, "on board", project)]
    for place, fitted in (("expansion", settings.expansions), ("remote", settings.remotes)):
        modules += [_module(module, f"{place} {n}", project) for n, module in enumerate(fitted, start=1)]
    return reply({"modules": modules, "tags": [tag.name for tag in project.tags] if project else []})
