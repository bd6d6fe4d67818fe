"""Events, and the stream of changes."""

from collections.abc import AsyncIterator
from typing import Annotated, Literal

import orjson
from fastapi import Depends, Header, Query, Request, Response
from fastapi.responses import StreamingResponse

from gateway.api.auth import Viewer
from gateway.api.histories import (
    ALSO_CSV,
    Before,
    Documents,
    Format,
    Moment,
    Targets,
    check_order,
    csv_download,
    page_by_id,
)
from gateway.api.replies import Page
from gateway.api.routes.monitoring.stream import NAMES, Stream, streams_of
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.devices.protocols import Severity
from gateway.fleet.events import EventDocument
from gateway.monitoring.event_search import EventFilter, units_in
from gateway.names import Text

router = routes("events")


async def _filter(
    unit: Annotated[Text | None, Query(description="Also one that was removed.")] = None,
    target: Targets = None,
    kind: Annotated[
        list[Text] | None, Query(max_length=50, description="Such as alarm.raised, or alarm for all three.")
    ] = None,
    severity: Annotated[list[Severity] | None, Query(max_length=3)] = None,
    rollout: Annotated[int | None, Query(ge=0, lt=2**31)] = None,
    by: Annotated[Text | None, Query(alias="actor")] = None,
    site: Text | None = None,
    q: Annotated[Text | None, Query(description="Text in the unit's name, the message or the actor.")] = None,
    since: Moment | None = None,
    until: Moment | None = None,
) -> EventFilter:
    check_order(since, until)
    return EventFilter(unit, target or (), kind or (), severity or (), rollout, by, site, q, since, until)


Wanted = Annotated[EventFilter, Depends(_filter)]


@router.get("/events", response_model=list[EventDocument], responses=ALSO_CSV)
async def list_events(
    gateway: Gateway,
    actor: Viewer,
    page: Page,
    wanted: Wanted,
    before: Before = None,
    format: Format = "json",
) -> Response:
    """List events, newest first."""
    search = gateway.monitoring.events

    async def pages(before: int | None) -> AsyncIterator[Documents]:
        while events := await search.newest(wanted, actor, 1000, before):
            yield [{**event, "data": orjson.dumps(event["data"]).decode()} for event in events]
            before = events[-1]["id"]

    if format == "csv":
        return await csv_download("events.csv", list(EventDocument.__annotations__), pages(before))
    return page_by_id(page, await search.newest(wanted, actor, page.limit + 1, before, page.offset))


@router.get(
    "/stream",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}},
)
async def follow_stream(
    request: Request,
    gateway: Gateway,
    actor: Viewer,
    wanted: Wanted,
    only: Annotated[list[Literal["event", "unit", "rollout"]] | None, Query(max_length=3)] = None,
    after: Annotated[int | None, Query(ge=0, lt=2**63, description="For the first connection.")] = None,
    last_event_id: Annotated[int | None, Header(ge=0, lt=2**63)] = None,
) -> Response:
    """Follow events, units and rollouts as server-sent events. The filters apply to the events."""
    units_in(gateway.fleet, wanted.targets, actor)  # a bad target is refused before the stream begins
    streams = streams_of(request.app)
    streams.require_room()
    last = await gateway.fleet.events.last_id()
    resume = after if last_event_id is None else last_event_id
    stream = Stream(gateway, actor, request.state.token_digest, wanted, set(only or NAMES))
    return streams.respond(stream, last if resume is None else min(resume, last), resume is not None)
