"""Adoption, archives and diagnosis."""

from typing import Annotated

from fastapi import Body, Path, Response
from pydantic import BaseModel, ConfigDict, Field

from gateway.api.auth import Admin, Operator, Viewer
from gateway.api.replies import Page, download, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.fleet.documents import UnitDocument, unit_document
from gateway.names import Name, Text
from gateway.onboarding.adoption import AdoptionResult
from gateway.onboarding.archives import ArchiveDocument, BackupResult
from gateway.operations.diagnosis import DoctorDocument, Transcript

router = routes("adoption")


class Selection(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    to: list[Text] = Field(min_length=1, max_length=20_000, description="Names, globs, labels or `all`.")


class AdoptionRequest(Selection):
    project: Text | None = Field(
        default=None, description="NAME[@REVISION]. Else its archive, or any stored."
    )
    store_as: Name | None = Field(default=None, description="The project for archives. Else adopted-UNIT.")
    confirm: bool = Field(default=False, description="A person's word, where a match leaves doubt.")
    dry_run: bool = False


@router.post("/units/adopt", response_model=list[AdoptionResult])
async def adopt_units(gateway: Gateway, actor: Operator, request: AdoptionRequest) -> Response:
    """Prove what units hold, and make it their baseline. Nothing is written to them."""
    units = gateway.fleet.units.select(request.to, actor)
    return reply(await gateway.tools.adoption.adopt_all(units, actor, **request.model_dump(exclude={"to"})))


@router.post("/units/back-up", response_model=list[BackupResult])
async def back_up_units(gateway: Gateway, actor: Operator, selection: Selection) -> Response:
    """Fetch units' source archives, and store those that have changed."""
    units = gateway.fleet.units.select(selection.to, actor)
    return reply(await gateway.tools.archives.back_up_all(units, actor))


@router.get("/units/{name}/archives", response_model=list[ArchiveDocument])
async def list_archives(gateway: Gateway, actor: Viewer, page: Page, name: str) -> Response:
    """List the backups of a unit's source archive, newest first."""
    return page.of(await gateway.tools.archives.listed(gateway.fleet.units.get(name, actor)))


@router.get(
    "/units/{name}/archives/{number}/source",
    response_class=Response,
    responses={200: {"content": {"application/zip": {}}}},
)
async def pull_archive(
    gateway: Gateway, actor: Viewer, name: str, number: Annotated[str, Path(pattern=r"^(latest|[0-9]{1,9})$")]
) -> Response:
    """Download a backup as the unit held it. One with MQTT settings needs the admin role."""
    unit = gateway.fleet.units.get(name, actor)
    found, data = await gateway.tools.archives.pull(unit, None if number == "latest" else int(number), actor)
    return download(data, "application/zip", f"{unit.name}-{found}.zip")


@router.post("/units/{name}/accept", response_model=UnitDocument)
async def accept_device(
    gateway: Gateway,
    actor: Admin,
    name: str,
    mac: Annotated[Text | None, Body(embed=True, description="Accept no other MAC than this.")] = None,
) -> Response:
    """Accept the device that now answers in a unit's place, or an MCP 4's new program. A baseline is kept."""
    unit = gateway.fleet.units.get(name, actor)
    if unit.is_xm or mac:
        await gateway.tools.controls.accept(unit, actor, mac=mac)
    else:
        await gateway.monitoring.device_watch.accept(unit, actor)
    return reply(unit_document(unit))


@router.post("/units/{name}/doctor", response_model=DoctorDocument)
async def examine_unit(gateway: Gateway, actor: Operator, name: str) -> Response:
    """Check a unit step by step, and say what to fix."""
    return reply(await gateway.tools.diagnosis.doctor(gateway.fleet.units.get(name, actor), actor))


@router.post("/units/{name}/probe", response_model=Transcript)
async def probe_unit(gateway: Gateway, actor: Operator, name: str) -> Response:
    """Run the read-only exchanges, and hold each reply to the protocol as the gateway knows it."""
    return reply(await gateway.tools.diagnosis.probe(gateway.fleet.units.get(name, actor), actor))
