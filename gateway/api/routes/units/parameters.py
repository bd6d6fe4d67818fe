"""Set points and retained values."""

import asyncio
from typing import Annotated, Literal

from fastapi import Body, Query, Response

from gateway.api.auth import Operator, Viewer, needs
from gateway.api.replies import Page, download, reply
from gateway.api.routes.units.inventory import MEDIA_TYPES
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.parameters.editing import EditsDocument, NewValues, set_values
from gateway.fleet.parameters.listing import ParameterDocument, as_spreadsheet, documents_of, entries_of
from gateway.names import Key, Text
from gateway.operations.values import Acceptance, SnapshotDocument

router = routes("parameters")

Editor = Annotated[Actor, needs(Permission.EDIT_PARAMETERS)]


@router.get(
    "/parameters",
    response_model=list[ParameterDocument],
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def list_parameters(
    gateway: Gateway,
    actor: Viewer,
    page: Page,
    target: Annotated[list[Text] | None, Query(description="All units, if left out.")] = None,
    name: Annotated[list[Text] | None, Query(description="Only these parameters.")] = None,
    differing: Annotated[bool, Query(description="Only those that are pending or have drifted.")] = False,
    format: Annotated[Literal["json", "csv", "xlsx"], Query(description="A file has every page.")] = "json",
) -> Response:
    """List each unit's parameters, with the wanted, the held and the live value of each."""
    fleet = gateway.fleet
    units = fleet.units.select(target, actor) if target else fleet.units.visible(actor)
    entries, programs = await entries_of(fleet, units)
    entries = [entry for entry in entries if not name or entry[1] in name]
    if format == "json" and not differing:
        shown = await documents_of(fleet, entries[page.offset : page.offset + page.limit + 1], programs)
        return page.fetched(shown)
    shown = await documents_of(fleet, entries, programs)
    shown = [one for one in shown if not differing or one["state"] in ("pending", "drifted")]
    if format == "json":
        return page.of(shown)
    content = await asyncio.to_thread(as_spreadsheet, shown, format)
    return download(content, MEDIA_TYPES[format], f"parameters.{format}")


@router.post("/parameters", response_model=EditsDocument)
async def set_parameters(gateway: Gateway, actor: Editor, request: NewValues) -> Response:
    """Change the wanted values of many units: all, or none. Nothing is sent to a unit."""
    return reply(await set_values(gateway.fleet, request, actor))


@router.post("/parameters/accept", response_model=list[Acceptance])
async def accept_live_values(
    gateway: Gateway,
    actor: Editor,
    to: Annotated[list[Text], Body(min_length=1, max_length=20_000)],
    names: Annotated[list[Key], Body(max_length=64, description="Those that drifted, if left out.")] = [],  # noqa: B006
    dry_run: Annotated[bool, Body()] = False,
) -> Response:
    """Read these values from the units, and take them as the wanted ones. Nothing is sent to a unit."""
    units = gateway.fleet.units.select(to, actor)
    return reply(await gateway.tools.values.accept(units, names, actor, dry_run=dry_run))


@router.get("/units/{name}/retained", response_model=SnapshotDocument)
async def show_retained(gateway: Gateway, actor: Viewer, name: str) -> Response:
    """Show the last snapshot of a unit's retained values, and the latest changes."""
    return reply(await gateway.tools.values.snapshot_of(gateway.fleet.units.get(name, actor)))


@router.post("/units/{name}/retained", response_model=SnapshotDocument)
async def take_snapshot(gateway: Gateway, actor: Operator, name: str) -> Response:
    """Take a snapshot of a unit's retained values now."""
    unit = gateway.fleet.units.get(name, actor)
    await gateway.tools.values.snapshot_now(unit, actor)
    return reply(await gateway.tools.values.snapshot_of(unit))
