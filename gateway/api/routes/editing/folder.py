"""The whole application behind `xmgw edit`: one folder, for the one browser that opened the link."""

import secrets
from typing import Annotated

from fastapi import Body, FastAPI, Header, Response

from gateway.api.problems import answer_with_problems
from gateway.api.replies import reply
from gateway.api.routes.editing.work import work_router
from gateway.api.routing import NO_TELEMETRY
from gateway.editing.workspace import Workspace
from gateway.errors import Unauthenticated


def folder_app(folder: Workspace, code: str) -> FastAPI:
    """`code` is exchanged, once, for a key. A cookie would go to every other port of the host too."""
    app = FastAPI(openapi_url=None, telemetry=NO_TELEMETRY, redirect_slashes=False)
    key, unused = secrets.token_urlsafe(32), [code]

    async def opened(x_csrf_token: Annotated[str, Header()] = "") -> Workspace:
        if not secrets.compare_digest(x_csrf_token.encode(), key.encode()):
            raise Unauthenticated("open the link that `xmgw edit` printed")
        return folder

    @app.post("/api/v1/session")
    async def enter(link: Annotated[str, Body(embed=True, max_length=100)]) -> Response:
        if not (unused and secrets.compare_digest(link.encode(), code.encode())):
            raise Unauthenticated("this link was used already, or is an old one. Start `xmgw edit` again")
        unused.clear()
        return reply({"csrf": key})

    answer_with_problems(app)
    app.include_router(work_router(opened, opened), prefix="/api/v1")
    return app
