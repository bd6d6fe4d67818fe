"""A rollout's report."""

import asyncio
from typing import Annotated, Literal

from fastapi import Response

from gateway.api.auth import needs
from gateway.api.replies import Id, download, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.fleet.actors import Actor, Permission
from gateway.rollout.report import Report, report_csv, report_of

router = routes("reports")


@router.get("/rollouts/{id}/report", response_model=Report, responses={200: {"content": {"text/csv": {}}}})
async def report_rollout(
    gateway: Gateway,
    actor: Annotated[Actor, needs(Permission.READ_REPORTS)],
    id: Id,
    format: Literal["json", "csv"] = "json",
) -> Response:
    """Report which program each unit was left with, and why."""
    report = await report_of(gateway.fleet, gateway.rollouts.records, id, actor)
    if format == "json":
        return reply(report)
    return download(await asyncio.to_thread(report_csv, report), "text/csv", f"rollout-{id}.csv")
