"""Middleware that audits refusals and failed changes, and answers 429 to an address that keeps failing."""

import math

from fastapi import Request
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gateway.access.refusals import ANONYMOUS, Refusal, Refusals
from gateway.api.problems import CRASHED, problem
from gateway.api.services import origin_of

_READS = ("GET", "HEAD", "OPTIONS")


class Auditing:
    """It judges replies, not requests: a valid token is served whatever else comes from its address."""

    def __init__(self, app: ASGIApp, refusals: Refusals) -> None:
        self._app, self._refusals = app, refusals

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request = Request(scope)
        started = replaced = False

        async def watched(message: Message) -> None:
            nonlocal started, replaced
            if message["type"] == "http.response.start":
                started, status = True, message["status"]
                cause = getattr(request.state, "problem", "")
                wait = math.ceil(self._note(request, status, cause))
                if wait and status == 401:
                    replaced = True
                    detail = f"too many failed attempts from {origin_of(request)}. This one: {cause}"
                    await problem(429, detail, headers={"Retry-After": str(wait)})(scope, receive, send)
                headers = MutableHeaders(scope=message)
                headers.setdefault("X-Content-Type-Options", "nosniff")
                if scope["path"].startswith("/api/"):
                    headers.setdefault("Cache-Control", "no-store")
            if not replaced:
                await send(message)

        try:
            await self._app(scope, receive, watched)
        except Exception:
            if not started:
                self._note(request, 500, CRASHED)
            raise

    def _note(self, request: Request, status: int, cause: str) -> float:
        route = request.scope.get("route")
        name = route.name if isinstance(route, APIRoute) and status != 405 else None
        if not (status in (401, 403) or (status >= 400 and name and request.method not in _READS)):
            return 0
        actor = getattr(request.state, "actor", None)
        return self._refusals.note(
            Refusal(
                actor=actor.name if actor else ANONYMOUS,
                origin=origin_of(request),
                action=f"request.{name or 'unknown'}",
                target=f"{request.method} {request.scope['path']}",  # a query may hold a secret
                status=status,
                cause=cause,
            )
        )
