"""Alarms, and each unit's availability."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated

from fastapi import Body, Path, Response

from gateway.api.auth import Operator, Viewer
from gateway.api.histories import ALSO_CSV, Before, Format, Moment, Targets, csv_download, page_by_id, period
from gateway.api.replies import Page, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.devices.protocols import Severity
from gateway.monitoring.alarm_log import AlarmDocument, Which
from gateway.monitoring.availability import AvailabilityDocument
from gateway.monitoring.event_search import units_in
from gateway.names import Text

router = routes("alarms")


@router.get("/alarms", response_model=list[AlarmDocument], responses=ALSO_CSV)
async def list_alarms(
    gateway: Gateway,
    actor: Viewer,
    page: Page,
    state: Which = Which.OPEN,
    unit: Text | None = None,
    target: Targets = None,
    severity: Severity | None = None,
    acknowledged: bool | None = None,
    before: Before = None,
    format: Format = "json",
) -> Response:
    """List alarms, newest first: the open ones, unless `state` asks for others."""
    fleet = gateway.fleet
    ids = [fleet.units.get(unit, actor).id] if unit else units_in(fleet, target or (), actor)
    fetch = partial(gateway.monitoring.alarms.log.page, ids, state, severity, acknowledged)

    async def pages(before: int | None) -> AsyncIterator[list[AlarmDocument]]:
        while alarms := await fetch(before, 0, 1000):
            yield alarms
            before = alarms[-1]["id"]

    if format == "csv":
        return await csv_download("alarms.csv", list(AlarmDocument.__annotations__), pages(before))
    return page_by_id(page, await fetch(before, page.offset, page.limit + 1))


@router.post("/alarms/{id}/acknowledge", response_model=AlarmDocument)
async def acknowledge_alarm(
    gateway: Gateway,
    actor: Operator,
    id: Annotated[int, Path(ge=0, lt=2**63)],
    note: Annotated[Text, Body(embed=True)] = "",
) -> Response:
    """Record that a person has seen an alarm. It stays open until its cause is gone.

    The first acknowledgement stands. Another person, or another note, gets 409 with who came first.
    """
    return reply(await gateway.monitoring.alarms.log.acknowledge(id, actor, note))


@router.get("/units/{name}/availability", response_model=AvailabilityDocument)
async def show_availability(
    gateway: Gateway, actor: Viewer, name: str, since: Moment | None = None, until: Moment | None = None
) -> Response:
    """Show when a unit was online, by default over the last day."""
    unit, times = gateway.fleet.units.get(name, actor), period(since, until, gateway.fleet.clock.now())
    return reply((await gateway.monitoring.availability.of([unit], *times))[0])


@router.get("/availability", response_model=list[AvailabilityDocument])
async def list_availability(
    gateway: Gateway,
    actor: Viewer,
    page: Page,
    target: Targets = None,
    since: Moment | None = None,
    until: Moment | None = None,
) -> Response:
    """List each unit's availability, by name and without its spans."""
    fleet = gateway.fleet
    units = fleet.units.select(target, actor) if target else fleet.units.visible(actor)
    shown, times = units[page.offset : page.offset + page.limit + 1], period(since, until, fleet.clock.now())
    return page.fetched(await gateway.monitoring.availability.of(shown, *times, with_spans=False))
