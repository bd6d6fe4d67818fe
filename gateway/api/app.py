"""The HTTP application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from gateway.api import (
    access,
    alarms,
    console,
    events,
    inventory,
    operating,
    probes,
    profiles,
    projects,
    reports,
    rollouts,
    sessions,
    sites,
    tags,
    takeover,
    units,
    windows,
)
from gateway.api.auditing import Auditing
from gateway.api.bodies import BodyGuard
from gateway.api.problems import Problem, answer_with_problems
from gateway.api.services import Services
from gateway.fleet.refusals import SUMMARY_INTERVAL, Refusals
from gateway.tasks import Tasks, repeat

PREFIX = "/api/v1"
_MODULES = (
    *(units, inventory, takeover, operating, projects, rollouts, reports, windows),
    *(tags, alarms, events, profiles, access, sites, sessions, console),
)


def create_app(services: Services) -> FastAPI:
    refusals = Refusals(services.fleet)

    @asynccontextmanager
    async def lifespan(_app: FastAPI) -> AsyncIterator[None]:
        tasks = Tasks()
        tasks.start(repeat(refusals.summarise, SUMMARY_INTERVAL))
        yield
        await tasks.cancel()
        await refusals.summarise()

    app = FastAPI(
        lifespan=lifespan,
        telemetry={"auto_configure": False},  # no variable in the environment makes it call out
        redirect_slashes=False,
        title="xm-gateway",
        version=version("xm-gateway"),
        summary="Compile, roll out and watch programs on a fleet of Messung XM PLCs.",
        docs_url=None,  # FastAPI's own pages load from a CDN
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        responses={"4XX": {"model": Problem, "description": "Problem details, as application/problem+json."}},
    )
    app.state.services = services
    answer_with_problems(app)
    app.add_middleware(BodyGuard)
    app.add_middleware(Auditing, refusals)
    app.include_router(probes.router)
    for module in _MODULES:
        app.include_router(module.router, prefix=PREFIX)
    return app
