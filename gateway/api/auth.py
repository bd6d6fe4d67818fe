"""A route declares its role by taking a Viewer, an Operator or an Admin."""

from typing import Annotated

from fastapi import Request, Security
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer, SecurityScopes

from gateway.api.services import services_of
from gateway.api.sessions import session_token
from gateway.errors import Unauthenticated
from gateway.fleet.actors import Actor, Role
from gateway.fleet.tokens import digest

_bearer = HTTPBearer(scheme_name="token", auto_error=False)


async def identify(request: Request, secret: str | None) -> Actor:
    """By the bearer token, or else by the console's cookie."""
    token_digest = digest(secret) if secret else await session_token(request)
    if token_digest is None:
        raise Unauthenticated("send a token as `Authorization: Bearer TOKEN`")
    origin = request.client.host if request.client else "local"
    actor = request.state.actor = (await services_of(request)).tokens.actor_of(token_digest, origin)
    return actor


async def authenticate(
    request: Request,
    needed: SecurityScopes,
    bearer: Annotated[HTTPAuthorizationCredentials | None, Security(_bearer)],
) -> Actor:
    actor = await identify(request, bearer.credentials if bearer else None)
    actor.require(Role(needed.scopes[-1]))
    return actor


Viewer = Annotated[Actor, Security(authenticate, scopes=[Role.VIEWER.value])]
Operator = Annotated[Actor, Security(authenticate, scopes=[Role.OPERATOR.value])]
Admin = Annotated[Actor, Security(authenticate, scopes=[Role.ADMIN.value])]
