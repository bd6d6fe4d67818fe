"""Rollouts and their deployments."""

from typing import Annotated, Any

from fastapi import Body, Header, Response

from gateway.api.auth import Admin, Operator, Viewer, needs
from gateway.api.histories import Moment, check_order
from gateway.api.replies import Id, Page, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway, Services
from gateway.deployment.options import (
    ApplyRequest,
    Digest,
    Emergency,
    NewAddress,
    ReplaceRequest,
    RestoreRequest,
    RolloutOptions,
    RolloutRequest,
)
from gateway.deployment.states import RolloutState
from gateway.errors import Invalid
from gateway.fleet.actors import Actor, Permission
from gateway.names import Name, Text
from gateway.rollout.documents import DeploymentDocument, RolloutDocument
from gateway.rollout.plans.applying import NothingToSend, nothing_to_send
from gateway.rollout.plans.dry_run import PlanDocument
from gateway.rollout.plans.resolving import ResolvedRequest, as_asked

router = routes("rollouts")

_CREATES: dict[str, Any] = {
    "response_model": RolloutDocument,
    "status_code": 201,
    "responses": {200: {"model": PlanDocument | RolloutDocument, "description": "A dry run, or a repeat."}},
}
Key = Annotated[Text | None, Header(alias="Idempotency-Key")]
Reason = Annotated[Text, Body(embed=True)]
Shown = Annotated[Digest | None, Body(embed=True)]
Planning = Annotated[Actor, needs(Permission.PLAN)]  # and OPERATE, unless it is a dry run


async def _create(
    gateway: Services, draft: ResolvedRequest, actor: Actor, dry_run: bool, key: str | None
) -> Response:
    if dry_run:
        return reply(await gateway.rollouts.dry_run(draft, actor))
    actor.require(Permission.OPERATE, "starting a rollout")
    id = await gateway.rollouts.planner.create(draft, actor, key)
    return reply(await gateway.rollouts.records.show(id, actor), 201, {"Location": f"/api/v1/rollouts/{id}"})


def _require_own_key(key: str | None) -> None:
    if key and key.startswith("schedule:"):  # it would pass for the rollout that a schedule has yet to make
        raise Invalid("Idempotency-Key: keys that start with schedule: are the gateway's own. Choose another")


@router.get("/rollouts", response_model=list[RolloutDocument])
async def list_rollouts(
    gateway: Gateway,
    actor: Viewer,
    page: Page,
    state: RolloutState | None = None,
    deployments: bool = True,
    since: Moment | None = None,
    until: Moment | None = None,
) -> Response:
    """List rollouts, newest first. With `deployments=false`, each has only its counts.

    `since` and `until` leave those that were open at some moment between them.
    """
    check_order(since, until)
    records = gateway.rollouts.records
    ids = await records.ids(actor, state, page.offset, page.limit + 1, since, until)
    return await page.streamed(len(ids), records.encoded(ids[: page.limit], deployments, actor))


@router.post("/rollouts", **_CREATES)
async def start_rollout(
    gateway: Gateway,
    actor: Annotated[Actor, needs(Permission.PLAN)],
    request: RolloutRequest,
    key: Key = None,
) -> Response:
    """Create a rollout, or with `dry_run` only plan it. The same Idempotency-Key gives the same rollout."""
    if not request.dry_run:
        actor.require(Permission.OPERATE, "starting a rollout")
    drafts, planner = gateway.rollouts.drafts, gateway.rollouts.planner
    _require_own_key(key)
    if key and not request.dry_run and (id := await planner.created_with(key, request)):
        return reply(await gateway.rollouts.records.show(id, actor))
    draft = as_asked(await drafts.for_request(request, actor), actor, request.plan)
    return await _create(gateway, draft, actor, request.dry_run, key)


@router.post(
    "/parameters/apply",
    response_model=RolloutDocument,
    status_code=201,
    responses={
        200: {"model": PlanDocument | RolloutDocument | NothingToSend, "description": "No new rollout."}
    },
)
async def apply_parameters(
    gateway: Gateway, actor: Planning, request: ApplyRequest, key: Key = None
) -> Response:
    """Make a rollout of the pending values, with each unit's present revision. Without any, none is made."""
    if not request.dry_run:
        actor.require(Permission.OPERATE, "starting a rollout")
    _require_own_key(key)
    if key and not request.dry_run and (id := await gateway.rollouts.planner.created_with(key, request)):
        return reply(await gateway.rollouts.records.show(id, actor))
    draft = await gateway.rollouts.drafts.for_values(request, actor)
    if not draft.units:
        return reply(nothing_to_send(draft.warnings, dry_run=request.dry_run))
    return await _create(gateway, as_asked(draft, actor, request.plan), actor, request.dry_run, key)


@router.get("/rollouts/{id}", response_model=RolloutDocument)
async def show_rollout(gateway: Gateway, actor: Viewer, id: Id, deployments: bool = True) -> Response:
    """Show a rollout, with its plan and each deployment's record."""
    await gateway.rollouts.planner.review.catch_up(id)
    return reply(await gateway.rollouts.records.show(id, actor, deployments))


