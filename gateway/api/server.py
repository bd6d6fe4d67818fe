"""The listening socket, and uvicorn on it."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from fastapi import FastAPI

from gateway.errors import GatewayError, Invalid
from gateway.settings.core import Http


def listen(http: Http) -> socket.socket:
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        return socket.create_server((http.host, http.port), family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0].lower()
        raise GatewayError(f"cannot listen on {http.listen}: {cause}. Set http.listen to another") from None


def local_url(http: Http, listener: socket.socket) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(http.host, http.host)
    host = f"[{host}]" if ":" in host else host
    return f"{'https' if http.tls_key else 'http'}://{host}:{listener.getsockname()[1]}"


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # the daemon decides when it is safe to stop


@asynccontextmanager
async def serving(app: FastAPI, http: Http, listener: socket.socket) -> AsyncIterator[None]:
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=3,
        ssl_certfile=http.tls_certificate,
        ssl_keyfile=http.tls_key,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise Invalid(f"http.tls_certificate or http.tls_key cannot be used: {error}") from None
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await task
