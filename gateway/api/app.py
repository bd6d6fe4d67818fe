"""The HTTP application."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from starlette.routing import Router

from gateway.access.refusals import SUMMARY_INTERVAL, Refusals
from gateway.api.auth import describe_roles
from gateway.api.examples import add_examples
from gateway.api.http.auditing import Auditing
from gateway.api.http.bodies import BodyGuard
from gateway.api.http.proxies import prefix_of
from gateway.api.problems import Problem, answer_with_problems
from gateway.api.routes.admin import access, console, people, provider, sessions, sites
from gateway.api.routes.editing import drafts
from gateway.api.routes.monitoring import alarms, alerts, events, probes, tags
from gateway.api.routes.rollouts import folders, projects, record, reports, rollouts, windows
from gateway.api.routes.units import adoption, inventory, operating, parameters, profiles, registry
from gateway.api.routing import NO_TELEMETRY
from gateway.api.services import Services
from gateway.tasks import Tasks, repeat

PREFIX = "/api/v1"
_MODULES = (
    *(registry, inventory, adoption, operating, projects, rollouts, reports, record, windows),
    *(tags, alarms, alerts, events, profiles, access, sites, sessions, console),
    *(parameters, people, provider, folders, drafts),
)


@cache
def describe_api() -> bytes:
    """The OpenAPI document."""
    app = FastAPI(
        title="xm-gateway",
        version=version("xm-gateway"),
        summary="Compile, roll out and watch programs on a fleet of Messung XM PLCs.",
        generate_unique_id_function=lambda route: route.name,
        responses={"4XX": {"model": Problem, "description": "Problem details, as application/problem+json."}},
        telemetry=NO_TELEMETRY,
    )
    app.include_router(probes.router)
    for module in _MODULES:
        app.include_router(module.router, prefix=PREFIX)
    document = app.openapi()
    for operations in document["paths"].values():
        for operation in operations.values():
            describe_roles(operation)
            add_examples(operation, document["components"]["schemas"])
    return json.dumps(document).encode()


async def _serve_description(request: Request) -> Response:
    document = await asyncio.to_thread(describe_api)
    if prefix := prefix_of(request):
        document = b'{"servers": %b, %b' % (json.dumps([{"url": prefix}]).encode(), document[1:])
    return Response(document, media_type="application/json")


def create_app(services: Services) -> FastAPI:
    refusals = Refusals(services.fleet)

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        tasks = Tasks()
        tasks.start(repeat(refusals.summarise, SUMMARY_INTERVAL))
        yield
        await tasks.cancel()
        await refusals.summarise()

    app = FastAPI(lifespan=lifespan, telemetry=NO_TELEMETRY, openapi_url=None, redirect_slashes=False)
    app.state.services = services
    answer_with_problems(app)
    app.add_middleware(BodyGuard)
    app.add_middleware(Auditing, refusals)
    # Not include_router, which builds every route anew on the event loop when the first request comes.
    app.mount(
        PREFIX, Router([route for one in _MODULES for route in one.router.routes], redirect_slashes=False)
    )
    app.router.routes += probes.router.routes
    app.add_route("/openapi.json", _serve_description)
    return app
