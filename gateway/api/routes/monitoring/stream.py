"""Server-sent events. Each reader keeps only a place in the events and the ids of what has changed,
and fetches the rest when its socket has room: a slow one costs little and holds nobody up."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import suppress

import orjson
from fastapi import FastAPI, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from gateway.access import tokens
from gateway.api.services import Services
from gateway.deployment import states
from gateway.errors import NotFound, TooManyAttempts, Unauthenticated, Unavailable
from gateway.fleet import events
from gateway.fleet.actors import Actor
from gateway.fleet.documents import unit_document
from gateway.fleet.unit import Unit
from gateway.monitoring.event_search import EventFilter
from gateway.store.changes import Keys
from gateway.tasks import wait_for

NAMES = ("event", "unit", "rollout")
MOST_STREAMS = 200
_PING_EVERY = 3.0
_GATHER = 0.1  # changes within this time are sent as one
_BATCH = 200
_RECENT_ROLLOUTS = 20


def _frame(name: str, document: object, id: int | None = None) -> bytes:
    head = f"event: {name}\n" if id is None else f"id: {id}\nevent: {name}\n"
    return head.encode() + b"data: " + orjson.dumps(document) + b"\n\n"


class Stream:
    def __init__(
        self, gateway: Services, actor: Actor, token_digest: str, wanted: EventFilter, names: set[str]
    ) -> None:
        self.wake = asyncio.Event()
        self.units: dict[int, None] = {}
        self.rollouts: set[int | None] = set()  # None: any may have changed
        self.new_events = True
        self._gateway, self._fleet, self._actor = gateway, gateway.fleet, actor
        self._token_digest, self._wanted, self._names = token_digest, wanted, names
        self._known = {unit.id: unit.name for unit in self._fleet.units.visible(actor)}
        self._position = 0

    async def frames(self, position: int, resumed: bool) -> AsyncGenerator[bytes]:
        self._position = position
        if resumed:  # what changed in between is not known
            self.units.update(dict.fromkeys(self._known))
            self.rollouts.add(None)
        closing = asyncio.create_task(self._gateway.closing.wait())
        closing.add_done_callback(lambda _: self.wake.set())
        clock, ping_at = self._fleet.clock, 0.0
        try:
            yield b"retry: 2000\n\n"
            while self._may_go_on():
                if clock.monotonic() >= ping_at:
                    ping_at = clock.monotonic() + _PING_EVERY
                    # With an id, so that a reader who has had no event yet can resume too.
                    yield _frame("ping", {"time": clock.now()}, self._position)
                async for frames in self._news():
                    if not self._may_go_on():
                        return
                    yield frames
                await asyncio.sleep(_GATHER)
                await wait_for(self.wake, min(_PING_EVERY, ping_at - clock.monotonic()))
        finally:
            closing.cancel()

    def _may_go_on(self) -> bool:
        try:
            self._gateway.tokens.actor_of(self._token_digest, self._actor.origin)
        except Unauthenticated:
            return False
        return not self._gateway.closing.is_set()

    async def _news(self) -> AsyncIterator[bytes]:
        ids, self.units = list(self.units) if "unit" in self._names else [], {}
        for start in range(0, len(ids), _BATCH):
            if frames := b"".join(map(self._unit, ids[start : start + _BATCH])):
                yield frames
        with suppress(Unavailable):  # units still flow; the rest waits for the database
            if "rollout" in self._names and (frames := await self._rollouts()):
                yield frames
            while "event" in self._names and self.new_events:
                if frames := await self._events():
                    yield frames
                if self.units or self.rollouts:  # a long replay must not hold up the present
                    self.wake.set()
                    break
        if "rollout" not in self._names:
            self.rollouts.clear()

    def _unit(self, id: int) -> bytes:
        unit, former, frames = self._fleet.units.by_id.get(id), self._known.pop(id, None), b""
        unit = unit if unit and self._actor.sees(unit.config) else None
        if former and (unit is None or unit.name != former):
            frames += _frame("removed", {"id": id, "name": former, "renamed_to": unit.name if unit else None})
        if unit:
            self._known[id] = unit.name
            frames += _frame("unit", unit_document(unit))
        return frames

    async def _rollouts(self) -> bytes:
        records, found = self._gateway.rollouts.records, []
        ids, self.rollouts = self.rollouts, set()
        try:
            if None in ids:
                found += reversed(await records.page(self._actor, None, 0, _RECENT_ROLLOUTS, False))
            for id in sorted(filter(None, ids)):
                with suppress(NotFound):  # it reaches beyond this token's units
                    found.append(await records.show(id, self._actor, deployments=False))
        except Unavailable:
            self.rollouts |= ids
            raise
        return b"".join(_frame("rollout", rollout) for rollout in found)

    async def _events(self) -> bytes:
        self.new_events = False
        try:
            last = await self._fleet.events.last_id()
            search = self._gateway.monitoring.events
            found = await search.following(self._wanted, self._actor, self._position, last, _BATCH)
        except Unavailable:
            self.new_events = True
            raise
        more = len(found) == _BATCH
        self.new_events |= more
        self._position = found[-1]["id"] if more else last
        return b"".join(_frame("event", event, event["id"]) for event in found)


class _StreamResponse(StreamingResponse):
    """Lets go of its stream however the request ends, which a suspended generator cannot do for itself."""

    def __init__(self, stream: Stream, frames: AsyncGenerator[bytes], open_streams: set[Stream]) -> None:
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        super().__init__(frames, headers=headers, media_type="text/event-stream")
        self._stream, self._frames, self._open = stream, frames, open_streams

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._open.add(self._stream)
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._open.discard(self._stream)
            await self._frames.aclose()


class Streams:
    def __init__(self, gateway: Services) -> None:
        self.open: set[Stream] = set()
        signals, changes = gateway.fleet.signals, gateway.fleet.store.changes
        signals.state.connect(self._unit_changed)
        signals.removed.connect(self._unit_changed)
        changes.subscribe(states.CHANGED, self._rollouts_changed)
        changes.subscribe(states.PROGRESSED, self._rollouts_changed)
        changes.subscribe(events.TOPIC, self._look_again)
        changes.subscribe(tokens.TOPIC, self._look_again)

    def require_room(self) -> None:
        if len(self.open) >= MOST_STREAMS:
            raise TooManyAttempts(f"{MOST_STREAMS} streams are open already. Close one, or use MQTT")

    def respond(self, stream: Stream, position: int, resumed: bool) -> Response:
        return _StreamResponse(stream, stream.frames(position, resumed), self.open)

    def _unit_changed(self, unit: Unit) -> None:
        for stream in self.open:
            stream.units[unit.id] = None
            stream.wake.set()

    async def _rollouts_changed(self, ids: Keys) -> None:
        for stream in self.open:
            stream.rollouts.update(ids or [None])
            stream.wake.set()

    async def _look_again(self, _keys: Keys) -> None:
        for stream in self.open:
            stream.new_events = True
            stream.wake.set()


def streams_of(app: FastAPI) -> Streams:
    """Made at the first use, so that a gateway without readers does no work for them."""
    if not hasattr(app.state, "streams"):
        app.state.streams = Streams(app.state.services)
    streams: Streams = app.state.streams
    return streams
