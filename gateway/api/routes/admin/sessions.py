"""Signing in to the console. These routes come before any role, so they check their own credentials."""

import secrets
from contextlib import suppress
from datetime import datetime
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import Body, Request, Response
from typing_extensions import TypedDict

from gateway.access.people import GrantDocument, People
from gateway.access.sessions import Sessions
from gateway.access.tokens import Tokens, digest
from gateway.api.http.proxies import prefix_of
from gateway.api.replies import reply
from gateway.api.routing import routes
from gateway.api.services import Gateway, Services, origin_of, services_of
from gateway.errors import Forbidden, Unauthenticated
from gateway.fleet.actors import Actor, Role
from gateway.fleet.permissions import Permission, permissions_of

router = routes("console")

CSRF_HEADER = "X-CSRF-Token"
_READS = ("GET", "HEAD")
_VERSION = version("xm-gateway")
Secret = Annotated[str, Body(max_length=200)]


class RightsDocument(TypedDict):
    name: str
    role: Role  # of its roles, the one that allows most
    roles: list[Role]
    permissions: list[Permission]
    selector: str | None
    person: str
    expires_at: datetime | None
    grants: list[GrantDocument]  # what a person who came through the identity provider can sign in as


class SessionDocument(RightsDocument):
    site: str
    version: str
    csrf: str  # goes in X-CSRF-Token with every change


def sessions_of(request: Request) -> Sessions:
    state = request.app.state
    if not hasattr(state, "sessions"):
        state.sessions = Sessions(state.services.fleet)
    sessions: Sessions = state.sessions
    return sessions


def cookie_of(request: Request) -> dict[str, Any]:
    return {
        # Browsers share cookies between ports, and one host may run several gateways.
        "key": f"xmgw_session_{digest(request.headers.get('host', ''))[:8]}",
        "path": f"{prefix_of(request)}/api/v1",
        "httponly": True,
        "samesite": "strict",
        "secure": request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:"),
    }


def _secret(request: Request) -> str | None:
    return request.cookies.get(cookie_of(request)["key"])


def _csrf(secret: str) -> str:
    return digest(f"csrf:{secret}")


def refuse_other_pages(request: Request) -> None:
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise Forbidden("this request comes from a page that is not the console")


async def session_token(request: Request) -> str | None:
    """The digest of the token that this request's cookie stands for. Raises on a forged change."""
    if not (secret := _secret(request)):
        return None
    refuse_other_pages(request)
    shown = digest(request.headers.get(CSRF_HEADER, ""))
    if request.method not in _READS and not secrets.compare_digest(shown, digest(_csrf(secret))):
        raise Forbidden(f"a change made with the console's cookie needs its {CSRF_HEADER}. Reload the page")
    return await sessions_of(request).token_of(secret)


def rights_document(actor: Actor, tokens: Tokens | None = None, token_digest: str = "") -> RightsDocument:
    row, grants = (
        (tokens.by_digest.get(token_digest), tokens.grants_of(token_digest)) if tokens else (None, {})
    )
    return {
        "name": actor.name,
        "role": actor.role,
        "roles": [*actor.roles],
        "permissions": permissions_of(*actor.roles),
        "selector": actor.selector,
        "person": actor.person,
        "expires_at": row.expires_at if row else None,
        "grants": [{"selector": selector, "roles": [*roles]} for selector, roles in grants.items()],
    }


def _document(gateway: Services, actor: Actor, token_digest: str, secret: str) -> SessionDocument:
    return {
        **rights_document(actor, gateway.tokens, token_digest),
        "site": gateway.fleet.site,
        "version": _VERSION,
        "csrf": _csrf(secret),
    }


@router.post("/session", response_model=SessionDocument, status_code=201)
async def sign_in(gateway: Gateway, request: Request, token: Secret = "", link: Secret = "") -> Response:
    """Exchange a token, or the code of a one-time link, for the console's cookie."""
    refuse_other_pages(request)
    token_digest = await sessions_of(request).redeem(link) if link else digest(token.strip())
    return await open_session(gateway, request, token_digest)


async def open_session(gateway: Services, request: Request, token_digest: str) -> Response:
    actor = gateway.tokens.actor_of(token_digest, origin_of(request))
    secret, expires = await sessions_of(request).open(token_digest, actor)
    response = reply(_document(gateway, actor, token_digest, secret), 201)
    life = expires - gateway.fleet.clock.now()
    response.set_cookie(value=secret, max_age=round(life.total_seconds()), **cookie_of(request))
    return response


@router.get("/session", response_model=SessionDocument | None)
async def show_session(gateway: Gateway, request: Request) -> Response:
    """Say who is signed in with this cookie, or null: opening the console is no failed sign-in."""
    secret, token_digest = _secret(request), await session_token(request)
    if secret and token_digest:
        with suppress(Unauthenticated):
            actor = gateway.tokens.actor_of(token_digest, origin_of(request))
            return reply(_document(gateway, actor, token_digest, secret))
    return reply(None)


@router.delete("/session", status_code=204)
async def sign_out(request: Request, response: Response) -> None:
    """End this cookie's session. A sign-in through the identity provider ends too, also as a bearer token."""
    gateway, token_digest = await services_of(request), await session_token(request)
    if token_digest and (secret := _secret(request)):
        await sessions_of(request).close(secret)
    token_digest = token_digest or digest(request.headers.get("authorization", "").partition(" ")[2].strip())
    if (row := gateway.tokens.by_digest.get(token_digest)) and row.signed_in:
        actor = Actor(str(row.person), Role(row.role), row.selector, origin_of(request))
        await People(gateway.fleet).sign_out(token_digest, actor)
    response.delete_cookie(**cookie_of(request))