@router.post("/rollouts/{id}/approve", response_model=RolloutDocument)
async def approve_rollout(
    gateway: Gateway,
    actor: Annotated[Actor, needs(Permission.APPROVE)],
    id: Id,
    reason: Reason = "",
    plan: Shown = None,
) -> Response:
    """Approve the start, the next wave, or a plan that has changed. `awaiting` says what that releases."""
    return reply(await gateway.rollouts.control.approve(id, actor, reason, plan))


@router.post("/rollouts/{id}/pause", response_model=RolloutDocument)
async def pause_rollout(gateway: Gateway, actor: Operator, id: Id, reason: Reason = "") -> Response:
    """Stop no further unit. Deployments under way go on to their end."""
    return reply(await gateway.rollouts.control.pause(id, actor, reason))


@router.post("/rollouts/{id}/resume", response_model=RolloutDocument)
async def resume_rollout(gateway: Gateway, actor: Operator, id: Id, reason: Reason = "") -> Response:
    """Go on with a paused rollout."""
    return reply(await gateway.rollouts.control.resume(id, actor, reason))


@router.post("/rollouts/{id}/cancel", response_model=RolloutDocument)
async def cancel_rollout(
    gateway: Gateway,
    actor: Operator,
    id: Id,
    reason: Reason = "",
    units: Annotated[
        list[Name] | None,
        Body(min_length=1, max_length=1000, description="Free only these. The rest goes on."),
    ] = None,
) -> Response:
    """Cancel what has not begun. The rollout is `cancelled` once its running deployments have ended."""
    if units:
        return reply(await gateway.rollouts.control.cancel_units(id, actor, units, reason))
    return reply(await gateway.rollouts.control.cancel(id, actor, reason))


@router.post("/rollouts/{id}/retry", **_CREATES)
async def retry_rollout(
    gateway: Gateway, actor: Planning, id: Id, dry_run: bool = False, plan: Shown = None
) -> Response:
    """Make a new rollout for the units that an ended one failed on or never reached."""
    draft = await gateway.rollouts.drafts.for_retry(id, actor)
    return await _create(gateway, as_asked(draft, actor, plan), actor, dry_run, None)


@router.post("/rollouts/{id}/revert", **_CREATES)
async def revert_rollout(
    gateway: Gateway,
    actor: Planning,
    id: Id,
    units: Annotated[list[Name] | None, Body(description="All that it changed, if left out.")] = None,
    ignore_windows: Annotated[bool, Body()] = False,
    dry_run: bool = False,
    plan: Shown = None,
    emergency: Annotated[Emergency | None, Body()] = None,
) -> Response:
    """Make a new rollout that gives units back what they held before this one."""
    draft = await gateway.rollouts.drafts.for_revert(id, actor, units, ignore_windows)
    return await _create(gateway, as_asked(draft, actor, plan, emergency), actor, dry_run, None)


@router.post("/units/{name}/restore", **_CREATES)
async def restore_unit(
    gateway: Gateway, actor: Planning, name: str, options: RestoreRequest | None = None, dry_run: bool = False
) -> Response:
    """Put a unit's baseline back, as an ordinary deployment."""
    unit = gateway.fleet.units.get(name, actor)
    draft = await gateway.rollouts.drafts.for_restore(unit, options or RolloutOptions())
    draft = as_asked(draft, actor, getattr(options, "plan", None), getattr(options, "emergency", None))
    return await _create(gateway, draft, actor, dry_run, None)


@router.post("/units/{name}/replace", **_CREATES)
async def replace_unit(
    gateway: Gateway,
    actor: Annotated[Actor, needs(Permission.REPLACE_UNITS)],
    name: str,
    request: ReplaceRequest | None = None,
    dry_run: bool = False,
) -> Response:
    """Give a spare the unit's address, baseline, set points and last retained values, in one deployment."""
    unit, request = gateway.fleet.units.get(name, actor), request or ReplaceRequest()
    draft = await gateway.rollouts.drafts.for_replacement(unit, request, actor)
    return await _create(
        gateway, as_asked(draft, actor, request.plan, request.emergency), actor, dry_run, None
    )


@router.post("/units/{name}/address", **_CREATES)
async def change_address(
    gateway: Gateway,
    actor: Admin,
    name: str,
    network: NewAddress,
    options: RolloutOptions | None = None,
    dry_run: bool = False,
    plan: Shown = None,
) -> Response:
    """Give one unit another IP address, by deploying its baseline with new network values."""
    unit = gateway.fleet.units.get(name, actor)
    draft = await gateway.rollouts.drafts.for_restore(unit, options or RolloutOptions(), network, actor)
    return await _create(gateway, as_asked(draft, actor, plan), actor, dry_run, None)


@router.get("/units/{name}/deployments", response_model=list[DeploymentDocument])
async def list_deployments(gateway: Gateway, actor: Viewer, page: Page, name: str) -> Response:
    """List a unit's deployments, newest first."""
    unit = gateway.fleet.units.get(name, actor)
    return page.fetched(await gateway.rollouts.records.of_unit(unit, page.offset, page.limit + 1))
