"""Work on a unit is done by the gateway that holds its site, whichever gateway was asked."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import timedelta
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import orjson
import structlog
from sqlalchemy import delete, func
from sqlmodel import Session, col, select

from compiler.model.diagnostics import CompileError
from gateway.errors import ERRORS_BY_STATUS, GatewayError, Unavailable
from gateway.fleet.actors import Actor
from gateway.fleet.context import Context
from gateway.fleet.projects.revisions import refused
from gateway.fleet.registry import Registry
from gateway.fleet.sites.lease import LeaseLost, held_sites
from gateway.fleet.unit import Unit
from gateway.store.changes import Keys, changed
from gateway.store.tables.sites import RequestRow
from gateway.tasks import Tasks, repeat, wait_for

log = structlog.get_logger()

P = ParamSpec("P")
R = TypeVar("R")

Handler = Callable[..., Awaitable[Any]]  # (unit, actor, **arguments); arguments and result are JSON

_START_WITHIN = 5.0  # a machine must not start minutes after someone asked
_ANSWER_WITHIN = 120.0
_IN_DOUBT = "The request may have been carried out: look at the unit"


class Relay:
    def __init__(self, context: Context, registry: Registry) -> None:
        self._context, self._registry, self._store = context, registry, context.store
        self._handlers: dict[str, Handler] = {}
        self._waiting: dict[int, asyncio.Event] = {}
        self._asked = asyncio.Event()
        self._store.changes.wake(self._asked, "requests")
        self._store.changes.subscribe("answers", self._answered)

    def offer(
        self, name: str, handler: Callable[Concatenate[Unit, Actor, P], Awaitable[R]]
    ) -> Callable[Concatenate[Unit, Actor, P], Awaitable[R]]:
        """The handler as a call that works for a unit of any site. Other gateways know it by its name."""
        self.register(name, handler)
        names = list(inspect.signature(handler).parameters)[2:]

        async def relayed(unit: Unit, actor: Actor, /, *ordered: P.args, **named: P.kwargs) -> R:
            return cast(
                R, await self.call(name, unit, actor, **dict(zip(names, ordered, strict=False)), **named)
            )

        return relayed

    def register(self, name: str, handler: Handler) -> None:
        self._handlers[name] = handler

    async def call(self, name: str, unit: Unit, actor: Actor, /, **arguments: Any) -> Any:
        if unit.local:
            return await self._handlers[name](unit, actor, **arguments)
        call = {"name": name, "unit": unit.id, "actor": asdict(actor), "arguments": arguments}

        def ask(session: Session) -> tuple[int, str]:
            if (holder := self._holder(session, unit)) is None:
                raise Unavailable(f"{unit.name}: no gateway holds its site, {unit.site}")
            now = session.exec(select(func.clock_timestamp())).one()
            row = RequestRow(site=unit.site, expires_at=now + timedelta(seconds=_START_WITHIN), call=call)
            session.add(row)
            session.flush()
            changed(session, "requests")
            return row.id, holder

        answer = await self._answer(unit, *await self._store.write(ask))
        if "error" in answer:
            raise ERRORS_BY_STATUS.get(answer["status"], GatewayError)(
                answer["error"], errors=answer["errors"]
            )
        return answer["result"]

    def _holder(self, session: Session, unit: Unit) -> str | None:
        lease = held_sites(session).get(unit.site) if self._store.shared else None
        return lease.holder if lease else None

    async def _answer(self, unit: Unit, id: int, holder: str) -> dict[str, Any]:
        def look(session: Session) -> tuple[RequestRow | None, bool]:
            return session.get(RequestRow, id), self._holder(session, unit) == holder

        def withdraw(session: Session) -> RequestRow | None:
            if row := session.get(RequestRow, id):
                session.delete(row)
            return row

        answered = self._waiting[id] = asyncio.Event()
        asked_at = self._context.clock.monotonic()
        try:
            while True:
                row, still_there = await self._store.read(look)
                if row and row.answer is not None:
                    self._store.defer(withdraw)
                    return row.answer
                limit = _ANSWER_WITHIN if row and row.taken else _START_WITHIN
                if not still_there or self._context.clock.monotonic() - asked_at > limit:
                    break
                await wait_for(answered, 1)
            # As a write, so that it cannot be taken after we have said that it was not.
            row = await self._store.write(withdraw)
        except Unavailable as error:
            raise Unavailable(f"{unit.name}: {error}. {_IN_DOUBT}") from None
        finally:
            del self._waiting[id]
        if row and row.answer is not None:
            return row.answer
        outcome = "Nothing was done" if row and not row.taken else _IN_DOUBT
        raise Unavailable(f"{unit.name}: the gateway of {unit.site} did not answer. {outcome}")

    async def _answered(self, ids: Keys) -> None:
        for id, event in self._waiting.items():
            if ids is None or id in ids:
                event.set()

    async def serve(self) -> None:
        """For as long as this gateway holds its site."""
        tasks = Tasks()

        def take(session: Session) -> list[RequestRow]:
            self._context.lease.check_in(session)
            now, expiry = func.clock_timestamp(), col(RequestRow.expires_at)
            session.exec(delete(RequestRow).where(expiry < now - timedelta(seconds=2 * _ANSWER_WITHIN)))
            ours = select(RequestRow).where(RequestRow.site == self._context.site, expiry > now)
            rows = list(session.exec(ours.where(col(RequestRow.taken).is_(False))))
            for row in rows:
                row.taken = True
            return rows

        async def start_new() -> None:
            with suppress(LeaseLost):
                for row in await self._store.write(take):
                    tasks.start(self._perform(row))

        try:
            await (repeat(start_new, 30, self._asked) if self._store.shared else asyncio.Event().wait())
        finally:
            await tasks.cancel()

    async def _perform(self, request: RequestRow) -> None:
        call = request.call
        answer: dict[str, Any]
        try:
            unit = self._registry.by_id.get(call["unit"])
            if unit is None or not unit.local:
                raise Unavailable("the unit has only just been added or moved. Try again")
            actor = Actor.from_json(call["actor"])
            result = await self._handlers[call["name"]](unit, actor, **call["arguments"])
            answer = {"result": orjson.loads(orjson.dumps(result))}
        except (GatewayError, CompileError) as raised:
            error = refused(raised) if isinstance(raised, CompileError) else raised
            answer = {"error": str(error), "status": error.status, "errors": error.errors}
        except Exception:
            log.exception("a relayed request failed", name=call["name"])
            answer = {
                "error": f"the gateway of {request.site} failed. See its log",
                "status": 502,
                "errors": [],
            }

        def store(session: Session) -> None:
            if row := session.get(RequestRow, request.id):  # unless it was given up
                row.answer = answer
                changed(session, "answers", request.id)

        self._store.defer(store)
