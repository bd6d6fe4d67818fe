"""Routes that cost no memory until they are used."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from fastapi import APIRouter
from fastapi.datastructures import DefaultPlaceholder
from fastapi.routing import APIRoute
from fastapi.telemetry import TelemetryConfig
from starlette.routing import compile_path

# Nothing calls home, whatever OTEL_ variables the machine has.
NO_TELEMETRY: TelemetryConfig = {"auto_configure": False, "tracing": False, "metrics": False, "logs": False}


class _Route(APIRoute):
    """It knows only what a match needs. The real route, with its validators, is built at the first use."""

    def __init__(self, path: str, endpoint: Callable[..., Any], *, methods: list[str], **more: Any) -> None:
        self.path, self.endpoint, self.methods = path, endpoint, set(methods)
        self.path_regex, self.path_format, self.param_convertors = compile_path(path)
        if not isinstance(more["response_model"], DefaultPlaceholder):
            # `reply` validates nothing, so the model is only for the OpenAPI document.
            self.response_model, more["response_model"] = more["response_model"], None
        self._real = cache(partial(APIRoute, path, endpoint, methods=methods, **more))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real(), name)


def routes(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], route_class=_Route)
