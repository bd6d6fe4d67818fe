"""Silences, and the routes that notifications take."""

from typing import Annotated

from fastapi import Query, Response

from gateway.api.auth import Viewer, needs
from gateway.api.replies import Id, Page, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.errors import NotFound
from gateway.fleet.actors import Actor, Permission
from gateway.monitoring.notifying import RouteDocument, TrialDocument
from gateway.monitoring.silences import NewSilence, SilenceDocument

router = routes("alerts")

Silencer = Annotated[Actor, needs(Permission.SILENCE)]


@router.get("/silences", response_model=list[SilenceDocument])
async def list_silences(
    gateway: Gateway,
    actor: Viewer,
    page: Page,
    ended: Annotated[bool, Query(description="Also those that ended lately.")] = False,
) -> Response:
    """List the silences, newest first."""
    return page.of(gateway.monitoring.alarms.silences.all(actor, ended))


@router.post("/silences", response_model=SilenceDocument, status_code=201)
async def add_silence(gateway: Gateway, actor: Silencer, silence: NewSilence) -> Response:
    """Hold back the notifications of a target or of one alarm, for a time. Everything is still recorded."""
    return reply(await gateway.monitoring.alarms.silences.add(silence, actor), 201)


@router.delete("/silences/{id}", status_code=204)
async def remove_silence(gateway: Gateway, actor: Silencer, id: Id) -> None:
    """End a silence now."""
    await gateway.monitoring.alarms.silences.end(id, actor)


@router.get("/notifications/routes", response_model=list[RouteDocument])
async def list_notification_routes(gateway: Gateway, actor: Viewer, page: Page) -> Response:
    """List this gateway's notification routes and webhooks, without their addresses."""
    actor.require_whole_fleet("the list of routes")
    return page.of(gateway.notifier.routes() if gateway.notifier else [])


@router.post("/notifications/routes/{name}/test", response_model=list[TrialDocument])
async def try_notification_route(
    gateway: Gateway, actor: Annotated[Actor, needs(Permission.NOTIFICATIONS)], name: str
) -> Response:
    """Send a test message to each receiver of a route or a webhook, and say what came of it."""
    actor.require_whole_fleet("a test of a route")
    if gateway.notifier is None:
        raise NotFound("this gateway sends no notifications")
    return reply(await gateway.notifier.test(name, actor))
