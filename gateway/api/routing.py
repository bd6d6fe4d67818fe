"""Routes that cost no memory for describing their replies."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter
from fastapi.datastructures import DefaultPlaceholder
from fastapi.routing import APIRoute


class _Route(APIRoute):
    """FastAPI would build a validator for each `response_model`, which `reply` never uses: several MiB.

    The OpenAPI document still gets the model, because `include_router` builds each route anew.
    """

    def __init__(self, path: str, endpoint: Callable[..., Any], *, response_model: Any, **more: Any) -> None:
        given = not isinstance(response_model, DefaultPlaceholder)
        super().__init__(path, endpoint, response_model=None if given else response_model, **more)
        if given:
            self.response_model = response_model


def routes(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], route_class=_Route)
