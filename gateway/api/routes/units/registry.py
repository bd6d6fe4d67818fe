"""The registry."""

from typing import Annotated, Any

from fastapi import Body, Query, Response

from gateway.api.auth import Admin, Operator, Viewer
from gateway.api.replies import Page, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.devices.protocols import Mode
from gateway.errors import Invalid
from gateway.fleet.documents import UnitDocument, state_document, unit_document
from gateway.fleet.parameters.checking import problems_by_unit
from gateway.fleet.registry import Registry
from gateway.fleet.sites.lease import unheld_warning
from gateway.fleet.unit import Health, ProgramState, Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.names import Text
from gateway.text import as_typed

router = routes("units")


@router.get("/units", response_model=list[UnitDocument])
async def list_units(
    gateway: Gateway,
    actor: Viewer,
    page: Page,
    target: Annotated[
        list[str] | None, Query(description="A name, a glob or labels. Several add up.")
    ] = None,
    health: Health | None = None,
    mode: Mode | None = None,
    program: ProgramState | None = None,
    project: str | None = None,
    online: bool | None = None,
    pending: bool | None = None,
) -> Response:
    """List units, by name."""
    registry = gateway.fleet.units
    units = registry.visible(actor)
    if target:
        chosen = {unit.id for one in target for unit in registry.matching(one, actor)}
        units = [unit for unit in units if unit.id in chosen]
    wanted = (health, mode, program, project, online, pending)

    def fits(unit: Unit) -> bool:
        state = state_document(unit)
        held = state["program"]
        program = (held["state"], held["project"])
        found = (state["health"], state["mode"], *program, state["online"], bool(state["pending"]))
        return all(want is None or want == has for want, has in zip(wanted, found, strict=True))

    if any(want is not None for want in wanted):
        units = list(filter(fits, units))
    return page.of(units, unit_document)


class EditedUnit(UnitDocument):
    warnings: list[str]  # about a site that no gateway holds, and values that its project cannot take


async def _site_warnings(registry: Registry, unit: Unit) -> list[str]:
    if not unit.config.enabled or unit.site in (held := await registry.held_sites()):
        return []
    return [unheld_warning(unit.site, "it", held)]


@router.post("/units", response_model=EditedUnit, status_code=201)
async def add_unit(gateway: Gateway, actor: Admin, config: UnitConfig) -> Response:
    """Register a unit."""
    unit = await gateway.fleet.units.add(config, actor)
    added = {**unit_document(unit), "warnings": await _site_warnings(gateway.fleet.units, unit)}
    return reply(added, 201, {"Location": f"/api/v1/units/{unit.name}"})


@router.get("/units/{name}", response_model=UnitDocument)
async def show_unit(gateway: Gateway, actor: Viewer, name: str) -> Response:
    """Show a unit as it was last polled."""
    return reply(unit_document(gateway.fleet.units.get(name, actor)))


@router.patch("/units/{name}", response_model=EditedUnit)
async def edit_unit(
    gateway: Gateway,
    actor: Admin,
    name: str,
    fields: dict[str, Any],
    strict: Annotated[bool, Query(description="Refuse a value that its project cannot take.")] = False,
) -> Response:
    """Edit, rename or disable a unit. The body is a JSON merge patch of its registration."""
    registry, warnings = gateway.fleet.units, []
    unit = registry.get(name, actor)
    if isinstance(given := fields.get("parameters"), dict):
        values = {key: None if value is None else as_typed(value) for key, value in given.items()}
        warnings = (await problems_by_unit(gateway.fleet, {unit: values})).get(unit, [])
    if warnings and strict:
        raise Invalid(f"nothing was changed. {unit.name}: {'; '.join(warnings)}")
    unit = await registry.edit(unit, fields, actor)
    if fields.keys() & {"site", "enabled"}:
        warnings += await _site_warnings(registry, unit)
    return reply({**unit_document(unit), "warnings": warnings})


@router.delete("/units/{name}", status_code=204)
async def remove_unit(gateway: Gateway, actor: Admin, name: str) -> None:
    """Remove a unit. Its events and deployments stay."""
    await gateway.fleet.units.remove(gateway.fleet.units.get(name, actor), actor)


@router.post("/units/{name}/resolve", response_model=UnitDocument)
async def resolve_unit(
    gateway: Gateway, actor: Operator, name: str, note: Annotated[Text, Body(embed=True)] = ""
) -> Response:
    """End the alarm of a unit that was stranded or left stopped, after a person has dealt with it."""
    unit = gateway.fleet.units.get(name, actor)
    await gateway.fleet.resolve(unit, actor, note=note)
    return reply(unit_document(unit))
