"""Signing in through the identity provider, for the console and for `xmgw login`. These need no token."""

import asyncio
import importlib
import secrets
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import parse_qsl, urlencode

from fastapi import Body, Path, Request, Response
from typing_extensions import TypedDict

from gateway.access.people import People
from gateway.access.tokens import digest
from gateway.api.http.proxies import console_url
from gateway.api.replies import reply
from gateway.api.routes.admin.sessions import (
    SessionDocument,
    cookie_of,
    open_session,
    refuse_other_pages,
)
from gateway.api.routing import routes
from gateway.api.services import Gateway, Services, origin_of
from gateway.errors import Invalid, NotFound, TooManyAttempts, Unauthenticated
from gateway.logins import login_code
from gateway.names import Text

if TYPE_CHECKING:
    from gateway.access.provider import Provider

router = routes("console")

_SHA256 = "^[0-9a-f]{64}$"
_TIME_TO_SIGN_IN = 900
_CALLS = asyncio.Semaphore(20)  # to the provider at once. Anyone can cause one, and nobody waits for a turn


class ProviderDocument(TypedDict):
    label: str


class DepartureDocument(TypedDict):
    url: str


class LoginDocument(TypedDict):
    name: str
    expires_at: datetime


def _flow_cookie(request: Request) -> dict[str, Any]:
    cookie = cookie_of(request)
    return {**cookie, "key": f"{cookie['key']}_flow"}


async def _provider(gateway: Services, request: Request, secret: str) -> "Provider":
    refuse_other_pages(request)
    settings = gateway.fleet.settings.oidc
    if not settings.issuer:
        raise NotFound("this gateway has no identity provider. Use a token, or set oidc.issuer")
    module = await asyncio.to_thread(importlib.import_module, "gateway.access.provider")
    if _CALLS.locked():
        raise TooManyAttempts("too many sign-ins are under way. Try again in a moment")
    provider: Provider = module.Provider(settings, secret, console_url(request))
    return provider


@router.get("/session/provider", response_model=ProviderDocument | None)
async def show_provider(gateway: Gateway) -> Response:
    """Say whether people can sign in through an identity provider: null if they cannot."""
    settings = gateway.fleet.settings.oidc
    return reply({"label": settings.label} if settings.issuer else None)


@router.post("/session/provider", response_model=DepartureDocument)
async def leave_for_provider(
    gateway: Gateway,
    request: Request,
    selector: Annotated[Text, Body(description="Which of the person's selectors to work under.")] = "",
    login: Annotated[str | None, Body(pattern=_SHA256, description="From `xmgw login`'s link.")] = None,
    login_code_: Annotated[Text, Body(alias="login_code", description="What `xmgw login` shows.")] = "",
) -> Response:
    """Begin a sign-in, and get the address to send the browser to."""
    if login and "".join(filter(str.isalnum, login_code_)).upper() != login_code(login).replace("-", ""):
        raise Invalid("login_code: this is not the code that `xmgw login` shows with this link")
    secret = secrets.token_urlsafe(32)
    provider = await _provider(gateway, request, secret)
    async with _CALLS:
        response = reply({"url": await provider.address()})
    flow = urlencode({"secret": secret, "selector": selector, "login": login or ""})
    response.set_cookie(value=flow, max_age=_TIME_TO_SIGN_IN, **_flow_cookie(request))
    return response


@router.post("/session/provider/return", response_model=SessionDocument | LoginDocument, status_code=201)
async def return_from_provider(
    gateway: Gateway, request: Request, code: Annotated[str, Body()], state: Annotated[Text, Body()]
) -> Response:
    """End a sign-in with what the provider gave the browser. It opens a session, or completes a login."""
    flow = dict(parse_qsl(request.cookies.get(_flow_cookie(request)["key"], "")))
    provider = await _provider(gateway, request, flow.get("secret", ""))
    if "secret" not in flow or not secrets.compare_digest(digest(state), digest(provider.state)):
        raise Unauthenticated("this sign-in was not begun in this browser, or took too long. Sign in again")
    async with _CALLS:
        account = await provider.account(code, gateway.fleet.clock.now())
    sha256 = flow.get("login") or digest(secrets.token_urlsafe(32))
    token = await People(gateway.fleet).sign_in(account, sha256, flow.get("selector"), origin_of(request))
    if "login" in flow:
        response = reply({"name": token.person, "expires_at": token.expires_at}, 201)
    else:
        response = await open_session(gateway, request, sha256)
    response.delete_cookie(**_flow_cookie(request))
    return response


@router.get("/session/logins/{sha256}", response_model=bool)
async def show_login(gateway: Gateway, sha256: Annotated[str, Path(pattern=_SHA256)]) -> Response:
    """Say whether someone has completed this login. `xmgw login` waits by asking."""
    token = gateway.tokens.by_digest.get(sha256)
    return reply(bool(token and token.signed_in))
