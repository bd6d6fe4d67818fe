"""A route declares its permission by taking `actor: Annotated[Actor, needs(Permission.APPROVE)]`."""

from typing import Annotated, Any

from fastapi import Request, Security
from fastapi.dependencies.models import Dependant
from fastapi.security import HTTPBearer, SecurityScopes

from gateway.access.tokens import digest
from gateway.api.routes.admin.sessions import session_token
from gateway.api.services import origin_of, services_of
from gateway.errors import Invalid, NotFound, Unauthenticated
from gateway.fleet.actors import Actor, Permission, Role
from gateway.fleet.permissions import HOLDERS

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


async def admit(request: Request, role: Role | Permission) -> Actor:
    bearer = await _bearer(request)
    actor = await identify(request, bearer.credentials if bearer else None)
    actor.require(role)
    return actor


def _named(scope: str) -> Role | Permission:
    return Role(scope) if scope in tuple(Role) else Permission(scope)


async def authenticate(
    request: Request, needed: SecurityScopes, _scheme: Annotated[object, Security(_bearer)]
) -> Actor:
    actor = await admit(request, _named(needed.scopes[-1]))
    # PostgreSQL cannot even compare a text that holds one.
    if "\0" in request.scope["path"]:
        raise NotFound("nothing has the control character '\\x00' in its name")
    if b"%00" in request.scope["query_string"]:
        raise Invalid("the query holds the control character '\\x00'")
    return actor


def needs(permission: Permission) -> Any:
    return Security(authenticate, scopes=[permission.value])


def declared_need(dependant: Dependant) -> Role | Permission | None:
    """What a route asks of its caller. None: it is public."""
    if dependant.call is authenticate and dependant.own_oauth_scopes:
        return _named(dependant.own_oauth_scopes[-1])
    return next(filter(None, map(declared_need, dependant.dependencies)), None)


def declared_role(dependant: Dependant) -> Role | None:
    """The lowest of viewer, operator and admin that may use a route. None: it is public."""
    need = declared_need(dependant)
    return HOLDERS[need][0] if isinstance(need, Permission) else need


def describe_roles(operation: dict[str, Any]) -> None:
    """Give an OpenAPI operation its permission, and as its `security` each role that has it."""
    for scope in [scope for scheme in operation.get("security", ()) for scope in scheme["token"]][:1]:
        operation["x-permission"] = scope
        operation["security"] = [{"token": [role.value]} for role in HOLDERS[Permission(scope)]]


# The three commonest.
Viewer = Annotated[Actor, needs(Permission.READ)]
Operator = Annotated[Actor, needs(Permission.OPERATE)]
Admin = Annotated[Actor, needs(Permission.ADMINISTER)]
