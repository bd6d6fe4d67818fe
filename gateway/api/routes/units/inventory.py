"""The registry as a spreadsheet, and discovery."""

import asyncio
from functools import partial
from typing import Annotated, Literal

from fastapi import Body, Query, Request, Response

from gateway.api.auth import Admin, Viewer
from gateway.api.replies import body_of, download, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.fleet.parameters.checking import problems_by_unit
from gateway.names import Text
from gateway.onboarding.discovery import Findings, Search
from gateway.onboarding.inventory import ImportDocument, export_units, import_units

router = routes("inventory")

MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@router.get(
    "/inventory",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def export_inventory(
    gateway: Gateway,
    actor: Viewer,
    format: Literal["csv", "xlsx"] = "csv",
    target: Annotated[list[Text] | None, Query(description="All units, if left out.")] = None,
) -> Response:
    """Export the units' registrations, in the form that an import takes."""
    registry = gateway.fleet.units
    units = registry.select(target, actor) if target else registry.visible(actor)
    return download(
        await asyncio.to_thread(export_units, units, format), MEDIA_TYPES[format], f"units.{format}"
    )


@router.post(
    "/inventory/export",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in MEDIA_TYPES.values()}}},
)
async def export_selection(
    gateway: Gateway,
    actor: Viewer,
    to: Annotated[list[Text], Body(min_length=1, max_length=20_000, description="Names, globs or labels.")],
    format: Annotated[Literal["csv", "xlsx"], Body()] = "csv",
) -> Response:
    """Export the registrations of more targets than an address can hold. It changes nothing."""
    return await export_inventory(gateway, actor, format, to)


@router.post("/inventory", response_model=ImportDocument, openapi_extra=body_of("application/octet-stream"))
async def import_inventory(
    gateway: Gateway,
    actor: Admin,
    request: Request,
    file: Annotated[Text, Query(description="Its name, for messages.")] = "units",
    sheet: Text | None = None,
    dry_run: bool = False,
    strict: Annotated[bool, Query(description="Refuse a value that a unit's project cannot take.")] = False,
) -> Response:
    """Add and change units from a CSV or XLSX file: all of its rows, or none."""
    data = await request.body()
    fleet = gateway.fleet
    check = partial(problems_by_unit, fleet)
    return reply(
        await import_units(
            fleet.units, data, file, actor, sheet=sheet, dry_run=dry_run, check=check, strict=strict
        )
    )


@router.post("/discovery", response_model=Findings)
async def discover_units(gateway: Gateway, actor: Admin, search: Search) -> Response:
    """Look for XM units in an address range, from this gateway. Nothing is written to them."""
    return reply(await gateway.tools.discovery.search(search, actor))
