"""Operating a unit by hand. Each action is audited, and refused during a deployment."""

from typing import Annotated

from fastapi import Query, Response
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, StrictBool, StrictInt

from gateway.api.auth import Operator, Viewer
from gateway.api.replies import Page, reply
from gateway.api.routes.units.adoption import Selection
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.devices.xm.frames import Reset
from gateway.durations import Seconds
from gateway.fleet.documents import UnitDocument, unit_document
from gateway.names import Text
from gateway.operations.clocks import ClockResult
from gateway.operations.forces import ForceDocument
from gateway.operations.reads import MOST_TAGS, ReadDocument

router = routes("operating")

_Whole = Annotated[StrictInt, Field(ge=-(2**32), le=2**32)]


class StopRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    duration: Annotated[Seconds, Field(gt=0)] | None = Field(
        default=None, description="For how long the stop is meant. Nothing starts the unit after it."
    )


class ResetRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Reset
    confirm: Text = Field(default="", description="The unit's name, for an origin reset.")


class ForceRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    values: dict[Text, StrictBool | _Whole | Text | FiniteFloat] = Field(min_length=1, max_length=100)
    duration: Annotated[Seconds, Field(gt=0)] | None = Field(default=None, description="Else forcing.usual.")


class UnforceRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    tags: list[Text] = Field(default=[], max_length=100, description="Else all that the gateway has set.")
    all: bool = Field(default=False, description="Also those that the vendor's tool has set.")


class Released(BaseModel):
    released: list[str]


@router.post("/units/{name}/run", response_model=UnitDocument)
async def run_unit(gateway: Gateway, actor: Operator, name: str) -> Response:
    """Start a unit's program. Refused while it may hold parts of two."""
    unit = gateway.fleet.units.get(name, actor)
    await gateway.tools.controls.run(unit, actor)
    return reply({**unit_document(unit), "mode": "run"})  # another site's state arrives a moment later


@router.post("/units/{name}/stop", response_model=UnitDocument)
async def stop_unit(
    gateway: Gateway, actor: Operator, name: str, request: StopRequest | None = None
) -> Response:
    """Stop a unit's program. With a duration, it raises an alarm if it still stands after that."""
    unit = gateway.fleet.units.get(name, actor)
    await gateway.tools.controls.stop(unit, actor, request.duration if request else None)
    return reply({**unit_document(unit), "mode": "stop"})


@router.post("/units/{name}/reset", response_model=UnitDocument)
async def reset_unit(gateway: Gateway, actor: Operator, name: str, request: ResetRequest) -> Response:
    """Restart a unit. An origin reset erases its program, and needs the admin role and the unit's name."""
    unit = gateway.fleet.units.get(name, actor)
    await gateway.tools.controls.reset(unit, actor, request.kind.value, request.confirm)
    return reply(unit_document(unit))


@router.get("/units/{name}/read", response_model=list[ReadDocument])
async def read_unit(
    gateway: Gateway,
    actor: Viewer,
    name: str,
    tag: Annotated[
        list[Text], Query(min_length=1, max_length=MOST_TAGS, description="A name, ADDRESS or ADDRESS/TYPE.")
    ],
) -> Response:
    """Read values from the unit now: one result for each tag, in order."""
    return reply(await gateway.tools.reads.read(gateway.fleet.units.get(name, actor), actor, tags=tag))


@router.post("/units/{name}/force", response_model=list[ForceDocument])
async def force_values(gateway: Gateway, actor: Operator, name: str, request: ForceRequest) -> Response:
    """Force values until they expire, and list the unit's forces. The settings must allow it."""
    unit = gateway.fleet.units.get(name, actor)
    await gateway.tools.forces.force(unit, actor, values=request.values, seconds=request.duration)
    return reply(await gateway.tools.forces.listed([unit]))


@router.post("/units/{name}/unforce", response_model=Released)
async def release_forces(
    gateway: Gateway, actor: Operator, name: str, request: UnforceRequest | None = None
) -> Response:
    """Release forces before they expire."""
    unit, request = gateway.fleet.units.get(name, actor), request or UnforceRequest()
    released = await gateway.tools.forces.unforce(unit, actor, tags=request.tags, everything=request.all)
    return reply({"released": released})


@router.get("/forces", response_model=list[ForceDocument])
async def list_forces(
    gateway: Gateway, actor: Viewer, page: Page, target: Annotated[list[Text] | None, Query()] = None
) -> Response:
    """List the forces that the gateway has set and not yet released."""
    registry = gateway.fleet.units
    units = registry.select(target, actor) if target else registry.visible(actor)
    return page.of(await gateway.tools.forces.listed(units))


@router.post("/units/set-clock", response_model=list[ClockResult])
async def set_clocks(gateway: Gateway, actor: Operator, selection: Selection) -> Response:
    """Set units' clocks to the gateway's time, each in its own zone."""
    return reply(await gateway.tools.clocks.set_all(gateway.fleet.units.select(selection.to, actor), actor))
