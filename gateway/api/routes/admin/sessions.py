"""Signing in to the console. These routes come before any role, so they check their own credentials."""

import secrets
from contextlib import suppress
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import APIRouter, Body, Request, Response
from typing_extensions import TypedDict

from gateway.access.sessions import Sessions
from gateway.access.tokens import digest
from gateway.api.replies import reply
from gateway.api.services import Gateway, Services, origin_of
from gateway.errors import Forbidden, Unauthenticated
from gateway.fleet.actors import Actor, Role

router = APIRouter(tags=["console"])

CSRF_HEADER = "X-CSRF-Token"
_READS = ("GET", "HEAD")
_VERSION = version("xm-gateway")
Secret = Annotated[str, Body(max_length=200)]


class SessionDocument(TypedDict):
    name: str
    role: Role
    selector: str | None
    site: str
    version: str
    csrf: str  # goes in X-CSRF-Token with every change


def sessions_of(request: Request) -> Sessions:
    state = request.app.state
    if not hasattr(state, "sessions"):
        state.sessions = Sessions(state.services.fleet)
    sessions: Sessions = state.sessions
    return sessions


def _cookie(request: Request) -> dict[str, Any]:
    return {
        # Browsers share cookies between ports, and one host may run several gateways.
        "key": f"xmgw_session_{digest(request.headers.get('host', ''))[:8]}",
        "path": "/api/v1",
        "httponly": True,
        "samesite": "strict",
        "secure": request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:"),
    }


def _secret(request: Request) -> str | None:
    return request.cookies.get(_cookie(request)["key"])


def _csrf(secret: str) -> str:
    return digest(f"csrf:{secret}")


def _refuse_other_pages(request: Request) -> None:
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise Forbidden("this request comes from a page that is not the console")


async def session_token(request: Request) -> str | None:
    """The digest of the token that this request's cookie stands for. Raises on a forged change."""
    if not (secret := _secret(request)):
        return None
    _refuse_other_pages(request)
    shown = digest(request.headers.get(CSRF_HEADER, ""))
    if request.method not in _READS and not secrets.compare_digest(shown, digest(_csrf(secret))):
        raise Forbidden(f"a change made with the console's cookie needs its {CSRF_HEADER}. Reload the page")
    return await sessions_of(request).token_of(secret)


def _document(gateway: Services, actor: Actor, secret: str) -> SessionDocument:
    return {
        "name": actor.name,
        "role": actor.role,
        "selector": actor.selector,
        "site": gateway.fleet.site,
        "version": _VERSION,
        "csrf": _csrf(secret),
    }


@router.post("/session", response_model=SessionDocument, status_code=201)
async def sign_in(gateway: Gateway, request: Request, token: Secret = "", link: Secret = "") -> Response:
    """Exchange a token, or the code of a one-time link, for the console's cookie."""
    _refuse_other_pages(request)
    sessions = sessions_of(request)
    token_digest = await sessions.redeem(link) if link else digest(token.strip())
    actor = gateway.tokens.actor_of(token_digest, origin_of(request))
    secret, expires = await sessions.open(token_digest, actor)
    response = reply(_document(gateway, actor, secret), 201)
    life = expires - gateway.fleet.clock.now()
    response.set_cookie(value=secret, max_age=round(life.total_seconds()), **_cookie(request))
    return response


@router.get("/session", response_model=SessionDocument | None)
async def show_session(gateway: Gateway, request: Request) -> Response:
    """Say who is signed in with this cookie, or null: opening the console is no failed sign-in."""
    secret, token_digest = _secret(request), await session_token(request)
    if secret and token_digest:
        with suppress(Unauthenticated):
            actor = gateway.tokens.actor_of(token_digest, origin_of(request))
            return reply(_document(gateway, actor, secret))
    return reply(None)


@router.delete("/session", status_code=204)
async def sign_out(request: Request, response: Response) -> None:
    """End this cookie's session."""
    if await session_token(request) and (secret := _secret(request)):
        await sessions_of(request).close(secret)
    response.delete_cookie(**_cookie(request))
