"""Middleware that lets a route read a request's body only from a caller with its role, and only so much."""

import asyncio
import json

import orjson
from fastapi import HTTPException, Request
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from compiler.readers.source import MAX_SOURCE_BYTES
from gateway.api.auth import admit, declared_need
from gateway.errors import GatewayError, Invalid, TooLarge

PUBLIC_BYTES = 4 * 2**10
JSON_BYTES = 2**20
UPLOAD_BYTES = MAX_SOURCE_BYTES
_STALL = 30.0  # seconds without a byte


class BodyGuard:
    """FastAPI parses a body before it runs any dependency, so the check hangs on the first read."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # No route reads a GET's body; a stream calls `receive` only to hear of a disconnect.
        unread = scope["type"] != "http" or scope["method"] in ("GET", "HEAD")

        async def guarded() -> Message:
            nonlocal unread
            if unread:
                return {**await receive(), "body": b""}
            unread = True
            try:
                return await _read(Request(scope), receive)
            except GatewayError as error:  # FastAPI would turn any other kind into a 400
                raise HTTPException(error.status, str(error)) from None

        await self._app(scope, guarded, send)


async def _read(request: Request, receive: Receive) -> Message:
    route, limit = request.scope.get("route"), PUBLIC_BYTES
    if isinstance(route, APIRoute) and (need := declared_need(route.dependant)):
        await admit(request, need)
        is_upload = route.body_field is None and "requestBody" in (route.openapi_extra or {})
        limit = UPLOAD_BYTES if is_upload else JSON_BYTES
    _check_size(int(request.headers.get("content-length", 0)), limit)
    body = bytearray()
    while True:
        try:
            async with asyncio.timeout(_STALL):
                message = await receive()
        except TimeoutError:
            raise HTTPException(408, f"no more of the body came for {_STALL:g} s") from None
        if message["type"] != "http.request":
            raise HTTPException(400, "the connection was closed before the body had come")
        body += message.get("body", b"")
        _check_size(len(body), limit)
        if not message.get("more_body"):
            break
    if body and isinstance(route, APIRoute) and route.body_field:
        _check_json(body, request.headers.get("content-type", ""))
    return {"type": "http.request", "body": bytes(body), "more_body": False}


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        most = f"{limit >> 20} MiB" if limit >> 20 else f"{limit >> 10} KiB"
        raise TooLarge(f"the request's body is larger than {most}, the most that this route takes")


def _check_json(body: bytearray, media_type: str) -> None:
    """Python's parser takes values that neither a database nor a reply can hold."""
    if not media_type.partition(";")[0].strip().lower().endswith(("/json", "+json")):
        raise HTTPException(415, "send the body as JSON, with `Content-Type: application/json`")
    try:
        value = json.loads(body)
        json.dumps(value, allow_nan=False)
        written = orjson.dumps(value)
    except json.JSONDecodeError as error:
        raise Invalid(f"the body is not JSON: {error}") from None
    except UnicodeDecodeError:
        raise Invalid("the body is not JSON: it is not text in UTF-8") from None
    except (ValueError, TypeError, RecursionError):
        raise Invalid(
            "the body holds NaN, a number past 64 bits, a lone surrogate, or values nested too deeply"
        ) from None
    if b"\\u0000" in written.replace(b"\\\\", b""):
        raise Invalid("the body holds the control character '\\x00'")
