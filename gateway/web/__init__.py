"""The web console's pages. They hold no data: all of it comes from the REST API, with its permissions."""

import hashlib
from collections.abc import Awaitable, Callable
from pathlib import Path

from fastapi import FastAPI, Request, Response

_FILES = Path(__file__).with_name("static")
_PAGES = {"index.html": "/", "docs.html": "/docs"}
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"  # no string can become markup
)


def _server_of(file: Path) -> Callable[[Request], Awaitable[Response]]:
    """Read at the start, so that an upgrade on disk never mixes new pages with the running API."""
    content = file.read_bytes()
    headers = {
        "Content-Security-Policy": _POLICY,
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "no-cache",
        "ETag": f'"{hashlib.sha256(content).hexdigest()[:20]}"',
    }

    async def serve(request: Request) -> Response:
        if request.headers.get("if-none-match") == headers["ETag"]:
            return Response(None, 304, headers)
        return Response(content, 200, headers, _MEDIA_TYPES[file.suffix])

    return serve


def _install(app: FastAPI, pages: dict[str, str]) -> None:
    for file in sorted(_FILES.rglob("*")):
        if file.suffix in _MEDIA_TYPES:
            name = file.relative_to(_FILES).as_posix()
            app.add_route(pages.get(name, f"/static/{name}"), _server_of(file), include_in_schema=False)


def install_console(app: FastAPI) -> None:
    """Serve the console at / and the API's reference at /docs."""
    _install(app, _PAGES)


def install_editor(app: FastAPI) -> None:
    """Serve the ladder editor alone, at /."""
    _install(app, {"editor.html": "/"})
