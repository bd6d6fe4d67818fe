"""A route declares its role by taking a Viewer, an Operator or an Admin."""

from typing import Annotated

from fastapi import Request, Security
from fastapi.dependencies.models import Dependant
from fastapi.security import HTTPBearer, SecurityScopes

from gateway.access.tokens import digest
from gateway.api.routes.admin.sessions import session_token
from gateway.api.services import origin_of, services_of
from gateway.errors import Invalid, NotFound, Unauthenticated
from gateway.fleet.actors import Actor, Role

_bearer = HTTPBearer(scheme_name="token", auto_error=False, description="From `xmgw token create`.")


async def identify(request: Request, secret: str | None) -> Actor:
    """By the bearer token, or else by the console's cookie."""
    token_digest = digest(secret) if secret else await session_token(request)
    if token_digest is None:
        raise Unauthenticated("send a token as `Authorization: Bearer TOKEN`")
    actor = request.state.actor = (await services_of(request)).tokens.actor_of(
        token_digest, origin_of(request)
    )
    request.state.token_digest = token_digest
    return actor


async def admit(request: Request, role: Role) -> Actor:
    bearer = await _bearer(request)
    actor = await identify(request, bearer.credentials if bearer else None)
    actor.require(role)
    return actor


async def authenticate(
    request: Request, needed: SecurityScopes, _scheme: Annotated[object, Security(_bearer)]
) -> Actor:
    actor = await admit(request, Role(needed.scopes[-1]))
    # PostgreSQL cannot even compare a text that holds one.
    if "\0" in request.scope["path"]:
        raise NotFound("nothing has the control character '\\x00' in its name")
    if b"%00" in request.scope["query_string"]:
        raise Invalid("the query holds the control character '\\x00'")
    return actor


def declared_role(dependant: Dependant) -> Role | None:
    """The role that a route takes. None: it is public."""
    if dependant.call is authenticate and dependant.own_oauth_scopes:
        return Role(dependant.own_oauth_scopes[-1])
    return next(filter(None, map(declared_role, dependant.dependencies)), None)


Viewer = Annotated[Actor, Security(authenticate, scopes=[Role.VIEWER.value])]
Operator = Annotated[Actor, Security(authenticate, scopes=[Role.OPERATOR.value])]
Admin = Annotated[Actor, Security(authenticate, scopes=[Role.ADMIN.value])]
