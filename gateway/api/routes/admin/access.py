"""Tokens and the audit log."""

from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Literal, Self

import orjson
from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field, model_validator
from typing_extensions import TypedDict

from gateway.access.ongoing import Revocation
from gateway.api.auth import Admin, Viewer, needs
from gateway.api.histories import Moment, page_by_id
from gateway.api.replies import Page, reply
from gateway.api.routes.admin.sessions import RightsDocument, rights_document
from gateway.api.routing import routes
from gateway.api.services import Gateway
from gateway.errors import Unavailable
from gateway.fleet.actors import Actor, Permission, Role
from gateway.fleet.audit import AuditFilter, read_audit, verify_audit, walk_audit
from gateway.fleet.audit_chain import HASHED, AuditEntry, Verdict
from gateway.names import Name, Person, Text
from gateway.spreadsheet import csv_text
from gateway.store.database import Store
from gateway.store.tables.access import TokenRow

router = routes("access")

_MEDIA_TYPES = {"jsonl": "application/x-ndjson", "csv": "text/csv"}


class TokenRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Name
    role: Role | None = Field(default=None, description="Short for `roles` with one role.")
    roles: list[Role] = Field(default=[], max_length=20, description="It may do what any of them may.")
    selector: Text | None = Field(default=None, description="Limits it to these units: key=value, or a glob.")
    expires_at: Moment | None = None
    person: Person | None = Field(default=None, description="Whose it is, for the four-eyes rule.")

    @model_validator(mode="after")
    def _has_a_role(self) -> Self:
        if not (self.role or self.roles):
            raise ValueError("roles: give it at least one role")
        return self


class TokenDocument(TypedDict):
    name: str
    role: str  # of its roles, the one that allows most
    roles: list[str]
    person: str
    selector: str | None
    state: Literal["valid", "expired", "revoked"]
    created_at: datetime
    created_by: str
    expires_at: datetime | None
    revoked_at: datetime | None
    used_at: datetime | None  # to within an hour


class NewTokenDocument(TokenDocument):
    token: str


class CallerDocument(RightsDocument):
    origin: str


def _token(row: TokenRow, now: datetime) -> TokenDocument:
    expired = row.expires_at is not None and row.expires_at <= now
    return {
        "name": row.name,
        "role": row.role,
        "roles": [row.role, *row.more_roles],
        "person": row.person or row.name,
        "selector": row.selector,
        "state": "revoked" if row.revoked_at else "expired" if expired else "valid",
        "created_at": row.created_at,
        "created_by": row.created_by,
        "expires_at": row.expires_at,
        "revoked_at": row.revoked_at,
        "used_at": row.used_at,
    }


async def _rights(gateway: Gateway, request: Request, actor: Viewer) -> RightsDocument:
    return rights_document(actor, gateway.tokens, request.state.token_digest)


@router.get("/whoami", response_model=CallerDocument)
async def whoami(actor: Viewer, rights: Annotated[Any, Depends(_rights)] = None) -> Response:
    """Say which token made this request, whose it is, and what it may do."""
    return reply({**(rights or rights_document(actor)), "origin": actor.origin})


@router.get("/tokens", response_model=list[TokenDocument])
async def list_tokens(
    gateway: Gateway, actor: Annotated[Actor, needs(Permission.READ_AUDIT)], page: Page, revoked: bool = False
) -> Response:
    """List tokens, by name. With `revoked`, those that were revoked too."""
    now = gateway.fleet.clock.now()
    return page.of(await gateway.tokens.listed(actor, revoked), lambda row: _token(row, now))


@router.post("/tokens", response_model=NewTokenDocument, status_code=201)
async def create_token(gateway: Gateway, actor: Admin, request: TokenRequest) -> Response:
    """Create a token. This reply is the only place that ever holds it."""
    role, *more = filter(None, [request.role, *request.roles])
    row, secret = await gateway.tokens.create(
        request.name, role, actor, request.selector, request.expires_at, more, request.person
    )
    return reply({**_token(row, row.created_at), "token": secret}, 201)


@router.delete("/tokens/{name}", status_code=204)
async def revoke_token(gateway: Gateway, actor: Admin, name: str) -> None:
    """Revoke a token, on every gateway and at once."""
    await gateway.tokens.revoke(name, actor)


@router.post("/tokens/{name}/revoke", response_model=Revocation)
async def revoke_token_and_list(gateway: Gateway, actor: Admin, name: str) -> Response:
    """Revoke a token, and list the rollouts and schedules that go on in its name."""
    return reply(await gateway.tokens.revoke(name, actor))


async def _audit_store(gateway: Gateway, actor: Annotated[Actor, needs(Permission.READ_AUDIT)]) -> Store:
    actor.require_whole_fleet("the audit log")
    with suppress(Unavailable):  # a full disk can still be read
        await gateway.fleet.store.flush()
    return gateway.fleet.store


async def _filter(
    actor: Text | None = None,
    action: Annotated[Text | None, Query(description="Its beginning, such as `unit.`.")] = None,
    target: Text | None = None,
    outcome: Literal["done", "refused", "failed"] | None = None,
    since: Moment | None = None,
    until: Moment | None = None,
) -> AuditFilter:
    return AuditFilter(actor, action, target, outcome, since, until)


AuditStore = Annotated[Store, Depends(_audit_store)]
Wanted = Annotated[AuditFilter, Depends(_filter)]


@router.get("/audit", response_model=list[AuditEntry])
async def list_audit(
    store: AuditStore,
    wanted: Wanted,
    page: Page,
    before: Annotated[int | None, Query(ge=0, lt=2**31, description="Only entries below this id.")] = None,
) -> Response:
    """List audit entries, newest first."""
    return page_by_id(
        page, await read_audit(store, wanted, page.limit + 1, before=before, offset=page.offset)
    )


@router.get("/audit/verify", response_model=Verdict)
async def verify_audit_log(
    store: AuditStore,
    expect: Annotated[
        str | None, Query(pattern="^[0-9a-fA-F]{64}$", description="An earlier head, which must be there.")
    ] = None,
) -> Response:
    """Check the whole hash chain, and give its head."""
    return reply(await verify_audit(store, expect))


@router.get(
    "/audit/export",
    response_class=StreamingResponse,
    responses={200: {"content": {one: {} for one in _MEDIA_TYPES.values()}}},
)
async def export_audit(
    store: AuditStore, wanted: Wanted, format: Literal["jsonl", "csv"] = "jsonl"
) -> Response:
    """Get audit entries as a file, oldest first. The whole log as JSON lines can be verified elsewhere."""

    async def parts() -> AsyncIterator[str | bytes]:
        if format == "csv":
            yield csv_text((*HASHED, "hash"), ())
        async for entries in walk_audit(store, wanted):
            if format == "csv":
                yield csv_text((), (entry.values() for entry in entries))
            else:
                yield b"".join(orjson.dumps(entry) + b"\n" for entry in entries)

    headers = {"Content-Disposition": f'attachment; filename="audit.{format}"'}
    return StreamingResponse(parts(), headers=headers, media_type=_MEDIA_TYPES[format])
