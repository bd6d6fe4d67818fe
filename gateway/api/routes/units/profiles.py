"""Modbus profiles, and what a Modbus device can tell beyond its polls."""

from typing import Annotated, Protocol

from fastapi import Query, Request, Response
from typing_extensions import TypedDict

from gateway.api.auth import Admin, Viewer, needs
from gateway.api.replies import Page, body_of, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.devices.modbus.models.profile import Profile
from gateway.devices.modbus.models.profile_reader import profile_text
from gateway.devices.protocols import Form, Scalar
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.needs import HasProfiles, HasUnits
from gateway.names import Text

router = routes("profiles")


class Needs(HasUnits, HasProfiles, Protocol): ...


class ProfileDocument(TypedDict):
    name: str
    description: str
    family: str
    built_in: bool
    port: int
    device_id: int
    units: int
    tags: list[dict[str, Scalar | None]]
    faults: list[dict[str, str]]
    clock: str  # none, read or set
    no_rollout_reason: str
    text: str | None  # a user's profile, as it was stored


def _form_of(form: Form) -> dict[str, Scalar | None]:
    return {
        "length": form.length,
        "mask": form.mask,
        "no_value": ", ".join(f"0x{int(one):X}" for one in form.no_value) or None,
        "exponent": form.exponent,
    }


def _document(fleet: Needs, profile: Profile, actor: Actor) -> ProfileDocument:
    shown = ("scale", "offset", "unit", "deadband", "interval")
    return {
        "name": profile.name,
        "description": profile.description,
        "family": profile.family,
        "built_in": profile.name not in fleet.profiles.texts,
        "port": profile.port,
        "device_id": profile.device_id,
        "units": sum(unit.config.model == profile.name for unit in fleet.units.visible(actor)),
        "tags": [
            {"name": tag.name, "address": tag.point.address, "type": tag.point.type}
            | {field: getattr(tag, field) for field in shown}
            | _form_of(tag.point.form or Form())
            for tag in profile.tags
        ],
        "faults": [
            {field: getattr(rule.fault, field) for field in ("code", "severity", "message", "advice")}
            for rule in profile.rules
        ],
        "clock": "none" if profile.clock is None else "set" if profile.clock.writable else "read",
        "no_rollout_reason": profile.no_rollout_reason,
        "text": fleet.profiles.texts.get(profile.name),
    }


@router.get("/profiles", response_model=list[ProfileDocument])
async def list_profiles(gateway: Gateway, actor: Viewer, page: Page) -> Response:
    """List the Modbus profiles: the built-in ones, then the users' own."""
    fleet = gateway.fleet
    return page.of(list(fleet.profiles.by_name.values()), lambda one: _document(fleet, one, actor))


@router.post(
    "/profiles", response_model=ProfileDocument, status_code=201, openapi_extra=body_of("application/toml")
)
async def store_profile(
    gateway: Gateway,
    actor: Admin,
    request: Request,
    file: Annotated[Text, Query(description="The file's name, for error messages.")] = "profile.toml",
) -> Response:
    """Store a profile, or replace the one of its name. Its units follow at once."""
    fleet = gateway.fleet
    text = profile_text(await request.body(), file)
    profile = await fleet.profiles.put(text, file, actor)
    return reply(_document(fleet, profile, actor), 201, {"Location": f"/api/v1/profiles/{profile.name}"})


@router.get("/profiles/{name}", response_model=ProfileDocument)
async def show_profile(gateway: Gateway, actor: Viewer, name: str) -> Response:
    """Show a profile's tags and faults."""
    return reply(_document(gateway.fleet, gateway.fleet.profiles.get(name), actor))


@router.delete("/profiles/{name}", status_code=204)
async def remove_profile(gateway: Gateway, actor: Admin, name: str) -> None:
    """Remove a profile that no unit uses."""
    await gateway.fleet.profiles.remove(name, actor)


@router.get("/units/{name}/identity", response_model=dict[str, Scalar])
async def show_device_identity(
    gateway: Gateway, actor: Annotated[Actor, needs(Permission.READ_DEVICES)], name: str
) -> Response:
    """Ask an MCP 4 for its firmware versions and its program's id."""
    return reply(await gateway.monitoring.identity(gateway.fleet.units.get(name, actor), actor))


@router.get("/units/{name}/log", response_model=list[dict[str, Scalar]])
async def show_device_log(
    gateway: Gateway,
    actor: Annotated[Actor, needs(Permission.READ_DEVICES)],
    name: str,
    limit: Annotated[int, Query(ge=1, le=2048)] = 100,
    analog: Annotated[bool, Query(description="The analog log, in place of the event log.")] = False,
) -> Response:
    """Read an MCP 4's own log, newest first. Nothing is deleted from it."""
    unit = gateway.fleet.units.get(name, actor)
    read = gateway.monitoring.analog_log if analog else gateway.monitoring.device_log
    return reply(await read(unit, actor, limit=limit))


@router.get("/units/{name}/modules", response_model=list[dict[str, Scalar]])
async def list_device_modules(
    gateway: Gateway, actor: Annotated[Actor, needs(Permission.READ_DEVICES)], name: str
) -> Response:
    """List the bus modules that an MCP 4 is configured for."""
    return reply(await gateway.monitoring.modules(gateway.fleet.units.get(name, actor), actor))
