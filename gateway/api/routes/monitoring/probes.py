"""What supervisors and Prometheus ask for, outside /api."""

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

from gateway.api.auth import admit
from gateway.api.replies import reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.errors import Unavailable
from gateway.fleet.actors import Permission

router = routes("probes")

_PUBLIC: dict[str, list[str]] = {"security": []}


@router.get("/healthz", response_model=dict[str, str], openapi_extra=_PUBLIC)
async def healthz() -> Response:
    """Answer while the process lives."""
    return reply({"status": "ok"})


@router.get("/readyz", response_model=dict[str, str], openapi_extra=_PUBLIC)
async def readyz(gateway: Gateway) -> Response:
    """Answer 503 while the database cannot take a deployment's journal, or the gateway's work has stalled."""
    store = gateway.fleet.store
    if trouble := store.trouble or store.stuck or gateway.stalled():
        raise Unavailable(trouble)
    return reply({"status": "ready", "role": "active" if gateway.fleet.connections.active else "standby"})


@router.get("/metrics", response_class=PlainTextResponse, openapi_extra={"security": [{"token": ["read"]}]})
async def metrics(gateway: Gateway, request: Request) -> Response:
    """Get the Prometheus metrics. They need a token for the whole fleet, unless `metrics.open` is set."""
    if not gateway.fleet.settings.metrics.open:
        (await admit(request, Permission.READ)).require_whole_fleet("/metrics")
    return Response(await gateway.render_metrics(), media_type="text/plain; version=0.0.4; charset=utf-8")
