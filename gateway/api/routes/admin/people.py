"""People, and ending their access."""

from typing import Annotated

from fastapi import Body, Response

from gateway.access.ongoing import Revocation
from gateway.access.people import People, PersonDocument
from gateway.api.auth import Admin, needs
from gateway.api.replies import Page, reply
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.fleet.actors import Actor, Permission

router = routes("access")


@router.get("/people", response_model=list[PersonDocument])
async def list_people(
    gateway: Gateway, actor: Annotated[Actor, needs(Permission.READ_AUDIT)], page: Page
) -> Response:
    """List those who have signed in through the identity provider, or to whom a token belongs."""
    return page.of(await People(gateway.fleet).listed(actor))


@router.post("/people/{name}/revoke", response_model=Revocation)
async def revoke_person(gateway: Gateway, actor: Admin, name: str) -> Response:
    """End a person's tokens and sign-ins, refuse new ones, and list what goes on in their name."""
    return reply(await People(gateway.fleet).revoke(name, actor))


@router.post("/people/{name}/allow", status_code=204)
async def allow_person(
    gateway: Gateway,
    actor: Admin,
    name: str,
    new_account: Annotated[
        bool, Body(embed=True, description="The next account that signs in with this name is this person.")
    ] = False,
) -> None:
    """Let a revoked person sign in again. Their former tokens stay revoked."""
    await People(gateway.fleet).allow(name, actor, new_account)
