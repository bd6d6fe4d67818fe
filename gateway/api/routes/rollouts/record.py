"""Reports from the lasting record: holdings, changes and a unit's history."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Response
from fastapi.responses import StreamingResponse

from gateway.api.auth import needs
from gateway.api.histories import Moment, Targets, check_order
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.fleet.actors import Actor, Permission
from gateway.fleet.record.changes import Change
from gateway.reports.holdings import Holding
from gateway.reports.rendering import Format
from gateway.reports.reports import Made

router = routes("reports")

Reader = Annotated[Actor, needs(Permission.READ_REPORTS)]

_FILES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "html": "text/html",
}
_ALSO_FILES: dict[int | str, dict[str, Any]] = {200: {"content": {kind: {} for kind in _FILES.values()}}}
_PIECE = 1 << 18  # so that no one write holds up the event loop


async def _answer(made: Made, format: Format, name: str) -> Response:
    parts, headers = await made.parts(format), {"X-Audit-Head": made.head}
    if format != "json":
        headers["Content-Disposition"] = f'attachment; filename="{name}.{format}"'

    async def pieces() -> AsyncIterator[bytes]:
        for part in parts:
            for start in range(0, len(part), _PIECE):
                yield part[start : start + _PIECE]
                await asyncio.sleep(0)  # the server itself waits only for a slow reader

    return StreamingResponse(pieces(), headers=headers, media_type=_FILES.get(format, "application/json"))


@router.get("/reports/holdings", response_model=list[Holding], responses=_ALSO_FILES)
async def report_holdings(
    gateway: Gateway, actor: Reader, at: Moment | None = None, target: Targets = None, format: Format = "json"
) -> Response:
    """Report what every unit held at a moment, or holds now. The answer is whole, not paged."""
    return await _answer(await gateway.reports.holdings(actor, at, target or ()), format, "holdings")


@router.get("/reports/changes", response_model=list[Change], responses=_ALSO_FILES)
async def report_changes(
    gateway: Gateway,
    actor: Reader,
    since: Moment | None = None,
    until: Moment | None = None,
    target: Targets = None,
    format: Format = "json",
) -> Response:
    """Report each deployment, drift, written value and adoption, oldest first. The answer is whole."""
    check_order(since, until)
    return await _answer(await gateway.reports.changes(actor, since, until, target or ()), format, "changes")


@router.get("/reports/history/{name}", response_model=list[Change], responses=_ALSO_FILES)
async def report_history(
    gateway: Gateway,
    actor: Reader,
    name: str,
    since: Moment | None = None,
    until: Moment | None = None,
    format: Format = "json",
) -> Response:
    """Report a unit's changes and all that people did to it, oldest first. It may be retired."""
    check_order(since, until)
    return await _answer(await gateway.reports.history(name, actor, since, until), format, f"history-{name}")
