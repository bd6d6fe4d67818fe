"""Maintenance windows, blackout dates and recurring rollouts."""

from typing import Annotated

from fastapi import Depends, Query, Request, Response
from pydantic import AwareDatetime

from gateway.api.auth import Operator, Viewer
from gateway.api.replies import Id, Page, body_of, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.rollout.timing.schedules import NewSchedule, ScheduleDocument
from gateway.rollout.timing.upcoming import AgendaDocument, Upcoming
from gateway.rollout.timing.window_edits import (
    BlackoutDocument,
    BlackoutImport,
    BlackoutImportDocument,
    NewBlackout,
    NewWindow,
    WindowDocument,
    WindowEdits,
)

router = routes("windows")


async def _edits(gateway: Gateway) -> WindowEdits:
    return WindowEdits(gateway.fleet, gateway.rollouts.calendar)


Edits = Annotated[WindowEdits, Depends(_edits)]


@router.get("/windows", response_model=list[WindowDocument])
async def list_windows(standing: Edits, actor: Viewer, page: Page) -> Response:
    """List the standing maintenance windows."""
    return page.of(standing.windows(actor))


@router.post("/windows", response_model=WindowDocument, status_code=201)
async def add_window(standing: Edits, actor: Operator, window: NewWindow) -> Response:
    """Let rollouts stop the target's units only in this window, or in another of the same target."""
    return reply(await standing.add_window(window, actor), 201)


@router.delete("/windows/{id}", status_code=204)
async def remove_window(standing: Edits, actor: Operator, id: Id, force: bool = False) -> None:
    """Remove a standing window. A target's last one needs `force` while a rollout waits for it."""
    await standing.remove_window(id, actor, force)


@router.get("/blackouts", response_model=list[BlackoutDocument])
async def list_blackouts(standing: Edits, actor: Viewer, page: Page) -> Response:
    """List the blackout dates, earliest first."""
    return page.of(standing.blackouts(actor))


@router.post("/blackouts", response_model=BlackoutDocument, status_code=201)
async def add_blackout(standing: Edits, actor: Operator, blackout: NewBlackout) -> Response:
    """Keep rollouts off the target's units on these days."""
    return reply(await standing.add_blackout(blackout, actor), 201)


@router.post(
    "/blackouts/import", response_model=BlackoutImportDocument, openapi_extra=body_of("text/calendar")
)
async def import_blackouts(
    standing: Edits, actor: Operator, request: Request, how: Annotated[BlackoutImport, Query()]
) -> Response:
    """Add a blackout for each coming event of an .ics calendar, repeats included: all of them, or none."""
    return reply(await standing.import_blackouts(await request.body(), how, actor))


@router.delete("/blackouts/{id}", status_code=204)
async def remove_blackout(standing: Edits, actor: Operator, id: Id) -> None:
    """Remove a blackout."""
    await standing.remove_blackout(id, actor)


@router.get("/calendar", response_model=AgendaDocument)
async def show_calendar(
    gateway: Gateway,
    actor: Viewer,
    start: Annotated[AwareDatetime | None, Query(alias="from", description="Now, if left out.")] = None,
    end: Annotated[AwareDatetime | None, Query(alias="to", description="14 days on, if left out.")] = None,
    target: str = "all",
) -> Response:
    """Show the coming openings, blackouts and planned rollouts."""
    upcoming = Upcoming(gateway.fleet, gateway.rollouts, gateway.schedules)
    return reply(await upcoming.show(actor, start, end, target))


@router.get("/schedules", response_model=list[ScheduleDocument])
async def list_schedules(gateway: Gateway, actor: Viewer, page: Page) -> Response:
    """List the recurring rollouts."""
    return page.of(await gateway.schedules.all(actor))


@router.post("/schedules", response_model=ScheduleDocument, status_code=201)
async def add_schedule(gateway: Gateway, actor: Operator, schedule: NewSchedule) -> Response:
    """Bring a group to a revision in each opening of a window."""
    location = {"Location": f"/api/v1/schedules/{schedule.name}"}
    return reply(await gateway.schedules.add(schedule, actor), 201, location)


@router.get("/schedules/{name}", response_model=ScheduleDocument)
async def show_schedule(gateway: Gateway, actor: Viewer, name: str) -> Response:
    """Show a recurring rollout, with the units that are due and those that it leaves out."""
    return reply(await gateway.schedules.show(name, actor))


@router.post("/schedules/{name}/pause", response_model=ScheduleDocument)
async def pause_schedule(gateway: Gateway, actor: Operator, name: str) -> Response:
    """Make no further rollout. One that it has made goes on."""
    return reply(await gateway.schedules.pause(name, actor))


@router.post("/schedules/{name}/resume", response_model=ScheduleDocument)
async def resume_schedule(gateway: Gateway, actor: Operator, name: str) -> Response:
    """Make rollouts again, also of a revision that was rolled back."""
    return reply(await gateway.schedules.resume(name, actor))


@router.delete("/schedules/{name}", status_code=204)
async def remove_schedule(gateway: Gateway, actor: Operator, name: str) -> None:
    """Remove a recurring rollout. One that it has made goes on."""
    await gateway.schedules.remove(name, actor)
