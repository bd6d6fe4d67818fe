"""Every error as RFC 9457 problem details."""

import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from typing_extensions import TypedDict

from compiler.model.diagnostics import CompileError
from gateway.errors import GatewayError
from gateway.fleet.projects.revisions import refused

MEDIA_TYPE = "application/problem+json"
CRASHED = "the gateway failed. Its log says why"


class Problem(TypedDict):
    type: str
    title: str
    status: int
    detail: str
    errors: list[dict[str, object]]


def problem(
    status: int,
    detail: str,
    errors: Sequence[Mapping[str, object]] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    title = HTTPStatus(status).phrase
    body = {"type": "about:blank", "title": title, "status": status, "detail": detail, "errors": list(errors)}
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    # json, and not orjson: a message may quote a lone surrogate from the request.
    return Response(json.dumps(body, default=str), status, {**challenge, **(headers or {})}, MEDIA_TYPE)


def _described(fault: Mapping[str, Any]) -> str:
    """Its place and cause. The value is left out: it may be a secret."""
    part, *path = fault["loc"]
    why: str = fault["msg"].removeprefix("Value error, ")
    if not path and fault["type"] == "value_error":  # a rule over several fields, which names them itself
        return why
    return f"{'.'.join(map(str, path)) or part}: {why}"


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, CompileError):
        error = refused(error)
    headers = None
    errors: Sequence[Mapping[str, object]] = ()
    if isinstance(error, GatewayError):
        status, detail, errors = error.status, str(error), error.errors
    elif isinstance(error, RequestValidationError):
        status, detail = 422, "; ".join(map(_described, error.errors()[:20]))
    elif isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, error.headers
        if status in (404, 405) and detail == HTTPStatus(status).phrase:
            detail = f"there is no route {request.method} {request.scope['path'][:200]}. See /docs"
    else:
        status, detail = 500, CRASHED
    request.state.problem = detail
    return problem(status, detail, errors, headers)


def answer_with_problems(app: FastAPI) -> None:
    for kind in (GatewayError, CompileError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _answer)
