"""What a trusted reverse proxy says of a request: the caller's address, and the sub-path that it used."""

import ipaddress
import re
from collections.abc import Sequence
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.types import Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from gateway.api.problems import problem

_KEY = "xmgw.prefix"
_PREFIX = re.compile(r"(/(?!\.+(/|$))[\w.~%-]+){0,20}", re.ASCII)


def prefix_of(request: Request) -> str:
    """Like /plant/xmgw, or empty. The proxy has taken it off the request's path."""
    return str(request.scope.get(_KEY, ""))


def console_url(request: Request) -> str:
    """As the caller reaches it. A browser's own word holds even where a proxy rewrites Host."""
    origin = request.headers.get("origin", "")
    if not origin.startswith(("http://", "https://")):
        origin = f"{request.url.scheme}://{request.url.netloc}"
    return f"{origin}{prefix_of(request)}/"


class BehindProxy:
    def __init__(self, app: Any, trusted: Sequence[ipaddress.IPv4Network | ipaddress.IPv6Network]) -> None:
        self._app: Any = ProxyHeadersMiddleware(app, [str(network) for network in trusted])
        self._trusted = trusted

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (prefix := self._claimed(scope)):
            await self._app(scope, receive, send)
            return
        if not _PREFIX.fullmatch(prefix):
            await problem(400, "the proxy's X-Forwarded-Prefix is not a path like /xmgw")(
                scope, receive, send
            )
            return

        async def prefixed(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name in ("Link", "Location"):
                    if name in headers:
                        headers[name] = re.sub("^(<?)/", rf"\1{prefix}/", headers[name])
            await send(message)

        await self._app({**scope, _KEY: prefix}, receive, prefixed)

    def _claimed(self, scope: Scope) -> str:
        if scope["type"] != "http" or not scope.get("client"):
            return ""
        peer = ipaddress.ip_address(scope["client"][0])
        if not any(peer in network for network in self._trusted):
            return ""
        return Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
