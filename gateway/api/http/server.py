"""The listening socket, and uvicorn on it."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

import structlog
import uvicorn
from fastapi import FastAPI

from gateway.api.http.connections import BoundedConnection
from gateway.api.http.proxies import BehindProxy
from gateway.api.http.tls import load_certificate, own_certificate
from gateway.errors import GatewayError, Invalid
from gateway.fleet.context import Context
from gateway.locations import write_private
from gateway.pinning import CERTIFICATE_FILE
from gateway.settings.core import Http

log = structlog.get_logger()


def listen(http: Http) -> socket.socket:
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        listener = socket.create_server((http.host, http.port), family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0].lower()
        raise GatewayError(f"cannot listen on {http.listen}: {cause}. Set http.listen to another") from None
    # Connections inherit it. asyncio would leave it off, and each reply's body would wait for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def local_url(http: Http, listener: socket.socket) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(http.host, http.host)
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if http.tls_key else 'http'}://{host}:{listener.getsockname()[1]}"


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the daemon decides when it is safe to stop


def _renewable_tls(http: Http, fleet: Context) -> ssl.SSLContext:
    """A reload reads the files again, so that a renewed certificate needs no restart."""
    context = load_certificate(http)

    def publish() -> None:
        with suppress(OSError):
            write_private(fleet.settings.data_dir / CERTIFICATE_FILE, own_certificate(http))

    def renew() -> None:
        try:
            load_certificate(http)  # a pair that fails would leave the live context half changed
            load_certificate(http, context)
            publish()
        except Invalid as error:
            log.error("the former certificate stays in use", cause=str(error))

    publish()
    fleet.signals.settings.connect(renew)
    return context


@asynccontextmanager
async def serving(app: FastAPI, http: Http, listener: socket.socket) -> AsyncIterator[None]:
    tls = _renewable_tls(http, app.state.services.fleet) if http.tls_key else None
    config = uvicorn.Config(
        BehindProxy(app, http.trusted_proxies) if http.trusted_proxies else app,
        http=BoundedConnection,
        lifespan="on",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=3,
        ssl_context_factory=(lambda _config, _default: tls) if tls else None,
    )
    config.load()
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task
